"""Several entries for one period: added up if asked for, and otherwise refused."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.cells import is_number, is_total
from epibayes.series.entries import Entries
from epibayes.series.options import Options


def one_per_period(entries: Entries, options: Options) -> Entries:
    """The entries in order of time, with no period twice."""
    entries = entries.only(np.lexsort((entries.last, entries.first)))
    if not _is_repeat(entries).any():
        return entries
    if options.sum or entries.is_line_list:
        return _add_up(entries if entries.is_line_list else _without_totals(entries), options)

    # Trouble outside the window should not stop a read of the window.
    repeat = _is_repeat(entries)
    for position in np.flatnonzero(repeat & options.in_window(entries.first, entries.last))[:1]:
        raise _repeated(entries, position, options)
    if repeat.sum() > len(repeat) / 10:
        raise _repeated(entries, int(repeat.argmax()), options)
    doubtful = np.append(repeat[1:], False)
    return replace(entries, count=np.where(doubtful, np.nan, entries.count)).only(~repeat)


def _is_repeat(entries: Entries) -> np.ndarray:
    same = (entries.first[1:] == entries.first[:-1]) & (entries.last[1:] == entries.last[:-1])
    return np.append(False, same)


def _add_up(entries: Entries, options: Options) -> Entries:
    begins = ~_is_repeat(entries)
    period = np.cumsum(begins) - 1
    counts, parts = entries.count, np.bincount(period)
    if options.missing == "zero" and not options.cumulative:
        counts = np.nan_to_num(counts)
    totals, notes = np.bincount(period, counts), []
    if not entries.is_line_list:
        notes.append(f"Up to {parts.max()} rows are added for each period.")
        if partial := np.sum(np.isnan(totals) & (np.bincount(period, ~np.isnan(counts)) > 0)):
            notes.append(
                f"{partial} periods are missing because one of their rows has no count; "
                "--missing zero adds the rest."
            )
        if options.cumulative:
            # A region that skips a day would look like a fall in the total, then a jump.
            usual = np.minimum(
                np.maximum.accumulate(parts), np.maximum.accumulate(parts[::-1])[::-1]
            )
            has_fallen = (parts < np.maximum.accumulate(parts)) & (
                totals < np.fmax.accumulate(totals)
            )
            totals[(parts < usual) | has_fallen] = np.nan
        if parts.min() < parts.max():
            notes.append(f"Some periods have only {parts.min()}: check that no report is absent.")
    return replace(entries.only(begins), count=totals, notes=[*entries.notes, *notes])


def _without_totals(entries: Entries) -> Entries:
    """Drop rows that are the total of the others. Values that a filter names are always added."""
    for column in entries.labels:
        cells = entries.table.cells[column]
        names, label = cells.cat.categories, cells.cat.codes.to_numpy()[entries.row]
        if column in entries.table.filtered or not 1 < len(np.unique(label)) <= 5000:
            continue
        named = [code for code in np.unique(label) if is_total(names[code])]
        sums = pd.Series(entries.count).groupby(label).sum()
        if named and len(named) < len(sums):
            totals, share = named, sums[named].sum() / max(sums.drop(named).sum(), 1)
            certain, likely = (
                share > 0.9,
                np.isin(label, named).sum() >= len(np.unique(entries.last)) / 2,
            )
        elif (sums > 0).sum() > 2:
            totals = [sums.idxmax()]
            certain, likely = _equals_the_rest(entries, label == totals[0])
        else:
            continue
        which = f"{column} {listed(repr(names[code]) for code in totals[:5])}"
        if certain:
            note = f"Rows with {which} are totals of the others, and are not added."
            entries = replace(entries, notes=[*entries.notes, note]).only(~np.isin(label, totals))
        elif likely:
            raise EpibayesError(
                f"Rows with {which} look like totals, so --sum might count cases twice.\n"
                f"Name the rows that you want with --where {shlex.quote(f'{column}=VALUE')}, "
                "which can be repeated."
            )
    return entries


def _equals_the_rest(entries: Entries, rows: np.ndarray) -> tuple[bool, bool]:
    """Whether these rows add up to the others in most periods: exactly, and nearly."""
    period = np.cumsum(~_is_repeat(entries)) - 1
    own, rest = (np.bincount(period, np.where(part, entries.count, 0)) for part in (rows, ~rows))
    gaps = np.abs(own - rest)[(own > 0) & (rest > 0)] / own[(own > 0) & (rest > 0)]
    enough = len(gaps) > 2
    return enough and bool(np.mean(gaps == 0) >= 0.75), enough and bool(np.mean(gaps < 0.02) >= 0.8)


def _repeated(entries: Entries, position: int, options: Options) -> EpibayesError:
    table, day = entries.table, entries.last[position]
    same = (entries.last == day) & (entries.first == entries.first[position])
    rows = table.cells.iloc[np.sort(entries.row[same])]
    where = f"{table.sheet.unit}s {listed([*rows.index[:3], *['more'] * (len(rows) > 3)])}"
    differing = [column for column in entries.labels if rows[column].nunique() > 1]
    # Names make better filters than numbers, blanks or codes.
    differing.sort(
        key=lambda c: (is_number(rows[c].iloc[0]), "" in set(rows[c]), "code" in c.lower())
    )
    fault = f"{table.name} has {len(rows)} rows for {day} ({where})"
    cases = " If each row is one case, use --line-list." * (options.count is None)
    if not differing:
        return EpibayesError(f"{fault}.\nRemove the repeat, or add them up with --sum.{cases}")
    example = shlex.quote(f"{differing[0]}={rows[differing[0]].iloc[0][:60]}")
    return EpibayesError(
        f"{fault}; they differ in {listed(map(repr, differing[:4]))}.\n"
        f"Choose one with --where {example}, or add them up with --sum.{cases}"
    )

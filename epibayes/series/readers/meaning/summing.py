"""Several entries for one period: added up if asked for, and otherwise refused."""

from dataclasses import replace

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.readers.cells.measures import are_unlike
from epibayes.series.readers.cells.text import MISSING, is_number
from epibayes.series.readers.meaning.entries import Entries
from epibayes.series.readers.meaning.total_rows import refuse_unlabelled_totals, without_totals
from epibayes.series.readers.options import Options
from epibayes.series.wording import DataError, args, first_few, some_names
from epibayes.spelling import option


class RepeatedRowsError(DataError):
    """Several rows for one period, which `sum` would add up."""


def one_per_period(entries: Entries, options: Options) -> Entries:
    """The entries in order of time, with no period twice."""
    entries = entries.only(np.lexsort((entries.last, entries.first)))
    if not (repeat := _is_repeat(entries)).any():
        return entries
    if options.sum or entries.is_line_list:
        return _add_up(entries if entries.is_line_list else _summable(entries), options)

    # Trouble outside the window should not stop a read of the window.
    inside = repeat & options.in_window(entries.first, entries.last)
    if inside.any() or repeat.sum() > len(repeat) / 10:
        raise _repeated(entries, int(np.argmax(inside if inside.any() else repeat)), options)
    doubtful = np.append(repeat[1:], False)
    return replace(entries, count=np.where(doubtful, np.nan, entries.count)).only(~repeat)


def _is_repeat(entries: Entries) -> np.ndarray:
    return np.diff(entries.period_numbers(), prepend=-1) == 0


def _add_up(entries: Entries, options: Options) -> Entries:
    begins, period = ~_is_repeat(entries), entries.period_numbers()
    counts, parts = entries.count, np.bincount(period)
    if options.missing == "zero" and not options.cumulative:
        counts = np.nan_to_num(counts)
    totals, notes = np.bincount(period, counts), []
    if not entries.is_line_list:
        if partial := np.sum(np.isnan(totals) & (np.bincount(period, ~np.isnan(counts)) > 0)):
            note = f"{partial} periods are missing because one of their rows has no count"
            notes.append(f"{note}; {option('missing', 'zero')} adds the rest.")
        if options.cumulative:
            # A region that skips a day would look like a fall in the total, then a jump.
            most = np.maximum.accumulate(parts)
            usual = np.minimum(most, np.maximum.accumulate(parts[::-1])[::-1])
            has_fallen = (parts < most) & (totals < np.fmax.accumulate(totals))
            totals[(parts < usual) | has_fallen] = np.nan
        if parts.min() < parts.max():
            notes.append(f"Some periods have only {parts.min()}: check that no report is absent.")
    return replace(entries.only(begins), count=totals, notes=[*entries.notes, *notes])


def _dimensions(entries: Entries) -> list[str]:
    """The columns that tell one period's rows apart, names before numbers, blanks and codes."""
    period, ranks = entries.period_numbers(), {}
    is_repeat, most = _is_repeat(entries)[1:], np.bincount(period).max()
    for column in entries.labels:
        names, label = entries.labelled(column)
        is_numeric = all(is_number(name) or name.casefold() in MISSING for name in names[:200])
        # Numbers that do not recur are further counts, not labels.
        if np.any(is_repeat & (np.diff(label) != 0)) and not (is_numeric and len(names) > 2 * most):
            ranks[column] = is_numeric, "" in names, "code" in column.lower()
    return sorted(ranks, key=ranks.__getitem__)


def _summable(entries: Entries) -> Entries:
    """The entries that a sum may add. Values that a filter names are always added."""
    dimensions = _dimensions(entries)
    free = [column for column in dimensions if column not in entries.table.filtered]
    if column := _column_of_measures(entries, free):
        names, _ = entries.labelled(column)
        raise EpibayesError(
            f"{option('sum', True)} would add unlike measures: {column!r} has "
            f"{some_names(names, 4)}.\nChoose one with {option('where', {column: names[0][:60]})}. "
            f"If several do add up, name each in {args('where')}."
        )
    if not dimensions:
        refuse_unlabelled_totals(entries)
    entries = without_totals(entries, free)
    return replace(entries, notes=[*entries.notes, *_sum_note(entries, dimensions)])


def _column_of_measures(entries: Entries, columns: list[str]) -> str | None:
    unlike = (c for c in columns if are_unlike(c, *entries.labelled(c), entries.count))
    return next(unlike, None)


def _sum_note(entries: Entries, dimensions: list[str]) -> list[str]:
    group = entries.period_numbers()
    over: list[str] = []
    if (most := np.bincount(group).max()) == 1:
        return []
    for column in dimensions:
        names, label = entries.labelled(column)
        finer = np.unique(group * len(names) + label, return_inverse=True)[1]
        if finer.max() > group.max():  # else it repeats another, as a code does a name
            group, over = finer, [*over, f"{column!r} ({some_names(names, 4)})"]
    told = f"over {listed(over)}" if over else "though no column of labels tells them apart"
    return [f"Up to {most} rows are added for each period, {told}."]


def _repeated(entries: Entries, position: int, options: Options) -> EpibayesError:
    table, day = entries.table, entries.last[position]
    same = (entries.last == day) & (entries.first == entries.first[position])
    rows = table.cells.iloc[np.sort(entries.row[same])]
    where = f"{table.sheet.unit}s {first_few(list(rows.index), 3)}"
    differing = [column for column in entries.labels if rows[column].nunique() > 1]
    # Names make better filters than numbers, blanks or codes.
    first = rows.iloc[0]
    differing.sort(key=lambda c: (is_number(first[c]), "" in set(rows[c]), "code" in c.lower()))
    fault = f"{table.name} has {len(rows)} rows for {day} ({where})"
    cases = "" if options.count else f" If each row is one case, use {option('line_list', True)}."
    or_sum = f", or add them up with {option('sum', True)}"
    if not differing:
        return RepeatedRowsError(f"{fault}.", f"Remove the repeat{or_sum}.{cases}")
    fault += f"; they differ in {listed(map(repr, differing[:4]))}."
    measures = _column_of_measures(entries, differing)
    column = measures or differing[0]
    choose = f"Choose one with {option('where', {column: first[column][:60]})}"
    if measures:
        return EpibayesError(f"{fault}\n{choose}.{cases}")
    return RepeatedRowsError(fault, f"{choose}{or_sum}.{cases}")

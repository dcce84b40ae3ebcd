"""Rows that are the total of other rows, which a sum must not count again."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import WarningNote
from epibayes.series.quality import some_dates
from epibayes.series.readers.cells.text import folded, is_total
from epibayes.series.readers.meaning.entries import Entries
from epibayes.series.wording import args
from epibayes.spelling import either, option

# Besides words for a total, these name everyone if theirs is the largest count.
_EVERYONE = re.compile(
    r"(alle|alla|tous|toutes|tod[oa]s|tutt[ie]|kaikki|both|ambos)([ _]\w+){0,2}|all[_-]\w+|sum|"
    r"ensemble|razem|ogółem|celkem|yhteensä|totalt|i ?alt|samlet|összesen|toplam|nationwide|"
    r"(total|gesamt)[_-]?\w+|\w+[_-]total|0+ ?\+|ukupno|skupaj|spolu|kokku|kopā|iš viso|jumlah|"
    r"national|world|всего|итого|всього|общо|合計|合计|総数|总计|全国|전체|합계"
)
_MOST_LABELS = 5000
_MOST_TRIED, _MOST_PARTS = 20, 200  # of the largest labels, in the search for a subtotal
_FEW = 4  # smaller counts agree by chance
_NO_ACCIDENT = 12.0  # minus the log chance that independent counts agree so well
_Totals = tuple[np.ndarray, int]


def without_totals(entries: Entries, columns: Sequence[str]) -> Entries:
    """Entries in order of time, less those that another level of these columns counts already."""
    for k, column in enumerate(columns):
        names, label = entries.labelled(column)
        if not 1 < len(names) <= _MOST_LABELS:
            continue
        sums, rows = _by_label(entries, label)
        totals, levels = _find_totals(column, names, sums, rows)
        if len(totals) and _only_describes(entries, column, columns, sums, totals):
            raise _counted_twice(column, (names[k] for k in totals))
        if levels > 1:
            note = f"Only {column} {names[totals[0]]!r} is read: it is the total of the other rows."
            entries = replace(entries, notes=[*entries.notes, note]).only(label == totals[0])
            continue
        parts = np.setdiff1d(np.arange(len(names)), totals)
        if len(twice := _subtotal(sums[parts]) or _other_breakdown(sums[parts], rows[parts])):
            raise _counted_twice(column, (names[k] for k in parts[twice]))
        if len(totals):
            grand = _grand_totals(totals, sums, rows)
            whole = without_totals(entries.only(np.isin(label, grand)), columns[k + 1 :])
            which = _which(column, (names[k] for k in totals))
            entries = _parts_or_whole(entries, np.isin(label, parts), whole, column, which)
    _refuse_joint_subtotals(entries, columns)
    return entries


def refuse_unlabelled_totals(entries: Entries) -> None:
    """For rows that no column tells apart: one may still be the sum of its period's others."""
    period = pd.Series(entries.count).groupby(entries.period_numbers())
    largest, whole = (each[period.count() > 2].to_numpy() for each in (period.max(), period.sum()))
    agree = 2 * largest == whole
    if _surprise(largest[agree]) >= _NO_ACCIDENT and agree.mean() >= 0.75:
        raise EpibayesError(
            f"In most periods one row is the total of the others, so {option('sum', True)} would "
            f"count cases twice.\nRemove those rows, or label them and choose with {args('where')}."
        )


def _by_label(entries: Entries, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label by period: the sum of the counts, and how many there are."""
    period = entries.period_numbers()
    width = period[-1] + 1
    cell, size = label * width + period, (label.max() + 1) * width
    sums = np.bincount(cell, np.nan_to_num(entries.count), size).reshape(-1, width)
    return sums, np.bincount(cell, ~np.isnan(entries.count), size).reshape(-1, width)


def _refuse_joint_subtotals(entries: Entries, columns: Sequence[str]) -> None:
    """A total may show only in several columns at once, as a region with no district does."""
    labelled = [entries.labelled(column) for column in columns]
    joint = np.zeros(len(entries.count), dtype=int)
    for names, label in labelled:
        joint = pd.factorize(joint * len(names) + label)[0]
    is_finer = joint.max() >= max((len(names) for names, _ in labelled), default=1)
    can_search = is_finer and joint.max() < _MOST_LABELS
    if can_search and (twice := _subtotal(_by_label(entries, joint)[0])):
        row = np.argmax(joint == twice[0])
        values = [names[label[row]] for names, label in labelled]
        at = values.index("") if "" in values else 0
        raise _counted_twice(columns[at], [values[at]])


def _find_totals(column: str, names: list[str], sums: np.ndarray, rows: np.ndarray) -> _Totals:
    """The labels of totals, by name or arithmetic; and how many levels of parts lie under them."""
    top, levels, is_near = _total_by_arithmetic(sums, rows)
    named = np.array([is_total(name.strip(" .*_()[]")) for name in names])
    named[top] |= bool(_EVERYONE.fullmatch(folded(names[top])))
    if named.all():
        named[:] = False
    if levels > 1 and named.sum() < 2 and rows[top].all():
        return np.array([top]), levels
    if named.any():
        beside = rows[named].any(axis=0) & rows[~named].any(axis=0)
        if sums[named][:, beside].sum() >= 0.9 * sums[~named][:, beside].sum():
            return np.flatnonzero(named), 1
        if beside.mean() >= 0.5:
            raise _counted_twice(column, np.array(names)[named])
    elif levels == 1:
        return np.array([top]), 1
    elif levels or is_near:
        raise _counted_twice(column, [names[top]])
    return np.empty(0, int), 1


def _total_by_arithmetic(sums: np.ndarray, rows: np.ndarray) -> tuple[int, int, bool]:
    """The largest label; how many times over the others make it up, or 0; and if nearly so."""
    # A total may come alone in some periods, so it is also judged where most labels have a count.
    present = (rows > 0).sum(axis=0)
    full = present >= np.sort(present)[-3:][0]
    top, is_near = int(sums[:, full].sum(axis=1).argmax()), False
    others = sums.sum(axis=0) - sums[top]
    shared = (rows[top] > 0) & (present > 1) & (sums[top] + others > 0)
    if (sums.sum(axis=1) > 0).sum() < 3:
        return top, 0, False
    for periods, levels in product((shared, shared & full), range(1, 5)):
        if not periods.any() or 2**levels >= len(sums):
            continue
        own = sums[top, periods]
        short = (levels * own - others[periods]) / own.clip(1e-9)
        agree = np.abs(short) < 1e-9
        surprise = _surprise(own[agree])
        is_enough = (len(own) > 2 and own.max() >= _FEW) or surprise >= _NO_ACCIDENT / 2
        # Parts that add up at first may dwindle later, but never pass their total.
        dwindles = agree.mean() >= 0.2 and surprise >= _NO_ACCIDENT and short.min() > -1e-9
        if (is_enough and agree.mean() >= 0.75) or dwindles:
            return top, levels, True
        is_near |= len(own) > 2 and np.mean(np.abs(short) < 0.02) >= 0.8
    return top, 0, bool(is_near) or _holds_the_rest(sums[:, shared & full], top)


def _holds_the_rest(sums: np.ndarray, top: int) -> bool:
    """Whether `top` is always a little above each level of the rest, and keeps closer to them than
    independent counts can: a total with cases of no known part."""
    from scipy.special import chdtr

    rest = sums.sum(axis=0) - sums[top]
    levels = np.ceil(rest.sum() / max(sums[top].sum(), 1))
    most = levels * sums[top]
    if levels >= np.log2(len(sums)) or np.any(rest > most) or rest.sum() < 0.85 * most.sum():
        return False
    if np.sum(np.diff(most) < 0) < len(most) / 10:  # running totals carry their noise forward
        sums = np.diff(sums)
    sums = sums[:, sums.sum(axis=0) >= _FEW]
    if (periods := sums.shape[1]) < 4:
        return False
    share = sums.sum(axis=1, keepdims=True) / sums.sum()
    expected = share * sums.sum(axis=0)
    dispersion = np.mean((sums - expected) ** 2 / (expected * (1 - share)).clip(0.1), axis=1)
    # In a model's output no label is noisy.
    own = dispersion[top]
    return own < 0.2 < dispersion.max() and chdtr(periods - 1, periods * own) < 1e-4


def _only_describes(
    entries: Entries, column: str, columns: Sequence[str], sums: np.ndarray, totals: np.ndarray
) -> bool:
    """'Total' may be a kind of count, in rows that other columns tell apart: of other places."""
    parts = np.delete(sums, totals, axis=0).sum(axis=0)
    if sums[totals][:, parts > 0].sum(axis=1).max() <= 1.25 * parts.sum():
        return False
    others = [entries.labelled(other)[1] for other in columns if other != column]
    keys = np.column_stack([entries.period_numbers(), *others])
    return bool(others) and len(np.unique(keys, axis=0)) == len(keys)


def _grand_totals(totals: np.ndarray, sums: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """All of these, if they are subtotals side by side; else the one that is above the others."""
    parts = np.delete(sums, totals, axis=0).sum(axis=0)
    top = totals[[sums[totals].sum(axis=1).argmax()]]
    beside = (parts > 0) & (rows[top[0]] > 0)
    return min(top, totals, key=lambda some: np.abs(sums[some].sum(axis=0) - parts)[beside].sum())


def _subtotal(sums: np.ndarray) -> list[int]:
    """Labels whose counts are exactly those of several others together, if any are found."""
    return [] if len(sums) < 3 else _sum_of_a_block(sums) or _sum_of_any(sums)


def _sum_of_a_block(sums: np.ndarray) -> list[int]:
    """The sum of labels that stand together in the table; or the largest, that of the rest."""
    # One number for each label, which adds up as its counts do and is equal only if they are.
    weights = np.random.default_rng(0).integers(2**62, size=sums.shape[1])
    marks = sums.clip(-(2**53), 2**53).round().astype(np.int64) @ weights
    order = np.argsort(-sums.sum(axis=1), kind="stable")
    needed = _NO_ACCIDENT + np.log(len(sums))  # there are so many more blocks to try
    for k in order[:_MOST_PARTS]:
        running = np.append(0, np.cumsum(marks[marks != marks[k]]))
        if np.isin(running + marks[k], running).any() and _surprise(sums[k]) >= needed:
            return [k]
    for size in np.flatnonzero(2 * np.cumsum(marks[order]) == marks.sum()) + 1:
        if 1 < size < len(sums) / 2 and _surprise(sums.sum(axis=0)) >= _NO_ACCIDENT:
            return list(order[:size])
    return []


def _sum_of_any(sums: np.ndarray) -> list[int]:
    """Least squares finds the parts wherever they stand, given more periods than parts."""
    from scipy.optimize import nnls

    order = np.argsort(-sums.sum(axis=1), kind="stable")
    for at, k in enumerate(order[:_MOST_TRIED]):
        periods = np.flatnonzero(sums[k] > 0)[:_MOST_PARTS]
        own, others = sums[k, periods], sums[np.ix_(order[at + 1 :], periods)]
        if _surprise(own) < _NO_ACCIDENT:
            continue
        others = others[np.mean(others <= own, axis=1) >= 0.9][:_MOST_PARTS]
        if len(others) < 2 or others.sum() < 0.9 * own.sum():
            continue
        try:
            parts = others[nnls(others.T, own)[0] > 0.5]
        except RuntimeError:  # it did not converge, as it does where there are such parts
            continue
        agree = parts.sum(axis=0) == own
        if len(parts) > 1 and agree.mean() >= 0.75 and _surprise(own[agree]) >= _NO_ACCIDENT:
            return [k]
    return []


def _other_breakdown(sums: np.ndarray, rows: np.ndarray) -> list[int]:
    """Two labels that split the same counts into different rows, as 'region' and 'district' do."""
    order = np.argsort(-sums.sum(axis=1), kind="stable")[:_MOST_TRIED]
    for one, other in pairwise(order):
        agree = (sums[one] == sums[other]) & (rows[one] != rows[other])
        if agree.mean() >= 0.75 and _surprise(sums[one, agree]) >= _NO_ACCIDENT:
            return [one, other]
    return []


def _surprise(counts: np.ndarray) -> float:
    """Minus the log chance that Poisson counts of these sizes are matched. Repeats add nothing."""
    return float(np.log(4 * np.pi * np.unique(counts[counts > 0])).sum() / 2)


def _parts_or_whole(
    entries: Entries, is_part: np.ndarray, whole: Entries, column: str, which: str
) -> Entries:
    """The parts; but their total in a period that lacks some of them."""
    period = entries.period_numbers()
    is_whole = np.isin(entries.identities(), whole.identities())
    has_count = ~np.isnan(entries.count)
    parts = np.bincount(period, np.where(is_part & has_count, entries.count, 0))
    total = np.bincount(period, np.where(is_whole, entries.count, 0))
    counted = np.bincount(period, is_part & has_count)
    lacking = (counted < np.bincount(period, is_part).max()) | ((parts == 0) & (total > 0))
    instead = (lacking & (total >= parts)) | (np.bincount(period, is_part) == 0)
    instead &= np.bincount(period, is_whole) > 0

    days = entries.last[np.unique(period, return_index=True)[1]]
    notes = [f"Rows with {which} are totals of the others, and are not added."]
    if (stands_in := instead & (total > parts)).any():
        notes.append(f"The total is used where parts are absent: {some_dates(days[stands_in])}.")
    if (short := ~instead & (total > parts + 1e-9 * total)).any():
        value = whole.labelled(column)[0][0]
        warning = (
            f"The rows that are added come to {(total - parts)[short].sum():,.12g} less than "
            f"their total, {which}, on {some_dates(days[short])}, so the counts may be too "
            f"low. To read the total itself, give {option('where', {column: value})}."
        )
        notes.append(WarningNote(warning, "parts below their total"))
    keep = np.where(instead[period], is_whole, is_part)
    return replace(entries, notes=[*entries.notes, *notes]).only(keep)


def _which(column: str, names: Iterable[str]) -> str:
    return f"{column} {listed([repr(str(name)) for name in names][:5])}"


def _counted_twice(column: str, names: Iterable[str]) -> EpibayesError:
    several = either(command_line="which can be repeated", python="where the value may be a list")
    fault = f"Rows with {_which(column, names)} look like totals"
    remedy = f"Name the rows that you want with {option('where', {column: 'VALUE'})}, {several}."
    return EpibayesError(f"{fault}, so {option('sum', True)} might count cases twice.\n{remedy}")

"""DatedRows: a table's dated rows as numbers, on which identities are tested and repaired."""

import re
from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import DAY_ONE, topic_of
from epibayes.series.readers.column_equations.equations import Identity, Term
from epibayes.series.readers.dates.serial_numbers import UNIX_ZERO
from epibayes.series.readers.layout.columns import date_columns
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.meaning.entries import dates_from, read_counts, read_entries
from epibayes.series.readers.options import Options
from epibayes.series.wording import counted
from epibayes.spelling import option


class DatedRows:
    """Rows keep the table's order. `values` holds the columns read so far, with any repairs."""

    def __init__(self, table: Table, counts: Sequence[str], options: Options) -> None:
        names = date_columns(table, options.date)
        if both := [name for name in names if name in counts]:
            raise EpibayesError(f"{both[0]!r} holds the dates. Leave it out of the identity.")
        # Dates are shown as written, so numbers need no calendar: any origin will do.
        any_day = np.datetime64(UNIX_ZERO) + 1
        entries = read_entries(table, replace(options, count=counts[0], day_one=any_day))
        self.table, self.options = entries.table, options
        notes = [note for note in entries.notes if topic_of(note) != DAY_ONE]
        self.notes = [f"{dates_from(names)}.", *notes]
        self.rows = self.table.cells.index.to_numpy()
        written = zip(*(self.table.cells[name] for name in names), strict=True)
        self.dates = np.array(list(map(" ".join, written)), dtype=object)
        self.before = _rows_before(entries.first, entries.last, entries.unit)
        self.values = {counts[0]: entries.count}
        self.reported: dict[str, np.ndarray] = {}  # repaired columns, as they were
        self.changes: list[tuple] = []
        self.warnings: list[str] = []

    def column(self, name: str) -> np.ndarray:
        if name not in self.values:
            what = f"a count under {name!r}"
            self.values[name] = read_counts(self.table, [name], True, self.options, what)
        return self.values[name]

    def sides(self, identity: Identity) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Left, right, and left minus right, which is NaN where a cell is missing."""
        both = identity.left, identity.right
        left, right = (np.array([term.sign * self._read(term) for term in side]) for side in both)
        gap = left.sum(axis=0) - right.sum(axis=0)
        # 0.1 + 0.2 is 0.3, but one person in billions is still a break.
        gap[np.abs(gap) <= 1e-14 * np.abs([*left, *right]).sum(axis=0)] = 0
        return left.sum(axis=0), right.sum(axis=0), gap

    def breaks(self, identity: Identity) -> list[tuple]:
        left, right, gap = self.sides(identity)
        return [
            (self.rows[at], self.dates[at], identity.text, _tidy(left[at]), _tidy(right[at]))
            for at in np.flatnonzero(np.abs(gap) > 0)
        ]

    def repair(self, identity: Identity) -> None:
        """A cell that cannot be made right is left, with a warning."""
        term, gap = identity.adjusted, self.sides(identity)[2]
        assert term.column is not None
        values, earlier = self.column(term.column), len(self.changes)
        self.reported[term.column] = values.copy()
        for at in np.flatnonzero(np.abs(gap) > 0):
            old, new = values[at], _tidy(values[at] - term.sign * gap[at])
            if new < 0:
                self.warnings.append(
                    f"{self.where(at)}: {term.column!r} would be {new:.15g}, which no count can "
                    f"be, so it stays {old:.15g}. Check the other cells of {identity.text!r}."
                )
            else:
                values[at] = new
                self.changes.append((self.rows[at], self.dates[at], term.column, old, new))
        cells = counted(len(self.changes) - earlier, "cell")
        self.notes.append(f"Recomputed {cells} of {term.column!r}.")

    def grows_by(self, total: str, new: str) -> bool:
        """Whether `new` is the growth of `total` in half the rows, before or after its repair."""
        assert self.before is not None
        try:
            counts = self.column(new)
        except EpibayesError:
            return False
        totals = np.array([self.reported[total], self.values[total]])
        gaps = (totals - totals[:, self.before] - counts)[:, self.before >= 0]
        agree = (np.abs(gaps) < 1e-6).any(axis=0).sum()
        return bool(agree >= max(1, np.isfinite(gaps[0]).sum() / 2))

    def where(self, at: int | np.integer) -> str:
        return f"{self.dates[at]} ({self.table.sheet.unit} {self.rows[at]})"

    def to_frame(self) -> pd.DataFrame:
        """Cells that were not read as counts stay text, unless a number spells them the same."""
        data = {}
        for name in self.table.columns:
            data[name] = cells = self.table.cells[name].to_numpy(dtype=object)
            if all(re.fullmatch(r"|0|-?[1-9][0-9]{0,14}", cell) for cell in set(cells)):
                data[name] = np.array([cell or "nan" for cell in cells], dtype=float)
        return pd.DataFrame(data | self.values)

    def _read(self, term: Term) -> np.ndarray:
        if term.column is None:
            return np.full(len(self.rows), term.constant)
        values = self.column(term.column)
        if not term.previous:
            return values
        if self.before is None:
            raise EpibayesError(
                f"{self.table.name} has several rows for a date, so {term.column!r} has no one "
                f"previous value.\nKeep one series with {option('where', {'COL': 'VALUE'})}."
            )
        return np.where(self.before >= 0, values[self.before], np.nan)


def _tidy(value: float) -> float:
    """Without the dust that adding decimals leaves."""
    return round(float(value), 9) + 0.0


def in_repair_order(identities: Sequence[Identity]) -> list[Identity]:
    """Each after those that change a column it reads, so that no repair undoes another."""
    remedy = "A repair changes the first part of a sum: write another part first."
    owner: dict[str | None, Identity] = {}
    for identity in identities:
        column = identity.adjusted.column
        if owner.setdefault(column, identity) is not identity:
            raise EpibayesError(f"Two identities would both change {column!r}.\n{remedy}")
        if sum(name == column for name in identity.columns) > 1:
            fault = f"A repair of {identity.text!r} would change every later {column!r} too."
            raise EpibayesError(f"{fault}\nWrite it as in 'new = total - previous(total)'.")
    needs = {c: [k for k in own.columns if k in owner and k != c] for c, own in owner.items()}
    try:
        return [owner[column] for column in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        circle = listed(map(repr, error.args[1][1:]))
        raise EpibayesError(f"The repairs of {circle} would undo each other.\n{remedy}") from None


def _rows_before(first: np.ndarray, last: np.ndarray, unit: str) -> np.ndarray | None:
    """The position of each row's previous period, -1 if it is absent; None if dates repeat."""
    order, before = np.argsort(last, kind="stable"), np.full(len(last), -1)
    steps = np.diff(last[order]).astype(int)
    if not steps.all():
        return None
    if unit == "date" and steps.size:
        usual = np.bincount(steps).argmax()
        adjoins = steps <= (31 if 28 <= usual <= 31 else usual)
    else:
        adjoins = (first[order][1:] - last[order][:-1]).astype(int) == 1
    before[order[1:][adjoins]] = order[:-1][adjoins]
    return before

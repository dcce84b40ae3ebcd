"""A line list as what is known of each case, with every gap in it given a stated treatment."""

import math

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.events.data_warnings import far_apart, long_open
from epibayes.inference.events.delays import Delays
from epibayes.inference.events.kernels.layout import Outbreak, blank_records
from epibayes.inference.events.sir_structure import Sir
from epibayes.inference.state_tables import check_total
from epibayes.series.case_times import INFECTION, REMOVAL, CaseTimes, Records
from epibayes.spelling import option

_TICK = 1e-9  # days between events that share a time
_LONGEST_WAIT = 20  # in means: how long before the first sign an index case can be infected


class LineList:
    """The cases as the likelihood takes them, with the `remarks` and `warnings` that this gave.

    Attributes:
        outbreak: it has one phase.
        rows: those of the table that it holds as new cases.
        blank: the rows left out for want of a time.
    """

    def __init__(self, data: CaseTimes, sir: Sir, delays: Delays) -> None:
        self._data, self.sir, self.delays = data, sir, delays
        records, imports = data.records, sir.model.has_imports
        self.remarks, self.warnings = list(delays.remarks), delays.warnings + far_apart(records)
        known = _known(records, delays, self.warnings)
        blank = (delays.kind == "") & ~records.earlier
        earlier = records.earlier | ((known.wait == 0) & (known.latest <= 0) & ~blank)
        gone = earlier & (known.gone_by <= 0)
        at_start, unlisted = self._initial_cases(known, earlier & ~gone, blank)
        self.blank = blank = blank & ~at_start
        if blank.any() and INFECTION in records.times:
            initial = option("initial", {sir.infectious: int(at_start.sum() + blank.sum())})
            raise EpibayesError(
                f"{data.name} has no time of infection in {records.some(blank)}.\nFill it in. For "
                f"cases infected before time 0, give {initial}."
            )
        self.rows = rows = ~(at_start | gone | blank)
        infectious = int(at_start.sum()) + unlisted
        susceptible = self._susceptible(infectious, int(gone.sum()), int(rows.sum()))

        # Unless the user says so, day 0 is where the counting of days began, not the imports.
        is_set = records.has_start or sir.infectious in data.initial
        has_index = not infectious and not (imports and is_set)
        start = 0.0
        if has_index and rows.any() and not records.has_start:
            reach = _LONGEST_WAIT * (known.wait + known.next_wait)[rows].max()
            start = math.floor(np.minimum(known.seen, known.gone_by)[rows].min() - reach) - 1.0
        self._check_start(known, start, has_index)
        if has_index:
            self.remarks.append("The first infection is taken as given; the outbreak starts there.")

        known.earliest = np.maximum(known.earliest, start)
        known.latest = np.minimum(known.latest, known.gone_by)
        known.gone = np.maximum(known.gone, start)
        first = blank_records(infectious)
        first.gone_by[:] = np.inf
        first.gone[unlisted:] = known.gone[at_start]
        first.gone_by[unlisted:] = known.gone_by[at_start]
        known = _untied(np.append(first, known[rows]).view(np.recarray), start)
        fixed = np.append(known.latest, known.gone_by)
        end = max(records.end, fixed[np.isfinite(fixed)].max(initial=0)) + _TICK
        untouched = susceptible if has_index else math.inf
        means = delays.before(delays.listed_at)
        self.outbreak = Outbreak(known, np.array([start, end]), susceptible, untouched, *means)
        longest = known.earliest, known.gone_by  # everyone infectious for as long as can be
        case = None if imports else first_without_source(self.outbreak, *longest)
        if case is not None:
            place = records.some(np.flatnonzero(rows)[[case - infectious]])
            raise EpibayesError(
                f"The case in {place} of {data.name} was infected while nobody was infectious.\n"
                "Allow for infections from outside (sir+imports), or check the removals before it."
            )
        self.warnings += long_open(records, rows)

    @property
    def is_exact(self) -> bool:
        known = self.outbreak.known
        is_fixed = (known.earliest == known.latest) & (known.gone == known.gone_by)
        return bool(is_fixed.all()) and not self.outbreak.wait

    def _initial_cases(
        self, known: np.recarray, at_start: np.ndarray, blank: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """The rows that are infectious at time 0, and how many more people are."""
        records, at_start = self._data.records, at_start.copy()
        lacking = int(self._at_least(self.sir.infectious, at_start.sum()) - at_start.sum())
        on_day_one = (known.earliest <= 0) & (known.wait == 0) & (known.latest > 0)
        for candidates in (blank, on_day_one & ~at_start):
            rows = np.flatnonzero(candidates & (known.gone_by > 0))
            rows = rows[np.argsort(known.gone_by[rows], kind="stable")[:lacking]]
            at_start[rows], lacking = True, lacking - len(rows)
        who = [records.some(at_start)] if at_start.any() else []
        who += [f"{lacking:,} not in the list, whose removal is sampled"] if lacking else []
        self.remarks += [f"Infectious at time 0: {', and '.join(who)}."] if who else []
        return at_start, lacking

    def _at_least(self, name: str, shown: int) -> float:
        data, initial = self._data, self._data.initial
        if initial.get(name, shown) < shown:
            raise EpibayesError(
                f"{data.name} shows {shown:,} in {name} at time 0, but {option('initial')} has "
                f"{initial[name]:g}.\nRaise it, or leave it out."
            )
        return initial.get(name, shown)

    def _susceptible(self, infectious: int, gone: int, cases: int) -> float:
        data, sir = self._data, self.sir
        left = sir.population - infectious - self._at_least(sir.removed or "", gone)
        if cases > left:
            raise EpibayesError(
                f"{data.name} has {cases:,} new cases, but only {max(left, 0):,.0f} people are "
                f"susceptible at time 0.\nRaise the population, or lower {option('initial')}."
            )
        check_total(data.initial, sir.susceptible, left, sir.population)
        return float(left)

    def _check_start(self, known: np.recarray, start: float, has_index: bool) -> None:
        data, records, rows = self._data, self._data.records, self.rows
        if not rows.any() and has_index:
            raise EpibayesError(f"{data.name} has no case after time 0. Check {option('start')}.")
        if (early := rows & (np.minimum(known.latest, known.gone_by) <= start)).any():
            raise EpibayesError(
                f"{data.name} has cases from before time 0 ({records.some(early)}). With delays, "
                f"later ones may be too.\nRead the data with a {option('start', 'DATE')} before "
                f"the first infection. To study a part of the outbreak, use {option('changes')}."
            )
        is_placed = has_index or records.has_start or records.first_day is None
        if known.wait[rows].any() and not is_placed:
            raise EpibayesError(
                f"The infections in {data.name} come before its first date, so the initial state "
                f"has no date.\nRead the data with {option('start', 'DATE')}, or leave "
                f"{option('initial')} out."
            )


def first_without_source(data: Outbreak, infected: np.ndarray, removed: np.ndarray) -> int | None:
    """The first case to be infected while nobody is infectious, other than an index case."""
    order = np.argsort(infected, kind="stable")
    infected, removed = infected[order], removed[order]
    alone = infected >= np.maximum.accumulate(np.append(-np.inf, removed[:-1]))
    alone &= infected > data.edges[0]
    alone[0] &= data.untouched == np.inf
    return int(order[alone.argmax()]) if alone.any() else None


def _known(records: Records, delays: Delays, warnings: list[str]) -> np.recarray:
    known = blank_records(len(records.numbers))
    for kind in set(delays.kind) - {""}:
        rows, (low, high) = delays.kind == kind, records.span(kind)
        known.seen[rows], known.seen_by[rows] = low[rows], high[rows]
        known.wait[rows], known.next_wait[rows] = delays.before(kind)
    known.earliest = np.where(known.wait > 0, -np.inf, known.seen)
    known.latest = known.seen_by
    known.gone, known.gone_by = -np.inf, np.inf
    if REMOVAL not in records.times:
        return known
    known.gone, known.gone_by = np.nan_to_num(records.span(REMOVAL), nan=np.inf)
    last = known.gone_by - _TICK * records.whole[REMOVAL]
    if (early := (last < known.earliest) & (delays.kind != "")).any():
        known.gone[early], known.gone_by[early] = known.earliest[early], known.latest[early]
        warnings.append(
            f"Some cases were removed before the time taken as their infection "
            f"({records.some(early)}), and count as removed at once. So the delay is not 0: give "
            f"it with {option('incubation')} and {option('delay')}."
        )
    return known


def _untied(known: np.recarray, start: float) -> np.recarray:
    """Exact times that are equal are put in turn, infections first."""
    times = np.append(known.earliest, known.gone)
    fixed = (times == np.append(known.latest, known.gone_by)) & (start < times) & (times < np.inf)
    events = np.flatnonzero(fixed)[np.argsort(times[fixed], kind="stable")]
    turn = np.zeros(len(times))
    turn[events] = np.arange(len(events)) - np.searchsorted(times[events], times[events])
    infection, removal = _TICK * turn.reshape(2, -1)
    known.earliest, known.latest = known.earliest + infection, known.latest + infection
    known.gone, known.gone_by = known.gone + removal, known.gone_by + removal
    return known

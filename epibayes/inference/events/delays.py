"""Which time stands for each case's infection, and how long after the infection it comes."""

from dataclasses import dataclass

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.case_times import INFECTION, ONSET, REPORT, CaseTimes
from epibayes.spelling import option


@dataclass(frozen=True)
class Delays:
    kind: np.ndarray  # for each row, the earliest kind of time that it has, or ''
    incubation: float
    delay: float
    listed_at: str  # the kind of time at which a case enters the list
    remarks: list[str]
    warnings: list[str]

    def before(self, kind: str) -> tuple[float, float]:
        """The means of the two exponential delays that lead to it, the longer first."""
        incubation = 0.0 if kind == INFECTION else self.incubation
        delay = self.delay if kind == REPORT else 0.0
        return max(incubation, delay), min(incubation, delay)


def resolve_delays(data: CaseTimes, incubation: float | None, delay: float | None) -> Delays:
    name, records = data.name, data.records
    kind = np.full(len(records.numbers), "", dtype=object)
    for candidate in (REPORT, ONSET, INFECTION):
        if candidate in records.times:
            kind[~np.isnan(records.times[candidate]) & ~records.earlier] = candidate
    used, seen = [k for k in (INFECTION, ONSET, REPORT) if k in kind], kind != ""
    if used in ([], [INFECTION]):
        unused = (
            "Every case has its time of infection, so the delays are not used and the list counts "
            "as complete. To fit from later times alone, read the data with only "
            f"{option('onset', 'COL')} or {option('report', 'COL')}."
        )
        return Delays(kind, 0.0, 0.0, INFECTION, [], [unused] if incubation or delay else [])

    if incubation is None and (delay is None or (delay and ONSET in used)):
        late = ONSET if ONSET in used else REPORT
        which = "only" if INFECTION not in used else f"in {records.some(kind == late)} only"
        needed = ("incubation", "delay") if late == REPORT else ("incubation",)
        raise EpibayesError(
            f"{name} has {which} a time of {late}, which comes after the infection.\nSay how long "
            f"after, on average, with {listed(option(each, 'DAYS') for each in needed)}. "
            f"{option('delay', 0)} ignores that on purpose."
        )
    reports = records.times.get(REPORT)
    complete = {k for k, times in records.times.items() if not np.isnan(times[seen]).any()}
    all_reported = (ONSET if reports is None else REPORT) in complete
    if reports is not None and ONSET in used and incubation and delay is None:
        gaps = (reports - records.times[ONSET])[kind == ONSET]
        if REPORT in used or (all_reported and gaps.any()):
            known = gaps[~np.isnan(gaps)]
            hint = f" In the list it averages {known.mean():.2g} days." if known.size else ""
            raise EpibayesError(
                f"{name} has times of report, so the delay from onset to report matters too.\n"
                f"Give its mean with {option('delay', 'DAYS')}.{hint}"
            )
    listed_at = REPORT if all_reported else ONSET if ONSET in complete else used[0]
    means = {"to onset": incubation or 0.0, "from onset to report": delay or 0.0}
    remark = f"Times of {listed(k for k in used if k != INFECTION)} are taken as infections."
    if any(means.values()):
        delays = listed(f"{mean:g} {between}" for between, mean in means.items())
        entry = ONSET if listed_at == REPORT and reports is None and not delay else listed_at
        remark = f"Infection times are sampled; the mean delays, in days, are {delays}. "
        remark += f"A case enters the list at its {entry}."
    return Delays(kind, incubation or 0.0, delay or 0.0, listed_at, [remark], [])

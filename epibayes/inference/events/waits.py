"""Which time stands for each case's infection, and how long after the infection it comes."""

from dataclasses import dataclass

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.case_times import INFECTION, ONSET, REPORT, Records

Means = tuple[float, float]  # of two exponential waits, the longer first


@dataclass(frozen=True)
class Waits:
    kind: np.ndarray  # for each row, the earliest kind of time that it has, or ''
    incubation: float
    delay: float
    listed_at: str  # the kind of time at which a case enters the list
    remarks: list[str]
    warnings: list[str]

    def before(self, kind: str) -> Means:
        means = [self.incubation * (kind in (ONSET, REPORT)), self.delay * (kind == REPORT)]
        return max(means), min(means)


def settle_waits(
    name: str, records: Records, incubation: float | None, delay: float | None
) -> Waits:
    kind = np.full(len(records.numbers), "", dtype=object)
    for candidate in (REPORT, ONSET, INFECTION):
        if candidate in records.times:
            kind[~np.isnan(records.times[candidate]) & ~records.earlier] = candidate
    used, seen = [k for k in (INFECTION, ONSET, REPORT) if k in kind], kind != ""
    if used in ([], [INFECTION]):
        unused = (
            "Every case has its time of infection, so the waits are not used and the list counts "
            "as complete. To fit from later times alone, name them with --onset or --report."
        )
        return Waits(kind, 0.0, 0.0, INFECTION, [], [unused] * bool(incubation or delay))

    if incubation is None and (delay is None or (delay and ONSET in used)):
        late = ONSET if ONSET in used else REPORT
        which = "only" if INFECTION not in used else f"in {records.some(kind == late)} only"
        flags = "--incubation DAYS" + " and --delay DAYS" * (late == REPORT)
        raise EpibayesError(
            f"{name} has {which} a time of {late}, which comes after the infection.\nGive the "
            f"mean wait{'s' * (late == REPORT)} with {flags}. --delay 0 ignores it on purpose."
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
                f"{name} has times of report, so the wait from onset to report matters too.\n"
                f"Give its mean with --delay DAYS.{hint}"
            )
    listed_at = REPORT if all_reported else ONSET if ONSET in complete else used[0]
    means = {"to onset": incubation or 0.0, "from onset to report": delay or 0.0}
    if any(means.values()):
        waits = [f"{mean:g} {between}" for between, mean in means.items()]
        entry = ONSET if listed_at == REPORT and reports is None and not delay else listed_at
        remark = (
            f"Infection times are sampled; the mean waits, in days, are {listed(waits)}. "
            f"A case enters the list at its {entry}."
        )
    else:
        remark = f"Times of {listed(k for k in used if k != INFECTION)} are taken as infections."
    return Waits(kind, incubation or 0.0, delay or 0.0, listed_at, [remark], [])

"""Reports that follow periods without one: do they count those periods too?

A gap that was merely missed leaves the next report at the level of its neighbours. When reporting
thins out, the next report is larger by the ratio of the days that it covers.
"""

from collections.abc import Iterator

import numpy as np

from epibayes.series.cases import Periods

# Log likelihood ratios, of "the report covers the gap" against "it covers its own period".
_SHOWN, _SUGGESTED = 7.0, 4.0
_MOST, _DENIED = 5.0, -2.0  # so one report alone shows nothing

_NEIGHBOURS = 14  # reports without a gap, from which the level is judged
_APART = 7  # such reports may lie between two gaps of one reporting schedule
_WAVE_DAYS, _WAVE_SD = 25.0, 1.5  # how freely the logarithm of daily counts curves
_LEAST_SD, _TAILS = 0.07, 8
_BUSY = 3  # cases a period

# The reports; the runs of them that each follow a gap; and the evidence of each run.
_Runs = tuple[np.ndarray, list[np.ndarray], np.ndarray]


def covered_gaps(periods: Periods, unreported: np.ndarray) -> np.ndarray:
    """Which unreported periods the counts show to be covered by the next report."""
    return _covered(unreported, _runs(periods, unreported), needed=_SHOWN)


def doubtful_gaps(periods: Periods, unreported: np.ndarray) -> np.ndarray:
    """Those that seem covered, and those of a lasting schedule that the counts do not explain."""
    reports, runs, evidence = found = _runs(periods, unreported)
    doubtful = _covered(unreported, found, needed=_SUGGESTED)
    for run, weight in zip(runs, evidence, strict=True):
        span, sizes = slice(reports[run[0] - 1], reports[run[-1]]), np.diff(reports)[run - 1]
        # The latest reports matter most, and gaps after an unbroken record are a sign already.
        is_latest = len(run) > 1 and run[-1] == len(reports) - 1
        is_new = not unreported[max(span.start - _NEIGHBOURS, 0) : span.start].any()
        is_regular = len(run) > 2 and np.all(sizes[2:] == sizes[:-2]) and sizes.max() > 2
        is_busy = (len(run) > 5 or is_regular) and np.median(periods.count[reports[run]]) >= 10
        # Zeros amid large counts are wrong even where no report makes up for them.
        is_open = weight > _DENIED or np.any(periods.count[span] == 0)
        if (is_latest and weight > (0 if is_new else _SUGGESTED / 2)) or (is_busy and is_open):
            doubtful[span] = True
    return doubtful & unreported


def first_reach(days: np.ndarray) -> tuple[int, bool]:
    """The days that a first report would cover on the schedule of those after it, and whether
    that repeats. `days` are those of the reports, two or more, counted from the first."""
    gaps = np.diff(days)
    weeks_later = gaps[np.isin(days[1:], (7, 14))]
    alike = weeks_later if 7 in days else gaps[:2]
    return int(alike[0]), len(alike) == 2 and alike[0] == alike[1]


def _covered(unreported: np.ndarray, found: _Runs, needed: float) -> np.ndarray:
    reports, runs, evidence = found
    covered = np.zeros(len(unreported), dtype=bool)
    for stretch in _stretches(runs, evidence):
        if evidence[stretch].sum() >= needed and sum(len(runs[k]) for k in stretch) > 1:
            for run in (runs[k] for k in stretch if evidence[k] > _DENIED):
                covered[reports[run[0] - 1] : reports[run[-1]]] = True
    return covered & unreported


def _runs(periods: Periods, unreported: np.ndarray) -> _Runs:
    reports = np.flatnonzero(~unreported)
    late = np.flatnonzero(np.diff(reports) > 1) + 1
    if not late.size:
        return reports, [], np.empty(0)
    runs = np.split(late, np.flatnonzero(np.diff(late) > 1) + 1)
    reported = periods.only(reports)
    reach = np.diff(reported.end.astype(float), prepend=np.nan)
    # Deep in a run the level may have moved, so only the reports at its ends have a say.
    edges = [run[:2] for run in runs if run[0] > 1]
    edges += [run[-2:] for run in runs if run[-1] < len(reports) - 1]
    judged, evidence = late[np.isin(late, np.concatenate([[], *edges]))], np.zeros(len(reports))
    evidence[judged] = _evidence(reported, reach, judged)
    # Among small counts zeros are natural, and so is a cluster after them.
    is_small = reported.count * reported.lengths < _BUSY * reach
    is_natural = (periods.count[reports - 1] == 0) & is_small
    evidence[is_natural] = evidence[is_natural].clip(max=0)
    return reports, runs, np.array([evidence[run].sum() for run in runs])


def _evidence(reported: Periods, reach: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """For each judged report, against a Gaussian process through the log rates of plain ones."""
    last, own, count = reported.end.astype(float), reported.lengths, reported.count
    if len(plain := np.flatnonzero((reach == own) & (count >= 0))) <= 2:
        return np.zeros(len(judged))
    size, cases = min(_NEIGHBOURS, len(plain)), count.clip(0) + 0.5
    opens = (np.searchsorted(plain, judged) - size // 2).clip(0, len(plain) - size)
    near = plain[opens[:, None] + np.arange(size)]
    level, day = np.log(cases / own)[near], (last - own / 2)[near]
    centre, poisson = level.mean(axis=1), 1 / cases[near]
    extra_variance = (np.diff(level).var(axis=1) / 2 - poisson.mean(axis=1)).clip(_LEAST_SD**2)
    scale = _WAVE_DAYS * np.sqrt(np.median(own[plain]))  # slower series have slower waves

    def kernel(apart: np.ndarray) -> np.ndarray:
        return _WAVE_SD**2 * np.exp(-((apart / scale) ** 2) / 2)

    noise = (poisson + extra_variance[:, None])[:, None] * np.eye(size)
    among = kernel(day[:, None] - day[..., None]) + noise

    def log_density(days: np.ndarray) -> np.ndarray:
        between = kernel(day - (last[judged] - days / 2)[:, None])
        weights = np.linalg.solve(among, between[..., None])[..., 0]
        expected = centre + np.sum(weights * (level - centre[:, None]), axis=1) + np.log(days)
        explained = np.sum(weights * between, axis=1)
        variance = _WAVE_SD**2 - explained + extra_variance + 1 / cases[judged]
        surprise = (np.log(cases[judged]) - expected) ** 2 / variance
        return -(np.log(variance) + (_TAILS + 1) * np.log1p(surprise / _TAILS)) / 2

    ratio = log_density(reach[judged]) - log_density(own[judged])
    return np.where(count[judged] < 0, 0, ratio.clip(-_MOST, _MOST))


def _stretches(runs: list[np.ndarray], evidence: np.ndarray) -> Iterator[np.ndarray]:
    """Runs near each other, as far as their evidence adds up to the most."""
    first = 0
    while first < len(runs):
        best, total, most = first, evidence[first], evidence[first]
        for k in range(first + 1, len(runs)):
            if total <= 0 or runs[k][0] - runs[k - 1][-1] > _APART + 1:
                break
            total += evidence[k]
            if total > most:
                best, most = k, total
        yield np.arange(first, best + 1)
        first = best + 1

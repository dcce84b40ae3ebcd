"""A fit to a line list whose unknown times are sampled along with the rates."""

import math
from collections import Counter
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd

from epibayes.engine.backends import embedded
from epibayes.errors import EpibayesError
from epibayes.inference.convergence import check_mixing
from epibayes.inference.counting_process.posterior import Fields, fit_fields
from epibayes.inference.events.calendar import Calendar
from epibayes.inference.events.chain import Chain, Rates
from epibayes.inference.events.delays import Delays
from epibayes.inference.events.kernels.layout import Outbreak
from epibayes.inference.events.kernels.sweeps import Draws
from epibayes.inference.events.line_list import LineList
from epibayes.inference.events.sir_structure import Sir
from epibayes.inference.request import Request
from epibayes.machine import cores
from epibayes.model.expression import Expression, names_in
from epibayes.model.phased_model import PhasedModel
from epibayes.progress import Progress
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.series.case_times import INFECTION, ONSET, REMOVAL, REPORT, Records
from epibayes.simulation.observing import delayed
from epibayes.spelling import option

_WARMUP = (50, 100, 200)  # sweeps, with a tuning after each
_DRAWS = 1000
_AMPLE_ESS = 600  # what a longer run aims for; R-hat needs more than the checks' 400
_MOST_THIN = 256
_MOST_WORK = 400_000_000  # updates in one run of a chain, at the default draws: some minutes
_SLICE = 200_000  # updates between two looks at Ctrl-C


def fit_augmented(request: Request, cases: LineList) -> Fit:
    if request.engine != "embedded":
        raise EpibayesError(f"Unknown times are sampled without Stan. Omit {option('engine')}.")
    records, data, sir, delays = request.data.records, cases.outbreak, cases.sir, cases.delays
    start, end = data.edges
    first = data.known.seen.min() if data.untouched < np.inf else start
    calendar = Calendar(request, sir.model, first, first - start)
    phased, phases = calendar.phased, range(len(calendar.phases))
    edges = np.array([start, *(calendar.first + calendar.phases.offsets[1:-1]), end])
    for phase, (begins, ends) in enumerate(pairwise(edges)):
        if not np.any((data.known.earliest < ends) & (data.known.gone_by > begins)):
            raise calendar.phases.without_data(phase, "nobody is infectious")
    rates = [rate for phase in phases for rate in _rates_in_phase(phased, sir, phase)]
    run, found = _sample(request, data._replace(edges=edges), phased, rates)
    found["settings"] |= {"incubation": delays.incubation, "delay": delays.delay}

    kind = Counter(delays.kind[cases.rows]).most_common(1)[0][0] if cases.rows.any() else INFECTION
    times = records.times.get(kind, np.full(len(cases.rows), np.nan))[cases.rows]
    days = np.floor(times[~np.isnan(times)]).astype(int) - calendar.first
    counts = np.bincount(days.clip(0, len(calendar.dates) - 1), minlength=len(calendar.dates))
    before = calendar.first - int(start)  # the days that the sampler has and the calendar lacks
    found["expected"] = _expected(run, delays, kind, end - start)[..., before:]
    found["tables"] = {"infections": _infections(run, calendar, before)}
    # These rates are linear in the infectious, so R(t) depends on the susceptible alone.
    infected = (run.infections.cumsum(axis=-1) - run.infections / 2)[..., before:]
    people = sir.state(data.susceptible - infected, np.zeros(1))
    _describe_unseen(records, cases, run)
    found |= {"remarks": (*cases.remarks, f"The curve is of {kind}s."), "warnings": cases.warnings}
    return calendar.as_fit(counts, people, **found, sample_stats={"unreported": run.unlisted})


def _sample(
    request: Request, data: Outbreak, phased: PhasedModel, rates: Rates
) -> tuple[Draws, Fields]:
    """A run that fails the checks becomes the warm-up of one with more sweeps for each draw.

    Gives the draws, by chain and draw, and a Fit's `checks` with what `fit_fields` gives.
    """
    chains, draws, bar = request.chains, request.draws or _DRAWS, request.progress
    streams = np.random.default_rng([request.seed, 2]).spawn(chains)
    priors, places = phased.priors, np.linspace(0, 1, chains)
    every = [Chain(data, phased, rates, *own) for own in zip(places, streams, strict=True)]
    with ThreadPoolExecutor(min(cores(), chains)) as pool:
        for length in _WARMUP:
            _run(pool, every, length, 1, "warming up", bar)
            for chain in every:
                chain.adapt()
        thin, warmup = 1, sum(_WARMUP)
        while True:
            stage = f"sampling, {thin} times as long" if thin > 1 else "sampling"
            _run(pool, every, draws, thin, stage, bar)
            points = np.stack([chain.draws.points for chain in every])
            values = {n: p.constrain(points[..., k]) for k, (n, p) in enumerate(priors.items())}
            checks = check_mixing(embedded.mixing(values))
            most = min(_MOST_THIN, _MOST_WORK // (_DRAWS * max(chain.work for chain in every)))
            is_hopeless = chains * draws < _AMPLE_ESS or most < 2 * thin
            if is_hopeless or all(check.passed for check in checks):
                break
            ess = np.nan_to_num(min(check.value for check in checks if "ESS" in check.name), nan=1)
            warmup += draws * thin
            thin = min(thin * int(np.clip(math.ceil(_AMPLE_ESS / max(ess, 1)), 2, 8)), most)
            for chain in every:
                chain.adapt()
    settings = {"engine": "augmentation", "chains": chains, "draws": draws}
    found = fit_fields(request, phased, values, settings | {"warmup": warmup, "thin": thin})
    stacked = map(np.stack, zip(*(chain.draws for chain in every), strict=True))
    return Draws(*stacked), found | {"checks": tuple(checks)}


def _run(
    pool: Executor, every: list[Chain], draws: int, thin: int, stage: str, bar: Progress
) -> None:
    total, done = draws * thin, 0
    bar.stage(stage, total)
    for chain in every:
        chain.begin(draws, thin)
    while done < total:
        last = min(done + max(_SLICE // max(chain.work for chain in every), 1), total)
        for job in [pool.submit(chain.advance, done, last) for chain in every]:
            job.result()
        done = last
        bar.reach(done)


def _rates_in_phase(phased: PhasedModel, sir: Sir, phase: int) -> list[Expression]:
    """Those of `Sir.rates`, in terms of the free parameters' labels."""
    for name in {each.rate for each in phased.time_varying} & {*names_in(sir.removal)}:
        raise EpibayesError(
            f"{name} differs by phase but also sets the rate of removal, which cannot.\n"
            "Call the rate of transmission beta, or use the poisson or least-squares method."
        )
    typical = {label: prior.quantile(0.9) for label, prior in phased.priors.items()}
    sir.check_rates(phased.in_phase(typical, phase))
    return sir.rates(phased.in_phase({label: label for label in phased.priors}, phase))


def _expected(run: Draws, delays: Delays, kind: str, days: float) -> np.ndarray:
    """The listed cases that each day's rate of infection leads one to expect, by their `kind`."""
    size = run.expected.shape[-1]
    if not delays.before(kind)[0]:
        return run.expected
    lags = delayed(np.eye(1, size)[0], delays.before(kind), 1.0, np.random.default_rng(0))
    spectrum = np.fft.rfft(lags, 2 * size)
    seen = [np.fft.irfft(np.fft.rfft(each, 2 * size) * spectrum)[:, :size] for each in run.expected]
    share = np.clip(days - np.arange(size), 0, 1)  # the last day may be cut short
    if kind == ONSET and delays.listed_at == REPORT and delays.delay:
        share *= -np.expm1(-(days - np.arange(size) - share / 2) / delays.delay)
    return np.maximum(seen, 0) * share


def _infections(run: Draws, calendar: Calendar, before: int) -> pd.DataFrame:
    """Each day's true infections, listed or not, from the first on which there may be any."""
    lower, upper = np.quantile(run.infections, INTERVAL, axis=(0, 1))
    dates = calendar.dates[0] + (np.arange(len(lower)) - before).astype("timedelta64[D]")
    mean = run.infections.mean(axis=(0, 1))
    table = pd.DataFrame({"date": dates, "mean": mean, "lower": lower, "upper": upper})
    return table[min(before, int((upper > 0).argmax())) :].reset_index(drop=True)


def _describe_unseen(records: Records, cases: LineList, run: Draws) -> None:
    """Adds to the list's remarks and warnings."""
    remarks, sir = cases.remarks, cases.sir
    if REMOVAL not in records.times:
        remark = "Removals are not recorded, and are sampled"
        if free := [name for name in names_in(sir.removal) if name in sir.model.priors]:
            remark += f": {free[0]} rests on its prior and on the shape of the outbreak"
        remarks.append(f"{remark}.")
    lower, upper = np.quantile(run.unlisted, INTERVAL)
    if upper:
        count = f"{lower:,.0f} to {upper:,.0f} more (95% interval)"
        remarks.append(f"At the end, {count} were infected but not yet listed.")
    if cases.blank.sum() > run.unlisted.max():
        cases.warnings.append(
            f"Rows without a time are left out ({records.some(cases.blank)}), as not reported by "
            f"the end, but the delays explain at most {run.unlisted.max():,} of them. Fill them "
            f"in, or give {option('initial')} for those infected before time 0."
        )
    elif cases.blank.any():
        remarks.append(f"Rows without a time ({records.some(cases.blank)}) count as not listed.")

"""A fit to a line list whose unknown times are sampled along with the rates."""

from collections import Counter

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.inference.counting_process.posterior import fields_from_draws
from epibayes.inference.events.calendar import Calendar, calendar_of
from epibayes.inference.events.delays import Delays
from epibayes.inference.events.kernels.layout import Outbreak
from epibayes.inference.events.line_list import LineList
from epibayes.inference.events.sampling import Run, sample
from epibayes.inference.events.sir_structure import Sir
from epibayes.inference.phase_priors import phased_model
from epibayes.inference.request import Request
from epibayes.inference.state_tables import daily_series
from epibayes.model.compartments.declaration import Model
from epibayes.model.expression import Expression, names_in
from epibayes.model.phased_model import PhasedModel
from epibayes.results.draws import INTERVAL
from epibayes.results.effective_r import transmission_tables
from epibayes.results.fit import Fit
from epibayes.series.case_times import INFECTION, ONSET, REMOVAL, REPORT
from epibayes.simulation.observing import delayed
from epibayes.spelling import option


def fit_augmented(request: Request, model: Model, sir: Sir, delays: Delays, cases: LineList) -> Fit:
    if request.engine != "embedded":
        raise EpibayesError(
            f"Unknown times are sampled without Stan. Leave {option('engine')} out."
        )
    records, data = request.data.records, cases.outbreak
    start, end = data.edges
    first = data.known.seen.min() if data.untouched < np.inf else start
    calendar = calendar_of(request, first, first - start)
    data = data._replace(edges=np.array([start, *calendar.changes, end]))
    _check_phases(data, calendar)

    phased, phases = phased_model(request, model, calendar.phases), len(calendar.phases)
    rates = [rate for phase in range(phases) for rate in _rates_in_phase(phased, sir, phase)]
    run = sample(data, phased.priors, rates, model.has_imports, request)

    kind = Counter(delays.kind[cases.rows]).most_common(1)[0][0] if cases.rows.any() else INFECTION
    times = records.times.get(kind, np.full(len(cases.rows), np.nan))[cases.rows]
    counts = np.bincount(calendar.day_of(times[~np.isnan(times)]), minlength=len(calendar.dates))
    before = calendar.first - int(start)  # the days that the sampler has and the calendar lacks
    expected = _expected(run, delays, kind, end - start)[..., before:]
    # These rates are linear in the infectious, so R(t) depends on the susceptible alone.
    infected = (run.infections.cumsum(axis=-1) - run.infections / 2)[..., before:]
    values = sir.state(data.susceptible - infected, np.zeros(1))
    values |= phased.by_phase(run.parameters, calendar.phase)
    tables = {"infections": _infections(run, calendar, before)} | calendar.phase_table(counts)
    tables |= transmission_tables(model, calendar.dates, values, sir.population)
    remarks, warnings = _about_the_unseen(request, model, sir, cases, run)
    settings = {"engine": "augmentation", "chains": request.chains, "draws": expected.shape[1]}
    settings |= {"warmup": run.warmup, "thin": run.thin}
    settings |= {"incubation": delays.incubation, "delay": delays.delay}
    return Fit(
        **fields_from_draws(request, phased, run.parameters, phases, settings),
        cases=daily_series(request.data, calendar.dates, counts),
        expected=expected,
        predicted=np.random.default_rng([request.seed, 1]).poisson(expected),
        sample_stats={"unreported": run.unlisted},
        checks=run.checks,
        warnings=(*cases.warnings, *warnings),
        tables=tables,
        remarks=(*cases.remarks, *remarks, f"The curve is of {kind}s.", *calendar.remarks),
    )


def _rates_in_phase(phased: PhasedModel, sir: Sir, phase: int) -> list[Expression]:
    """Those of `Sir.rates`, in terms of the free parameters' labels."""
    for name in {each.rate for each in phased.time_varying} & {*names_in(sir.removal)}:
        raise EpibayesError(
            f"{name} differs by phase but also sets the rate of removal, which cannot.\n"
            "Call the rate of transmission beta, or use the poisson or least-squares method."
        )
    typical = {label: prior.quantile(0.9) for label, prior in phased.priors.items()}
    sir.check_rates(phased.model, phased.in_phase(typical, phase))
    return sir.rates(phased.in_phase({label: label for label in phased.priors}, phase))


def _check_phases(data: Outbreak, calendar: Calendar) -> None:
    earliest, latest = data.known.earliest, data.known.gone_by
    for phase in range(len(calendar.phases)):
        if not np.any((earliest < data.edges[phase + 1]) & (latest > data.edges[phase])):
            raise calendar.phases.without_data(phase, "nobody is infectious")


def _expected(run: Run, delays: Delays, kind: str, days: float) -> np.ndarray:
    """The listed cases that each day's rate of infection leads one to expect, by their `kind`."""
    size = run.expected.shape[-1]
    if not delays.before(kind)[0]:
        return run.expected
    lags = delayed(np.eye(1, size)[0], delays.before(kind), 1.0, np.random.default_rng(0))
    spectrum = np.fft.rfft(lags, 2 * size)
    seen = np.array(
        [np.fft.irfft(np.fft.rfft(e, 2 * size) * spectrum)[:, :size] for e in run.expected]
    )
    share = np.clip(days - np.arange(size), 0, 1)  # the last day may be cut short
    if kind == ONSET and delays.listed_at == REPORT and delays.delay:
        share *= -np.expm1(-(days - np.arange(size) - share / 2) / delays.delay)
    return np.maximum(seen, 0) * share


def _infections(run: Run, calendar: Calendar, before: int) -> pd.DataFrame:
    """Each day's true infections, listed or not, from the first on which there may be any."""
    lower, upper = np.quantile(run.infections, INTERVAL, axis=(0, 1))
    dates = calendar.dates[0] + (np.arange(len(lower)) - before).astype("timedelta64[D]")
    mean = run.infections.mean(axis=(0, 1))
    table = pd.DataFrame({"date": dates, "mean": mean, "lower": lower, "upper": upper})
    return table[min(before, int((upper > 0).argmax())) :].reset_index(drop=True)


def _about_the_unseen(
    request: Request, model: Model, sir: Sir, cases: LineList, run: Run
) -> tuple[list[str], list[str]]:
    records, remarks, warnings = request.data.records, [], []
    if REMOVAL not in records.times:
        remark = "Removals are not recorded, and are sampled"
        if free := [name for name in names_in(sir.removal) if name in model.priors]:
            remark += f": {free[0]} rests on its prior and on the shape of the outbreak"
        remarks.append(f"{remark}.")
    lower, upper = np.quantile(run.unlisted, INTERVAL)
    if upper:
        remarks.append(
            f"At the end, {lower:,.0f} to {upper:,.0f} more (95% interval) were infected but not "
            "yet listed."
        )
    if cases.blank.sum() > run.unlisted.max():
        warnings.append(
            f"Rows without a time are left out ({records.some(cases.blank)}), as not reported by "
            f"the end, but the delays explain at most {run.unlisted.max():,} of them. Fill them "
            f"in, or give {option('initial')} for those infected before time 0."
        )
    elif cases.blank.any():
        remarks.append(f"Rows without a time ({records.some(cases.blank)}) count as not listed.")
    return remarks, warnings

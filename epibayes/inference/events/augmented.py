"""A fit to a line list whose unknown times are sampled along with the rates."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epibayes.engine.backends import embedded
from epibayes.errors import EpibayesError
from epibayes.inference.convergence import check_mixing
from epibayes.inference.counting_process.posterior import _labels
from epibayes.inference.events.calendar import Calendar, calendar_of
from epibayes.inference.events.kernels.layout import EARLIEST, GONE_BY, SEEN, Outbreak
from epibayes.inference.events.line_list import LineList
from epibayes.inference.events.sampling import Run, sample
from epibayes.inference.events.sir_structure import Sir
from epibayes.inference.events.waits import Waits
from epibayes.inference.request import Request
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.expression import Expression, names_in
from epibayes.model.process import parsed_priors
from epibayes.results.draws import INTERVAL, derived_by_phase
from epibayes.results.fit import Fit
from epibayes.series.case_times import INFECTION, ONSET, REMOVAL, REPORT
from epibayes.simulation.reporting import delayed


def fit_augmented(
    request: Request, model: Model, sir: Sir, waits: Waits, cases: LineList, imports: bool
) -> Fit:
    if request.engine != "embedded":
        raise EpibayesError("Unknown times are sampled without Stan. Leave --engine out.")
    records, data = request.data._records, cases.outbreak
    start, end = data.edges
    first = data.known[:, SEEN].min() if data.untouched < np.inf else start
    calendar = calendar_of(request, first, first - start)
    data = data._replace(edges=np.array([start, *calendar.changes, end]))
    _check_phases(data, calendar)

    labels, phases = _labels(model, len(calendar.phases)), len(calendar.phases)
    priors = {label: prior for k, prior in parsed_priors(model).items() for label in labels[k]}
    rates = [rate for k in range(phases) for rate in sir.rates(_in_phase(model, sir, labels, k))]
    sizes = (request.chains, request.draws)
    run = sample(data, priors, rates, imports, *sizes, request.seed, request.progress)
    draws = run.parameters | derived_by_phase(model, run.parameters, phases, sir.population)
    checks = check_mixing(embedded.mixing(run.parameters))

    kind = Counter(waits.kind[cases.rows]).most_common(1)[0][0] if cases.rows.any() else INFECTION
    times = records.times.get(kind, np.full(len(cases.rows), np.nan))[cases.rows]
    counts = np.bincount(calendar.day_of(times[~np.isnan(times)]), minlength=len(calendar.dates))
    expected = _expected(run, waits, kind, end - start)[..., calendar.first - int(start) :]
    tables = {"infections": _infections(run, calendar, calendar.first - int(start))}
    if phases > 1:
        totals = np.bincount(calendar.phases.of(calendar.dates), counts).astype(int)
        tables["phases"] = calendar.phases.to_frame().assign(cases=totals)
    remarks, warnings = _about_the_unseen(request, model, sir, cases, run)
    settings = {"engine": "augmentation", "chains": request.chains, "draws": expected.shape[1]}
    settings |= {"warmup": run.warmup, "thin": run.thin}
    return Fit(
        model=model,
        cases=calendar.series(request, counts),
        draws=draws,
        expected=expected,
        predicted=np.random.default_rng([request.seed, 1]).poisson(expected),
        sample_stats={"unreported": run.unlisted},
        mixing=embedded.mixing(draws),
        checks=tuple(checks),
        warnings=(*cases.warnings, *warnings, *(c.advice for c in checks if c.advice)),
        settings=request.settings(**settings, incubation=waits.incubation, delay=waits.delay),
        versions=request.versions(),
        tables=tables,
        remarks=(*cases.remarks, *remarks, f"The curve is of {kind}s.", *calendar.remarks),
    )


def _in_phase(
    model: Model, sir: Sir, labels: Mapping[str, list[str]], phase: int
) -> dict[str, Expression]:
    for name in names_in(sir.removal):
        if len(labels.get(name, ())) > 1:
            raise EpibayesError(
                f"{name} differs by phase but also sets the rate of removal, which cannot.\n"
                "Call the rate of transmission beta, or use --method poisson or least-squares."
            )
    return {**model.fixed, **{name: own[min(phase, len(own) - 1)] for name, own in labels.items()}}


def _check_phases(data: Outbreak, calendar: Calendar) -> None:
    earliest, latest = data.known[:, EARLIEST], data.known[:, GONE_BY]
    for phase in range(len(calendar.phases)):
        if not np.any((earliest < data.edges[phase + 1]) & (latest > data.edges[phase])):
            raise calendar.phases.without_data(phase, "nobody is infectious")


def _expected(run: Run, waits: Waits, kind: str, days: float) -> np.ndarray:
    """The listed cases that each day's rate of infection leads one to expect, by their `kind`."""
    size = run.expected.shape[-1]
    if not waits.before(kind)[0]:
        return run.expected
    lags = delayed(np.eye(1, size)[0], waits.before(kind), 1.0, np.random.default_rng(0))
    spectrum = np.fft.rfft(lags, 2 * size)
    seen = np.array(
        [np.fft.irfft(np.fft.rfft(e, 2 * size) * spectrum)[:, :size] for e in run.expected]
    )
    share = np.clip(days - np.arange(size), 0, 1)  # the last day may be cut short
    if kind == ONSET and waits.listed_at == REPORT and waits.delay:
        share *= -np.expm1(-(days - np.arange(size) - share / 2) / waits.delay)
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
    records, remarks, warnings = request.data._records, [], []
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
            f"the end, but the waits explain at most {run.unlisted.max():,} of them. Fill them in, "
            "or give --initial for those infected before time 0."
        )
    elif cases.blank.any():
        remarks.append(f"Rows without a time ({records.some(cases.blank)}) count as not listed.")
    return remarks, warnings

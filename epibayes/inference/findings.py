"""What a fit with a design shows: R(t), the other streams, a nowcast, and what is not known."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epibayes.engine import schedule
from epibayes.engine.backends.sampling import Chains
from epibayes.engine.design import IMMUNE, REPORTED, SEASON, WEEKDAY, Design, Stream, of_stream
from epibayes.engine.designed import DesignedProblem, is_weekday, weekday_factors
from epibayes.engine.streams import label_of
from epibayes.inference.phases import split
from epibayes.model.compartments.flows import generic_values
from epibayes.model.compartments.reproduction import next_generation
from epibayes.model.families import OVERDISPERSION, draw_counts
from epibayes.model.time_varying import season_angle
from epibayes.results.draws import INTERVAL, base_name, derived_by_phase
from epibayes.results.effective_r import effective_r_by_day, transmission_table
from epibayes.results.trajectories import by_period, events_of, replay, reports_of, some_draws
from epibayes.series.cases import DAY, usable
from epibayes.series.quality import data_warnings
from epibayes.simulation.ode import Trajectory
from epibayes.text import rounded

_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_DRAWS, _MOST_DRAW_DAYS = 2000, 300_000  # for the tables
_UNLEARNT = 0.6  # the posterior's spread as a share of the prior's


def design_findings(problem: DesignedProblem, chains: Chains, seed: int) -> dict[str, Any]:
    """The fields of a Fit that depend on the design."""
    design, sampled = problem.design, chains.parameters
    draws = shown_draws(problem, sampled)
    latent = {name: values for name, values in sampled.items() if name not in draws}
    values, daily, course = _replayed(problem, sampled)
    rng = np.random.default_rng([seed, 2])

    tables, dates = {}, design.origin + np.arange(design.days)
    if design.changes:
        days = [design.origin + day for day in design.changes]
        tables["phases"] = split(dates[0] - DAY, dates[-1], days, None, False).to_frame()
    if spread := effective_r_by_day(problem.model, values, daily, course, problem.population):
        tables["transmission"] = transmission_table(dates, *spread)
    reports = [reports_of(design, s, values, events_of(s, course)) for s in design.streams]
    pairs = list(zip(design.streams, reports, strict=True))
    if others := [_stream_table(design, *pair, values, rng) for pair in pairs[1:]]:
        tables["streams"] = pd.concat(others, ignore_index=True)
    if nowcasts := [_nowcast(design, *pair, values, rng) for pair in pairs if pair[0].incomplete]:
        tables["nowcast"] = pd.concat(nowcasts, ignore_index=True)

    warnings = [text for stream in design.streams[1:] for text in _data_warnings(stream)]
    return {
        "design": design,
        "draws": draws,
        "latent": latent,
        "tables": tables,
        "remarks": tuple(_remarks(design, draws)),
        "warnings": warnings + _unlearnt(problem, sampled),
    }


def corrected_transmission(
    problem: DesignedProblem, sampled: Mapping[str, np.ndarray]
) -> pd.DataFrame | None:
    """The table of R(t) for a fit that release 0.1 saved; None if its own is right.

    That release took the slope at no infection, which is right if every rate is linear in the
    infected.
    """
    model, design = problem.model, problem.design
    generic = generic_values(model.parsed_flows, model.compartments)
    slopes = next_generation(model, generic | dict.fromkeys(model.infected, 0.0))
    if np.allclose(next_generation(model, generic), slopes, rtol=1e-9):
        return None
    spread = effective_r_by_day(model, *_replayed(problem, sampled), problem.population)
    return transmission_table(design.origin + np.arange(design.days), *spread) if spread else None


def _replayed(
    problem: DesignedProblem, sampled: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray], Trajectory]:
    """Some of the draws, their rates by day, and their trajectories."""
    days = problem.design.days
    values = some_draws(problem, sampled, int(np.clip(_MOST_DRAW_DAYS // days, 400, _MOST_DRAWS)))
    daily = schedule.daily_rates(problem.design, values, days)
    return values, daily, replay(problem, values, daily, days)


def _data_warnings(stream: Stream) -> list[str]:
    return [f"{stream.name}: {text}" for text in data_warnings(stream.cases, of_stream=True)]


def shown_draws(
    problem: DesignedProblem, sampled: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    design, model = problem.design, problem.model
    draws = {name: sampled[name] for name in problem.declared if not is_weekday(name)}
    shape = next(iter(sampled.values())).shape
    for stream in (stream for stream in design.streams if stream.weekday):
        factors, lead = weekday_factors(stream, sampled), f"{stream.name} " * bool(stream.name)
        draws |= {f"{WEEKDAY}[{lead}{day}]": factors[..., k] for k, day in enumerate(_DAY_NAMES)}
    values = problem.rates(sampled)
    if design.season:
        draws["season_amplitude"] = np.full(shape, np.hypot(*(values[name] for name in SEASON)))
    rates = [*(name for name in model.parameters if name != design.rate), *design.phase_labels]
    rates_drawn = {name: np.full(shape, values[name]) for name in rates if name}
    phases, initial = len(design.changes) + 1, problem.cases.initial
    return draws | derived_by_phase(model, rates_drawn, phases, problem.population, initial)


def _scatter(stream: Stream, values: Mapping[str, Any]) -> np.ndarray | None:
    phi_inv = values.get(of_stream(OVERDISPERSION, stream))
    return None if phi_inv is None else np.reshape(phi_inv, (-1, 1))


def _totals(design: Design, stream: Stream, reports: np.ndarray, so_far: bool) -> np.ndarray:
    if so_far and stream.incomplete:
        reports = reports * schedule.shares_known(design, stream, design.days)
    return by_period(design, stream.cases.observe, stream.cases.start, stream.cases.end, reports)


def _bands(design: Design, stream: Stream, mean: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
    lower, upper = np.quantile(counts, INTERVAL, axis=0)
    about = {"date": stream.cases.end, "series": label_of(design, stream)}
    columns = {"observed": stream.cases.count, "mean": mean.mean(axis=0)}
    return pd.DataFrame(about | columns | {"lower": lower, "upper": upper})


def _stream_table(
    design: Design,
    stream: Stream,
    reports: np.ndarray,
    values: Mapping[str, Any],
    rng: np.random.Generator,
) -> pd.DataFrame:
    expected = _totals(design, stream, reports, so_far=True)
    return _bands(design, stream, expected, draw_counts(expected, _scatter(stream, values), rng))


def _nowcast(
    design: Design,
    stream: Stream,
    reports: np.ndarray,
    values: Mapping[str, Any],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """What has come in, plus the rest. A period that is high so far is likely to stay high."""
    whole, early = (_totals(design, stream, reports, so_far) for so_far in (False, True))
    is_seen = usable(stream.cases)
    seen, early = np.where(is_seen, stream.cases.count, 0), early * is_seen
    rest, phi_inv = np.maximum(whole - early, 0), _scatter(stream, values)
    if phi_inv is not None:
        rest = rest * rng.gamma(1 / phi_inv + seen, 1 / (1 / phi_inv + early))
    is_open = _totals(design, stream, reports, so_far=True).mean(0) < 0.999 * whole.mean(0)
    return _bands(design, stream, seen + rest, seen + rng.poisson(rest))[is_open]


def _remarks(design: Design, draws: Mapping[str, np.ndarray]) -> list[str]:
    remarks = []
    if design.walk or design.effects:
        when = ["in the first week"] * design.walk + ["on average over a year"] * design.season
        when += ["where each covariate is 0"] * (len(design.effects) > 2 * design.season)
        remarks.append(f"{design.rate} and R0 are as {', and '.join(when)}.")
    if all(name in draws for name in SEASON):
        cos, sin = (draws[name].mean() for name in SEASON)
        angle = season_angle(year := design.origin + np.arange(365))
        peak = pd.Timestamp(year[np.argmax(cos * np.cos(angle) + sin * np.sin(angle))])
        remarks.append(f"The season's peak is most likely near {peak.day} {peak:%B}.")
    return remarks


def _unlearnt(problem: DesignedProblem, sampled: Mapping[str, np.ndarray]) -> list[str]:
    """Shares whose posterior is nearly as wide as their prior."""
    warnings = []
    for name, prior in problem.declared.items():
        if base_name(name) in (REPORTED, IMMUNE):
            before, after = prior.quantile(INTERVAL), np.quantile(sampled[name], INTERVAL)
            # On the prior's own scale too: an interval out in its tail is wide, yet learnt.
            kept = min(np.ptp(after) / np.ptp(before), np.std(prior.cdf(sampled[name])) * 12**0.5)
            if kept > _UNLEARNT:
                what = "the share immune" if name == IMMUNE else "the fraction reported"
                was, now = (" to ".join(map(rounded, ends)) for ends in (before, after))
                warnings.append(
                    f"The data cannot identify {what}: the 95% interval of {name} is {now}, and "
                    f"that of its prior {was}, so the estimate depends on the prior. Take it from "
                    "a survey, or add a stream such as deaths."
                )
    return warnings

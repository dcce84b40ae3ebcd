"""One run of a simulation as data: a line list, or counts that have passed through the steps of
model/observation and then noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.linalg import expm

from epibayes.arguments import is_whole, not_negative, whole
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.delays import as_delay
from epibayes.model.families import (
    FAMILIES,
    NEGATIVE_BINOMIAL,
    OVERDISPERSION,
    Poisson,
    check_counted,
    family_of,
)
from epibayes.model.observation import STEPS
from epibayes.model.priors import parse_prior
from epibayes.model.stream import Stream
from epibayes.series.cases import DAY, OBSERVATIONS, CaseSeries
from epibayes.simulation.stochastic.event_log import follow_people
from epibayes.simulation.stochastic.running import Output
from epibayes.spelling import either, option

Kind = Literal["incidence", "prevalence"]
_LAST_DATE = np.datetime64("9999-12-31")
NO_NOISE = "none"


class Observer:
    """One run, in one of the `regions` or in all of them together."""

    def __init__(self, output: Output, regions: Sequence[str], run: int, region: Any) -> None:
        self.output, self.batch, self.model = output, output.batch, output.batch.setting.model
        last = self.batch.runs - 1
        if not is_whole(run) or not 0 <= run <= last:
            raise EpibayesError(f"There is no run {run!r}. They go from 0 to {last}.")
        if region is not None and str(region) not in regions:
            raise unknown("region", region, regions)
        self.regions, self.run, self.region = regions, int(run), region
        self.days = round(self.batch.intervals * self.batch.stepping.every, 12)
        number = 0 if region is None else 1 + regions.index(str(region))
        self.where = slice(number - 1, number) if number else slice(None)
        # A stream of its own for each series, so that the seed decides its noise too.
        self.key = self.run, number

    def _rng(self, *more: int) -> Generator:
        stream = np.random.SeedSequence(self.batch.seed, spawn_key=(*self.key, *more))
        return np.random.default_rng(stream)

    def cases(self, kind: Kind | None, origin: np.datetime64, asked: dict[str, Any]) -> CaseSeries:
        """`asked` has the other arguments of `Simulation.observe`."""
        model, setting, period = self.model, self.batch.setting, asked["period"]
        rows = self._rows_in(period)
        kind, names = self._counted(kind, asked["counts"])
        rng = self._rng(*f"{kind} {names}".encode() if names else ())
        true = self.output.total(kind, names, slice(self.run, self.run + 1))[0, 1:, self.where]
        reports = _reports(true.sum(axis=1), kind, rows, origin, asked, rng)
        starts = origin + np.arange(len(reports)) * period * DAY
        ends = starts + (period - 1) * DAY
        if ends[-1] > _LAST_DATE:
            raise EpibayesError(f"The dates would pass {_LAST_DATE}. Choose an earlier start.")
        first = self.output.states[1:, self.run, 0, self.where].sum(axis=1).tolist()
        people = zip(model.compartments[1:], first, strict=True)
        initial = {name: count for name, count in people if count or name in model.infected}
        place = f" in {self.region}" if self.region else ""
        size = setting.populations[self.where].sum()
        title = f"simulated {'+'.join(names) or model.name}{place}"
        labels: dict[str, Any] = {"observe": kind, "initial": initial, "name": title}
        expected = CaseSeries(starts, ends, reports, population=size, **labels)
        by_run = setting.phi_inv
        usual = None if by_run is None else by_run[self.run % len(by_run), self.where].mean()
        stream = Stream(expected, names, of=asked["of"])
        drawn = _with_noise(stream, asked["noise"], asked["phi_inv"], usual, rng)
        return replace(expected, count=drawn)

    def line_list(self, events: pd.DataFrame, incubation: float, delay: Any) -> pd.DataFrame:
        (first, last), rng = events["run"].searchsorted([self.run, self.run + 1]), self._rng()
        table = follow_people(self.output, self.regions, self.run, events.iloc[first:last], rng)
        table["onset"] += rng.exponential(not_negative("incubation", incubation), len(table))
        if isinstance(delay := _number_in(delay), str):
            waits = parse_prior("delay", as_delay("delay", delay)).quantile(rng.random(len(table)))
        else:
            waits = rng.exponential(not_negative("delay", delay), len(table))
        table.insert(4, "report", table["onset"] + waits)
        for name in ("onset", "report"):
            table[name] = table[name].where(table[name] <= self.days)
        return table.rename_axis("case").drop(columns=[] if self.regions else "region")

    def _counted(self, kind: Kind | None, counts: Any) -> tuple[Kind, list[str]]:
        """The kind of series, and the names of what it counts if that is not the model's own."""
        if kind is not None and kind not in OBSERVATIONS:
            raise unknown("kind of observation", kind, OBSERVATIONS)
        if counts is None:
            return kind or "incidence", []
        model = self.model
        given = [str(name) for name in (counts if np.ndim(counts) else [counts])]
        stages = [stage for name in given for stage in model.stages_of(name)]
        if kind != "prevalence" and given and set(given) <= set(model.flows):
            return "incidence", [name for name in model.flows if name in given]
        if kind != "incidence" and stages and set(stages) <= set(model.compartments):
            return "prevalence", [name for name in model.compartments if name in stages]
        every = [*model.flows, *model.compartments]
        for name in (name for name in stages if name not in every):
            raise unknown(f"flow or compartment of {model.name}:", name, every)
        raise EpibayesError(
            f"Cannot count {listed(given) or 'nothing'}{f' as {kind}' if kind else ''}.\n"
            "A series counts either flows, as incidence, or compartments, as prevalence."
        )

    def _rows_in(self, period: int) -> int:
        every = self.batch.stepping.every
        rows = round(whole("The period", period, 1, int(self.days), "days") / every)
        if abs(rows * every - period) > 1e-9:
            raise EpibayesError(
                f"Rows {every:g} days apart do not make periods of {period}.\n"
                f"Simulate with {option('every', 1)}, or choose another period."
            )
        return rows


def _reports(
    true: np.ndarray, kind: str, rows: int, origin: np.datetime64, asked: dict, rng: Generator
) -> np.ndarray:
    """For each whole period of so many `rows`, from the true count of each row."""
    waits, period = [not_negative("incubation", asked["incubation"])], asked["period"]
    # An exponential delay is drawn together with the incubation, and needs no whole days.
    if not isinstance(mean := _number_in(asked["delay"]), str | None):
        waits, asked = [*waits, not_negative("delay", mean)], {**asked, "delay": None}
    periods = len(true) // rows
    made = (s.for_simulation(asked[s.argument], origin, periods * period) for s in STEPS.values())
    steps = dict(filter(None, made))
    if kind == "prevalence" and (any(waits) or any(step.needs_events for step in steps)):
        raise EpibayesError("Delays apply to new cases. Observe incidence instead.")
    by_day = [step.argument for step in steps if step.needs_days]
    if by_day and rows % period:
        remedy = f"Simulate with {option('every', 1)}."
        raise EpibayesError(f"{by_day[0]} needs each day's count.\n{remedy}")

    def gathered(counts: np.ndarray, groups: int) -> np.ndarray:
        counts = counts.reshape(groups, -1)
        return counts.sum(axis=1) if kind == "incidence" else counts[:, -1]

    reports = delayed(true, waits, period / rows, rng) if any(waits) else true
    reports = gathered(reports[: periods * rows], periods * period if by_day else periods)
    for step, values in steps.items():
        reports = step.draw(reports, values, rng)
    return gathered(reports, periods)


def _with_noise(
    stream: Stream, noise: Any, phi_inv: Any, usual: float | None, rng: Generator
) -> np.ndarray:
    """Around the expected reports in `stream`. `usual` is the simulation's own `phi_inv`."""
    if noise not in (None, NO_NOISE, *FAMILIES):
        raise unknown("noise", noise, (*FAMILIES, NO_NOISE))
    stream = stream if noise == NO_NOISE else replace(stream, noise=noise)
    asked = family_of(stream, NEGATIVE_BINOMIAL)
    check_counted(asked, stream)
    kind, family = asked.kind, asked.for_stream(stream)
    phi_inv = None if phi_inv is None else not_negative(OVERDISPERSION, phi_inv)
    if noise != NO_NOISE and OVERDISPERSION in [each.name for each in family.parameters()]:
        phi_inv = usual if phi_inv is None else phi_inv
        if noise and phi_inv is None:
            example = either(command_line="--set phi_inv=0.1", python="phi_inv=0.1")
            raise EpibayesError(f"{noise} noise needs a value, as in {example}.")
    elif phi_inv:
        raise EpibayesError(f"The noise {noise or kind!r} has no phi_inv. Leave one of them out.")
    if kind == NEGATIVE_BINOMIAL and not phi_inv:
        family = Poisson()
    expected = family.expected(stream.cases.count)
    if noise == NO_NOISE:
        return family.with_gaps(np.round(expected))
    return family.with_gaps(family.draw(expected, {OVERDISPERSION: phi_inv}, rng))


def _number_in(given: Any) -> Any:
    try:
        return float(given) if isinstance(given, str) else given
    except ValueError:
        return given


def delayed(counts: np.ndarray, means: Sequence[float], every: float, rng: Generator) -> np.ndarray:
    """The counts after each person has waited an exponential time of each mean, in turn.

    People arrive evenly within an interval. Whole people wait at random; fractions are spread.
    """
    rates = np.array([every / mean for mean in means if mean > 1e-9 * every])
    size = len(rates) + 1  # the waits, and then the report
    waiting = np.diag(np.append(-rates, 0.0)) + np.diag(rates, 1)
    # The upper right block of this exponential is the mean of exp(waiting s) over the interval.
    blocks = expm(np.block([[waiting, np.eye(size)], [np.zeros((size, 2 * size))]]))
    chances = np.clip(np.vstack([blocks[: size - 1, :size], blocks[0, size:]]), 0, None)
    chances /= chances.sum(axis=1, keepdims=True)

    people, reported = np.zeros(size, counts.dtype), np.zeros_like(counts)
    in_people = counts.dtype.kind == "i"
    for k, count in enumerate(counts):
        people[-1] = count
        people = rng.multinomial(people, chances).sum(axis=0) if in_people else people @ chances
        reported[k] = people[-1]
    return reported

"""The observation chain: from what happens on each day to the counts that are reported.

Each step has a NumPy form and a Stan form. In the NumPy forms days are on the last axis, from
time 0, and `values` have draws on the axes before it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from epibayes.arguments import is_number
from epibayes.errors import EpibayesError
from epibayes.model.delays import as_delay, delay_weights, share_known
from epibayes.model.families import Family
from epibayes.model.parameters import Parameter, StanForm, label_of
from epibayes.model.stream import Stream
from epibayes.model.time_varying import WEEK, Values, along_days
from epibayes.series.cases import CaseSeries, period_name, usable
from epibayes.spelling import option

REPORTED, WEEKDAY = "reported", "weekday"
DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Six directions of length 1 in which seven log multipliers can move while their sum stays 0.
WEEKDAY_BASIS = np.column_stack(
    [f(2 * np.pi * k * np.arange(7) / 7) / 3.5**0.5 for k in (1, 2, 3) for f in (np.cos, np.sin)]
)
_MONDAY = np.datetime64("2000-01-03")
_FEWEST_FOR_WEEKDAYS = 14
StepWithValues = tuple["Step", Values] | None


@dataclass(frozen=True)
class Step(ABC):
    kind: ClassVar[str]  # its name in a saved fit
    argument: ClassVar[str]  # of `Simulation.observe`
    needs_events: ClassVar[bool] = False  # it makes no sense of current cases
    needs_days: ClassVar[bool] = True  # it cannot be applied to a period's total

    @classmethod
    @abstractmethod
    def asked_by(cls, stream: Stream, origin: np.datetime64, opening: int) -> Self | None:
        """The step, if the stream's options call for it. `opening` is as in Delay."""

    @classmethod
    @abstractmethod
    def for_simulation(cls, given: Any, origin: np.datetime64, days: int) -> StepWithValues:
        """The step and its values, if what is `given` for its `argument` calls for it."""

    def parameters(self) -> list[Parameter]:
        """With their default priors."""
        return []

    def derived(self, values: Values) -> dict[Parameter, Any]:
        return {}

    @abstractmethod
    def apply(self, daily: np.ndarray, values: Values) -> np.ndarray: ...

    def draw(self, daily: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
        """For one simulated run, in which whole people may each fare differently."""
        return self.apply(daily, values)

    @abstractmethod
    def stan(self, days: int) -> StanForm:
        """The same, of the vector {daily}."""


@dataclass(frozen=True)
class Delay(Step):
    """From an event to its report. Before time 0 the events are taken to have grown as they do
    over the first `opening` days; with an `opening` of 0 there were none."""

    kind, argument, needs_events = "delay", "delay", True

    distribution: str
    opening: int = 0

    @classmethod
    def asked_by(cls, stream: Stream, origin: np.datetime64, opening: int) -> Self | None:
        distribution = as_delay(option("delay"), stream.delay)
        return cls(distribution, opening) if distribution else None

    @classmethod
    def for_simulation(cls, given: Any, origin: np.datetime64, days: int) -> StepWithValues:
        distribution = as_delay(cls.argument, given)
        return (cls(distribution), {}) if distribution else None

    @property
    def weights(self) -> np.ndarray:
        return delay_weights(self.distribution)

    def apply(self, daily: np.ndarray, values: Values) -> np.ndarray:
        weights, days = self.weights, daily.shape[-1]
        lags = len(weights) - 1
        earlier = np.zeros((*daily.shape[:-1], lags))
        if self.opening:
            first, later = (daily[..., [day]] + 1e-100 for day in (0, self.opening - 1))
            earlier = first * (later / first) ** (np.arange(-lags, 0) / (self.opening - 1))
        events, reports = np.concatenate([earlier, daily], axis=-1), np.zeros(daily.shape)
        for lag, weight in enumerate(weights):
            reports += weight * events[..., lags - lag : lags - lag + days]
        return reports

    def draw(self, daily: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
        if daily.dtype.kind != "i":
            return self.apply(daily, values)
        delayed = rng.multinomial(daily, self.weights)
        arrival = np.indices(delayed.shape).sum(axis=0)
        return np.bincount(arrival.ravel(), delayed.ravel())[: len(daily)]

    def stan(self, days: int) -> StanForm:
        data: dict[str, Any] = {"delay": self.weights, "opening": min(self.opening, days)}
        return StanForm("with_delay({daily}, {delay}, {opening})", {}, data, "with_delay")


@dataclass(frozen=True)
class Weekday(Step):
    """A multiplier for each day of the week, with a mean of 1. `first` is day 0's: 0 is Monday."""

    kind, argument = "weekday", WEEKDAY

    stream: str
    first: int

    @classmethod
    def asked_by(cls, stream: Stream, origin: np.datetime64, opening: int) -> Self | None:
        if not stream.weekday:
            return None
        cases = stream.cases
        is_short = (cases.end - cases.start).astype(int) < WEEK - 1
        if np.sum(usable(cases) & is_short) < _FEWEST_FOR_WEEKDAYS:
            raise EpibayesError(
                f"Weekday effects need {_FEWEST_FOR_WEEKDAYS} or more counts of single days, and "
                f"{cases.name} has {len(cases)} {period_name(cases)}s.\n"
                f"Leave {option('weekday', True)} out."
            )
        return cls(stream.name, weekday_of(origin))

    @classmethod
    def for_simulation(cls, given: Any, origin: np.datetime64, days: int) -> StepWithValues:
        if given is None:
            return None
        try:
            factors = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
        except (TypeError, ValueError):
            factors = np.zeros(0)
        if factors.shape != (WEEK,) or not (np.all(factors >= 0) and 0 < factors.sum() < np.inf):
            raise EpibayesError(
                "weekday must be seven multipliers from Monday, none below 0, as in "
                f"{option(WEEKDAY, '1.2,1.1,1,1,1,0.8,0.6')}; found {given!r}."
            )
        step, factors = cls("", weekday_of(origin)), factors / factors.mean()
        return step, {each.label: factors[day] for day, each in enumerate(step.multipliers)}

    @property
    def multipliers(self) -> list[Parameter]:
        """From Monday."""
        return [Parameter(WEEKDAY, (f"{self.stream} {day}".lstrip(),)) for day in DAY_NAMES]

    def parameters(self) -> list[Parameter]:
        group = label_of(WEEKDAY, self.stream)
        shared = Parameter(WEEKDAY, (), "real", group, is_shown=False, prior_text="normal(0, 1)")
        return [replace(shared, index=(self.stream, f"contrast {k}")) for k in range(1, WEEK)]

    def derived(self, values: Values) -> dict[Parameter, Any]:
        contrasts = np.stack([values[each.label] for each in self.parameters()], axis=-1)
        factors = np.exp(contrasts @ WEEKDAY_BASIS.T)
        factors /= factors.mean(axis=-1, keepdims=True)
        return {each: factors[..., day] for day, each in enumerate(self.multipliers)}

    def apply(self, daily: np.ndarray, values: Values) -> np.ndarray:
        factors = np.stack([values[each.label] for each in self.multipliers], axis=-1)
        return daily * factors[..., self._weekdays(daily.shape[-1])]

    def stan(self, days: int) -> StanForm:
        code = "with_weekdays({daily}, {weekday_basis} * {contrasts}, {day_of_week})"
        contrasts = [each.label for each in self.parameters()]
        data = {"weekday_basis": WEEKDAY_BASIS, "day_of_week": self._weekdays(days) + 1}
        return StanForm(code, {"contrasts": contrasts}, data, "with_weekdays")

    def _weekdays(self, days: int) -> np.ndarray:
        return (self.first + np.arange(days)) % WEEK


@dataclass(frozen=True)
class Ascertainment(Step):
    """Only a share of the events is ever reported."""

    kind, argument, needs_days = "ascertainment", REPORTED, False

    stream: str

    @classmethod
    def asked_by(cls, stream: Stream, origin: np.datetime64, opening: int) -> Self | None:
        return None if stream.reported is None else cls(stream.name)

    @classmethod
    def for_simulation(cls, given: Any, origin: np.datetime64, days: int) -> StepWithValues:
        if not is_number(given) or not 0 < given <= 1:
            raise EpibayesError(f"reported is a fraction, as 0.3 for 30%; found {given!r}.")
        return cls(""), {REPORTED: given}

    @property
    def label(self) -> str:
        return label_of(REPORTED, self.stream)

    def parameters(self) -> list[Parameter]:
        return [Parameter(REPORTED, (self.stream,), "share")]

    def apply(self, daily: np.ndarray, values: Values) -> np.ndarray:
        return along_days(values[self.label]) * daily

    def stan(self, days: int) -> StanForm:
        return StanForm("{reported} * {daily}", {"reported": self.label})


@dataclass(frozen=True)
class RightTruncation(Step):
    """Reports take time to reach the data, so at the end of day `today` the latest are short."""

    kind, argument, needs_events = "right truncation", "incomplete", True

    distribution: str
    today: int

    @classmethod
    def asked_by(cls, stream: Stream, origin: np.datetime64, opening: int) -> Self | None:
        distribution = as_delay(option("incomplete"), stream.incomplete)
        today = (stream.cases.end[usable(stream.cases)][-1] - origin).astype(int)
        return cls(distribution, int(today)) if distribution else None

    @classmethod
    def for_simulation(cls, given: Any, origin: np.datetime64, days: int) -> StepWithValues:
        distribution = as_delay(cls.argument, given)
        return (cls(distribution, days - 1), {}) if distribution else None

    def known(self, days: int) -> np.ndarray:
        """The share of each day's reports that has come in."""
        return share_known(self.distribution, np.maximum(self.today - np.arange(days), 0))

    def apply(self, daily: np.ndarray, values: Values) -> np.ndarray:
        return daily * self.known(daily.shape[-1])

    def stan(self, days: int) -> StanForm:
        return StanForm("{daily} .* {share_known}", data={"share_known": self.known(days)})


# In the order in which they apply.
STEPS = {each.kind: each for each in (Delay, Weekday, Ascertainment, RightTruncation)}
AnyStep = TypeVar("AnyStep", bound=Step)


@dataclass(frozen=True, eq=False)
class Observation:
    """One series of counts, and how the process makes it.

    Attributes:
        name: as in 'phi_inv[NAME]'; empty for a fit's first series.
        counts: the flows whose total it counts, or the compartments whose people it counts.
        origin: the date of day 0.
    """

    name: str
    cases: CaseSeries
    counts: tuple[str, ...]
    steps: tuple[Step, ...]
    family: Family
    origin: np.datetime64

    @property
    def counts_flows(self) -> bool:
        return self.cases.observe == "incidence"

    def step(self, kind: type[AnyStep]) -> AnyStep | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def day_of(self, dates: Any) -> Any:
        return (dates - self.origin).astype(int)

    def reports(self, daily: np.ndarray, values: Values, complete: bool = False) -> np.ndarray:
        """Each day's expected reports: so far, or once they are `complete`."""
        for step in self.steps:
            if not (complete and isinstance(step, RightTruncation)):
                daily = step.apply(daily, values)
        return daily

    def by_period(self, daily: np.ndarray, start: Any = None, end: Any = None) -> np.ndarray:
        """In the series' own periods, or in these."""
        start, end = (self.cases.start, self.cases.end) if end is None else (start, end)
        firsts, lasts = self.day_of(start if self.counts_flows else end), self.day_of(end)
        totals = [daily[..., a : b + 1].sum(axis=-1) for a, b in zip(firsts, lasts, strict=True)]
        return np.stack(totals, axis=-1)

    def expected(self, daily: np.ndarray, values: Values) -> np.ndarray:
        """The expected count of each period, from what is counted on each day."""
        return self.family.expected(self.by_period(self.reports(daily, values)))


def weekday_of(date: np.datetime64) -> int:
    """0 is Monday."""
    return int((date - _MONDAY).astype(int) % WEEK)

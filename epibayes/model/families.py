"""The distributions of a count around its expected value, each with a NumPy form and a Stan form.

In the NumPy forms the last axis has every period of the series, and `values` have draws on the
axes before it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from epibayes.errors import EpibayesError, unknown
from epibayes.model.parameters import Parameter, StanForm, Values, label_of
from epibayes.model.stream import Stream, number_tested, setting_of

NEGATIVE_BINOMIAL = "negative-binomial"
NOISES = (NEGATIVE_BINOMIAL, "poisson")  # the families that need nothing but the counts
OVERDISPERSION = "phi_inv"
_NEARLY_NORMAL = 1e5  # a Poisson mean


@dataclass(frozen=True)
class Family(ABC):
    kind: ClassVar[str]  # its name in `noise` and in a saved fit
    argument: ClassVar[str] = ""  # the field of Stream that it needs, and that calls for it
    needs_compartments: ClassVar[bool] = False  # it makes no sense of flows

    @classmethod
    def for_stream(cls, stream: Stream) -> Self:
        """`stream.cases` has the periods and the population. In a simulation, no counts yet."""
        return cls()

    def check(self, stream: Stream) -> None:
        """Refuse counts that it cannot give."""
        return

    def with_gaps(self, counts: np.ndarray) -> np.ndarray:
        """With NaN in the periods in which nothing was observed."""
        return counts

    def parameters(self) -> list[Parameter]:
        """With their default priors."""
        return []

    def exposure(self) -> np.ndarray | None:
        """By period, what the chain's totals are multiplied by to give the expected counts."""
        return None

    def expected(self, totals: np.ndarray) -> np.ndarray:
        return totals if (exposure := self.exposure()) is None else totals * exposure

    def for_later(self, periods: int) -> Self:
        """The family of so many periods after the series."""
        return self

    def overdispersion(self, values: Values) -> np.ndarray | None:
        """If the counts are Poisson around a gamma multiple of the mean, that gamma's variance."""
        return None

    @abstractmethod
    def log_probability(self, counts: Any, expected: Any, values: Values) -> np.ndarray: ...

    @abstractmethod
    def cdf(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        """It is 0 below a count of 0."""

    @abstractmethod
    def draw(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray: ...

    def draw_coupled(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        """For scenarios: where it can, one seed never gives a lower mean a higher count."""
        return self.draw(expected, values, rng)

    @abstractmethod
    def stan(self, used: np.ndarray) -> StanForm:
        """The log probability of {count} given {expected}, which have the periods `used`."""


class Poisson(Family):
    kind = "poisson"

    def log_probability(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        return special.xlogy(counts, expected) - expected - special.gammaln(counts + 1)

    def cdf(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        return special.gammaincc(np.maximum(counts, 0) + 1, expected) * (counts >= 0)

    def draw(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(expected)

    def draw_coupled(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        return _poisson_quantile(rng.uniform(1e-12, 1, expected.shape[::-1]).T, expected)

    def stan(self, used: np.ndarray) -> StanForm:
        return StanForm("poisson_lpmf({count} | {expected})")


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is mean + phi_inv * mean^2."""

    kind = NEGATIVE_BINOMIAL

    stream: str = ""

    @classmethod
    def for_stream(cls, stream: Stream) -> Self:
        return cls(stream.name)

    @property
    def label(self) -> str:
        return label_of(OVERDISPERSION, self.stream)

    def parameters(self) -> list[Parameter]:
        return [Parameter(OVERDISPERSION, (self.stream,), "positive", prior_text="exponential(5)")]

    def overdispersion(self, values: Values) -> np.ndarray:
        return np.asarray(values[self.label], dtype=float)[..., None]

    def log_probability(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        phi_inv = self.overdispersion(values)
        phi, excess = 1 / phi_inv, expected * phi_inv
        # betaln keeps its digits when phi is huge; a difference of gammaln does not.
        ways = -special.betaln(counts + 1, phi) - np.log(counts + phi)
        return ways + special.xlogy(counts, excess) - (counts + phi) * np.log1p(excess)

    def cdf(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        phi_inv, above = self.overdispersion(values), np.maximum(counts, 0) + 1
        return special.betainc(1 / phi_inv, above, 1 / (1 + expected * phi_inv)) * (counts >= 0)

    def draw(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        phi_inv = self.overdispersion(values)
        return rng.poisson(rng.gamma(1 / phi_inv, expected * phi_inv))

    def draw_coupled(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        levels = rng.uniform(1e-12, 1, expected.shape[::-1]).T
        phi_inv = np.broadcast_to(self.overdispersion(values), expected.shape)
        return _poisson_quantile(levels, expected * phi_inv * rng.standard_gamma(1 / phi_inv))

    def stan(self, used: np.ndarray) -> StanForm:
        code = "neg_binomial_2_lpmf({count} | {expected}, 1 / {phi_inv})"
        return StanForm(code, {"phi_inv": self.label})


@dataclass(frozen=True)
class Binomial(Family):
    """Each of those `tested` is positive with the share of the population that is counted."""

    kind, argument, needs_compartments = "binomial", "of", True

    tested: tuple[int, ...]  # by period; 0 where there was no survey
    population: float

    @classmethod
    def for_stream(cls, stream: Stream) -> Self:
        assert stream.cases.population
        return cls(tuple(map(int, np.nan_to_num(number_tested(stream)))), stream.cases.population)

    def check(self, stream: Stream) -> None:
        cases = stream.cases
        for date, count, tested in zip(cases.end, cases.count, number_tested(stream), strict=True):
            if count >= 0 and not count <= tested:
                seen = "no number tested" if np.isnan(tested) else f"only {tested:,.0f} tested"
                raise EpibayesError(
                    f"On {date}, {cases.name} has {count:,.12g} positive and {seen}.\n"
                    "Check both columns and their dates, or empty that count."
                )

    def with_gaps(self, counts: np.ndarray) -> np.ndarray:
        return np.where(self.tested, counts, np.nan)

    @property
    def trials(self) -> np.ndarray:
        """A period with no survey is predicted as if it tested as many as the last before it."""
        surveys = np.flatnonzero(self.tested)
        before = np.searchsorted(surveys, np.arange(len(self.tested)), side="right") - 1
        return np.array(self.tested)[surveys[before.clip(0)]]

    def exposure(self) -> np.ndarray:
        return self.trials / self.population

    def for_later(self, periods: int) -> Self:
        return replace(self, tested=(int(self.trials[-1]),) * periods)

    def _probability(self, expected: Any) -> np.ndarray:
        return np.clip(expected / self.trials, 0, 1 - 1e-12) + 1e-100

    def log_probability(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        p, negative = self._probability(expected), self.trials - counts
        ways = -special.betaln(counts + 1, negative + 1) - np.log1p(self.trials)
        return ways + counts * np.log(p) + negative * np.log1p(-p)

    def cdf(self, counts: Any, expected: Any, values: Values) -> np.ndarray:
        within = np.clip(counts, 0, self.trials)
        return special.bdtr(within, self.trials, self._probability(expected)) * (counts >= 0)

    def draw(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.trials, self._probability(expected))

    def draw_coupled(self, expected: Any, values: Values, rng: np.random.Generator) -> np.ndarray:
        from scipy import stats  # slow to import

        levels = rng.uniform(1e-12, 1, expected.shape[::-1]).T
        return stats.binom.ppf(levels, self.trials, self._probability(expected))

    def stan(self, used: np.ndarray) -> StanForm:
        code = "positives_lpmf({count} | {expected}, {tested})"
        return StanForm(code, {}, {"tested": self.trials[used]}, "positives_lpmf")


FAMILIES: dict[str, type[Family]] = {
    each.kind: each for each in (NegativeBinomial, Poisson, Binomial)
}


def family_of(stream: Stream, usual: str) -> type[Family]:
    """The one that its `noise` names or another of its fields calls for; else the `usual` one."""
    asked = [k for k, each in FAMILIES.items() if getattr(stream, each.argument, None) is not None]
    kind = stream.noise or [*asked, usual][0]
    if not isinstance(kind, str) or kind not in FAMILIES:
        raise unknown("noise", kind, FAMILIES)
    family, name = FAMILIES[kind], stream.name or stream.cases.name
    if asked and kind != asked[0]:
        raise EpibayesError(
            f"With {setting_of(stream, FAMILIES[asked[0]].argument)}, the counts of {name} are "
            f"{asked[0]}.\nLeave out {setting_of(stream, 'noise', kind)}."
        )
    if family.argument and not asked:
        raise EpibayesError(
            f"The {kind} noise of {name} needs {setting_of(stream, family.argument)}.\n"
            "Give it, or choose another noise. A fit's first series cannot have it."
        )
    return family


def check_counted(family: type[Family], stream: Stream) -> None:
    if family.needs_compartments and stream.cases.observe == "incidence":
        raise EpibayesError(
            f"{stream.name or stream.cases.name} counts a flow, and {family.kind} counts are of "
            f"the people in a compartment.\nName a compartment, such as R, or leave out "
            f"{setting_of(stream, family.argument or 'noise')}."
        )


def _poisson_quantile(levels: np.ndarray, mean: np.ndarray) -> np.ndarray:
    from scipy import stats  # slow to import

    large = np.round(mean + np.sqrt(mean) * special.ndtri(levels))
    small = stats.poisson.ppf(levels, np.clip(mean, 1e-300, _NEARLY_NORMAL))
    return np.where(mean < _NEARLY_NORMAL, small, large)

"""Fit: the draws of one model on one series, as plain data."""

import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.files import PathLike
from epibayes.infer import storage
from epibayes.infer.convergence import Check
from epibayes.model.declaration import Model
from epibayes.series.cases import CaseSeries, usable
from epibayes.text import Rows, html_summary, rounded, text_table

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What `fit` and `load` return. The first two axes of every array are chain and draw.

    Attributes:
        model: the model, with the prior or fixed value of every parameter written out.
        draws: by name, the parameters and then the derived R0 and infectious_period.
        expected: the expected count of every period.
        predicted, log_likelihood: for the periods whose count was used.
        mixing: by name, r_hat, ess_bulk and ess_tail.
        checks: each check of the run, with its name, value and rule, and whether it passed.
    """

    model: Model
    cases: CaseSeries
    draws: dict[str, np.ndarray]
    expected: np.ndarray
    predicted: np.ndarray
    log_likelihood: np.ndarray
    sample_stats: dict[str, np.ndarray]
    mixing: dict[str, dict[str, float]]
    checks: tuple[Check, ...]
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    versions: dict[str, str]

    @property
    def converged(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def rmse(self) -> float:
        """The root mean square error of the posterior mean curve against the counts."""
        errors = self.expected.mean(axis=(0, 1)) - self.cases.count
        return float(np.sqrt(np.mean(errors[usable(self.cases)] ** 2)))

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ data: InferenceData with ArviZ 0.23, a DataTree with 1.x."""
        from epibayes.infer.arviz_data import as_arviz  # ArviZ takes seconds to import

        return as_arviz(storage.to_groups(self))

    def summary(self) -> pd.DataFrame:
        """Mean, sd, 95% equal-tailed interval, R-hat and effective sample sizes."""
        rows = {}
        for name, values in self.draws.items():
            lower, upper = np.quantile(values, INTERVAL)
            rows[name] = {
                "mean": values.mean(),
                "sd": values.std(ddof=1) * (not is_constant(values)),
            }
            rows[name] |= {"lower": lower, "upper": upper, **self.mixing[name]}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, which `load` and ArviZ both open."""
        storage.write(self, path)

    def __repr__(self) -> str:
        lead, ending = (textwrap.fill(text, 88) for text in (headline(self), assumptions(self)))
        return f"{lead}\n\n{text_table(summary_rows(self))}\n\n{ending}"

    def _repr_html_(self) -> str:
        return html_summary(
            f"{headline(self)} {assumptions(self)}", summary_rows(self), self.warnings
        )


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one."""
    return Fit(**storage.read(path))


def is_constant(draws: np.ndarray) -> bool:
    return bool(np.ptp(draws) <= 1e-12 * np.abs(draws).max())


def _precision(draws: np.ndarray) -> float:
    """Near the sd, but not swayed by a long tail."""
    return 0.0 if is_constant(draws) else min(draws.std(), np.ptp(np.quantile(draws, INTERVAL)) / 2)


def estimate(fit: Fit, name: str, unit: str = "") -> str:
    draws = fit.draws[name]
    if is_constant(draws):
        return f"fixed at {rounded(draws.mean())}{unit}"
    lower, upper = np.quantile(draws, INTERVAL)
    if draws.std() > (upper - lower) / 3:  # a long tail, where a few draws decide the mean
        middle = f"{rounded(float(np.median(draws)))}{unit} (the median; "
        return f"{middle}95% interval {rounded(lower)} to {rounded(upper)})"
    mean, low, high = (rounded(x, _precision(draws)) for x in (draws.mean(), lower, upper))
    return f"{mean}{unit} (95% interval {low} to {high})"


def assumptions(fit: Fit) -> str:
    model = fit.model
    priors = [f"{name} {prior}" for name, prior in model.priors.items()]
    priors += [f"{name} fixed at {value:g}" for name, value in model.fixed.items()]
    counted = " + ".join(getattr(model, fit.cases.observe))
    return f"Counted: {counted}. Priors: {'; '.join(priors)}."


def headline(fit: Fit) -> str:
    return " ".join([f"{fit.model.name} on {fit.cases.name}.", *findings(fit)])


def findings(fit: Fit) -> list[str]:
    """The answer in a few sentences."""
    if not fit.converged:
        failed = ", ".join(check.name for check in fit.checks if not check.passed)
        return [f"The fit did not converge: DO NOT TRUST THESE NUMBERS. Checks failed: {failed}."]
    sentences = []
    if "R0" in fit.draws:
        sentences.append(f"R0 is {estimate(fit, 'R0')}.")
    else:
        sentences.append("R0 is not defined for this model.")
    if "infectious_period" in fit.draws:
        sentences.append(f"The infectious period is {estimate(fit, 'infectious_period', ' days')}.")
    sentences.append(f"The curve misses a count by about {rounded(fit.rmse)} (RMSE).")
    return [*sentences, "The sampler passed every check."]


def summary_rows(fit: Fit) -> Rows:
    rows = [["parameter", "mean", "sd", "2.5%", "97.5%", "R-hat", "bulk ESS", "tail ESS"]]
    for name, row in fit.summary().iterrows():
        numbers = [
            rounded(row[key], _precision(fit.draws[name]))
            for key in ("mean", "sd", "lower", "upper")
        ]
        sizes = [rounded(row[key], sd=10) for key in ("ess_bulk", "ess_tail")]
        rows.append([name, *numbers, rounded(row["r_hat"], sd=0.05), *sizes])
    return rows


def require_fit(given: object) -> Fit:
    if not isinstance(given, Fit):
        raise EpibayesError(
            f"Expected a Fit, found a {type(given).__name__}. Get one from eb.fit or eb.load."
        )
    return given

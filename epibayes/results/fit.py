"""Fit: what one method found for one model on one set of data, as plain data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epibayes.diagnostics.verdict.finding import Verdict
from epibayes.display import Displayed
from epibayes.engine.design import Design
from epibayes.errors import EpibayesError
from epibayes.files import PathLike
from epibayes.model.compartments.declaration import Model
from epibayes.results import storage
from epibayes.results.checks import Check
from epibayes.results.draws import spread
from epibayes.series.cases import CaseSeries, usable


def _no_draws() -> np.ndarray:
    return np.empty((0, 0, 0))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Displayed):
    """What `fit` and `load` return. The first two axes of every array are chain and draw.

    Attributes:
        model: the model, with the prior or fixed value of every parameter written out.
        cases: the counts; of a table of states or of cases, the series that the figure shows.
        draws: by name, the parameters and then the derived R0 and infectious_period. With
            phases the names are as in 'beta[2]'. Beside `estimates` they are bootstrap refits.
        expected: the expected count of every period.
        predicted, log_likelihood: for the periods whose count was used; empty if not defined.
        mixing: by name, r_hat, ess_bulk and ess_tail.
        checks: each check of the run, with its name, value and rule, and whether it passed.
        estimates, objective: the point estimates and their misfit; empty and None for a posterior.
        exact: mean, sd, lower and upper of each posterior that has a closed form.
        tables: DataFrames by name, which depend on the method (docs/how-to/choose-a-method.md).
        remarks: the method's own findings and assumptions, in sentences.
        design, latent: what nuts was asked beyond constant rates and plain counts, and the draws
            of it that a summary leaves out. Their contents may change between releases.
    """

    _wording = "fit_text"

    model: Model
    cases: CaseSeries
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    expected: np.ndarray
    predicted: np.ndarray = field(default_factory=_no_draws)
    log_likelihood: np.ndarray = field(default_factory=_no_draws)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    mixing: dict[str, dict[str, float]] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    estimates: dict[str, float] = field(default_factory=dict)
    objective: float | None = None
    exact: dict[str, dict[str, float]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    design: Design | None = None
    latent: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def converged(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def rmse(self) -> float:
        """The root mean square error of the (posterior mean) curve against the counts."""
        errors = self.expected.mean(axis=(0, 1)) - self.cases.count
        return float(np.sqrt(np.mean(errors[usable(self.cases)] ** 2)))

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ data: InferenceData with ArviZ 0.23, a DataTree with 1.x.

        It has the groups of the saved file, and for a posterior `log_prior` and `prior`.
        """
        from epibayes.results.arviz_data import as_arviz  # ArviZ takes seconds to import
        from epibayes.results.prior_groups import prior_groups  # which imports Fit

        return as_arviz(storage.to_groups(self, **prior_groups(self)))

    @cached_property
    def verdict(self) -> Verdict:
        """Whether to trust the fit: what its priors decide, and what its model misses."""
        from epibayes.diagnostics.verdict.verdict import judge  # which imports Fit

        return judge(self)

    def summary(self) -> pd.DataFrame:
        """Mean, sd, 95% equal-tailed interval, R-hat and effective sample sizes.

        Point estimates have `estimate`, and the bootstrap's sd and interval where there is one.
        """
        rows = {name: {"estimate": value} for name, value in self.estimates.items()}
        for name, values in self.draws.items():
            row = rows.get(name, {"mean": values.mean()}) | spread(values)
            rows[name] = row | self.exact.get(name, {}) | self.mixing.get(name, {})
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"))

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, which `load` and ArviZ both open."""
        storage.write(self, path)


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one."""
    from epibayes.results.migrations import corrected  # which imports Fit

    return corrected(Fit(**storage.read(path)))


def require_fit(given: object) -> Fit:
    if not isinstance(given, Fit):
        raise EpibayesError(
            f"Expected a Fit, found a {type(given).__name__}. Get one from eb.fit or eb.load."
        )
    return given

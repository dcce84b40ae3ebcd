"""Fit, the result of every method; and `load`."""

from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from epibayes.display import Displayed
from epibayes.errors import EpibayesError
from epibayes.files import PathLike, replacing
from epibayes.results.draws import derived_by_phase, spread
from epibayes.results.fit_data import FitData
from epibayes.results.posterior import shown_draws
from epibayes.results.saving import storage
from epibayes.results.verdict import Verdict


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(FitData, Displayed):
    """What `fit` and `load` return. The first two axes of every array are chain and draw.

    Attributes:
        model: the model, with the prior or fixed value of every parameter written out.
        cases: the first series; of a table of states or of cases, the one that the figure shows.
        draws: by name, the parameters and then the derived R0 and infectious_period. With
            phases the names are as in 'beta[2]'. Beside `estimates` they are bootstrap refits.
        expected: the expected count of every period.
        predicted: counts drawn for the periods whose count was used; empty if not defined.
        log_likelihood: of each of those periods.
        streams: every series, the first too, each with its `name`, `cases`, `expected`,
            `predicted`, `log_likelihood` and `rmse`.
        rmse: the root mean square error of the (posterior mean) curve against `cases`.
        converged: whether every check passed.
        checks: each check of the run, with its `name`, `value` and whether it `passed`.
        mixing: by name, r_hat, ess_bulk and ess_tail.
        warnings: what to know before relying on the fit.
        method: the estimator's name.
        estimates: the point estimates; empty for a posterior.
        objective: their misfit; None for a posterior.
        exact: mean, sd, lower and upper of each posterior that has a closed form.
        tables: DataFrames by name: 'transmission' has R(t), and others depend on the method.
        remarks: the method's own findings and assumptions, in sentences.
        settings: how it was run, with the keys `method`, `engine` and `seed`.
        versions: of the software that made it.
        specification: what the nuts method fitted. Its contents may change between releases.
        latent: the draws that a summary leaves out. They may change too.
    """

    _wording = "text.fit"

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ data: InferenceData with ArviZ 0.23, a DataTree with 1.x.

        It has the groups of the saved file, and for a posterior `log_prior` and `prior`.
        """
        from epibayes.results.arviz_data import as_arviz  # ArviZ takes seconds to import

        return as_arviz(storage.to_groups(self, **_prior_groups(self)))

    @cached_property
    def verdict(self) -> Verdict:
        """Whether to trust the fit: what its priors decide, and what its model misses."""
        # By name, as in Displayed: the diagnostics are built on this class.
        return resolve_name("epibayes.diagnostics.verdict.verdict:judge")(self)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity.

        Returns:
            The mean, sd, 95% equal-tailed interval, R-hat and effective sample sizes. Point
            estimates have `estimate`, and the bootstrap's sd and interval where there is one.

        Examples:
            >>> import epibayes as eb
            >>> fit = eb.fit("sir", eb.dataset("boarding-school"))
            >>> print(round(fit.summary().loc["beta", "mean"], 1))
            1.7
        """
        rows = {name: {"estimate": value} for name, value in self.estimates.items()}
        for name, values in self.draws.items():
            row = rows.get(name, {"mean": values.mean()}) | spread(values)
            rows[name] = row | self.exact.get(name, {}) | self.mixing.get(name, {})
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"))

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, which `load` and ArviZ both open.

        Args:
            path: the file. One that is there is replaced, once the new one is whole.

        Raises:
            EpibayesError: if the file cannot be written.

        Examples:
            >>> import epibayes as eb
            >>> eb.fit("sir", eb.dataset("boarding-school")).save("fit.nc")
        """
        content = storage.as_bytes(self)
        with replacing(path) as scratch:
            scratch.write_bytes(content)


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one.

    Args:
        path: the file, such as the fit.nc of `epibayes fit --out`.

    Returns:
        The fit, whole: it can be compared, forecast and reported on.

    Raises:
        EpibayesError: if the file is missing, damaged or from a later release.

    Examples:
        >>> import epibayes as eb
        >>> eb.fit("sir", eb.dataset("boarding-school")).save("fit.nc")
        >>> eb.load("fit.nc").converged
        True
    """
    return storage.read(path, Fit)


def require_fit(given: object) -> Fit:
    if not isinstance(given, Fit):
        found = type(given).__name__
        raise EpibayesError(f"Expected a Fit, found a {found}. Get one from eb.fit or eb.load.")
    return given


def _prior_groups(fit: FitData) -> dict[str, dict[str, np.ndarray]]:
    """The log prior density of each parameter's draws, and as many draws from the priors.
    They follow from the model, so no file has to keep them."""
    if fit.estimates:
        return {}
    priors, values = fit.parameter_priors, fit.draws | fit.latent
    rng = np.random.default_rng([fit.settings["seed"], 3])
    drawn = {name: prior.quantile(rng.random(values[name].shape)) for name, prior in priors.items()}
    with np.errstate(all="ignore"):  # a wide prior may give a rate of 0
        drawn |= derived_from(fit, drawn)
    return {
        "log_prior": {name: prior.log_density(values[name]) for name, prior in priors.items()},
        "prior": {name: drawn[name] for name in fit.draws if name in drawn},
    }


def derived_from(fit: FitData, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if fit.specification:
        return shown_draws(fit.specification, drawn)
    values = drawn | fit.phased_model.fixed
    return derived_by_phase(fit.model, values, fit.phases, fit.cases.population or 1)

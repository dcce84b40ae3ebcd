"""From each region's own fit to the pooled estimates, with their checks."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epibayes.batch.hierarchy import Hierarchy, sample_hierarchy
from epibayes.batch.result import OK, UNCONVERGED, Batch, file_stem
from epibayes.diagnostics.verdict.prior_scores import normal_score
from epibayes.engine.backends import embedded
from epibayes.errors import EpibayesError, listed
from epibayes.inference.fitting import fit, shared_out
from epibayes.model.compartments.declaration import Model
from epibayes.model.priors import Prior
from epibayes.progress import Progress
from epibayes.results.draws import INTERVAL, base_name
from epibayes.results.fit import Fit
from epibayes.series.cases import CaseSeries
from epibayes.tasks.work import Product

_FEWEST_REGIONS, _MOST_DRAWS, _ROUNDS = 3, 8000, 2
_LARGEST_R_HAT, _LEAST_DRAWS, _WANTED_DRAWS = 1.05, 100, 200
_WIDENING = 1.3  # of a refit's priors, so that they cover what the next round finds

# Takes each region's priors and a subfolder, and gives the `_Sample` file of those that converge.
Refitter = Callable[[Mapping[str, dict[str, str]], str], dict[str, Any]]


@dataclass(frozen=True)
class _Sample:
    """A region's draws, and their log density under the priors of the pooled rates that it had."""

    draws: dict[str, np.ndarray]
    log_prior: np.ndarray


def check_poolable(series: Any, fitting: Mapping[str, Any]) -> None:
    if fitting.get("method", "nuts") != "nuts":
        raise EpibayesError("--pool needs fits by the nuts method. Leave --method out.")
    if isinstance(series, Mapping) and len(series) < _FEWEST_REGIONS:
        raise EpibayesError(f"--pool needs at least {_FEWEST_REGIONS} regions. Leave it out.")


def pooled(batch: Batch, refit: Refitter, seed: int, progress: Progress) -> Batch:
    """The table's estimates become the pooled ones. A region that is not ok takes no part."""
    names = list(batch.table.index[batch.table["status"] == OK])
    if len(names) < _FEWEST_REGIONS:
        raise EpibayesError(
            f"Only {len(names)} regions converged, and pooling needs {_FEWEST_REGIONS}.\n"
            "Run it without --pool to see why."
        )
    priors, samples = _read(batch, names, progress)
    for done in range(_ROUNDS + 1):
        hierarchy = _sampled(priors, samples, np.random.default_rng([seed, 5]), progress)
        chosen = dict(zip(names, hierarchy.chosen.reshape(-1, len(names)).T, strict=True))
        used = {name: k.size**2 / np.sum(np.bincount(k) ** 2.0) for name, k in chosen.items()}
        thin = [name for name in names if used[name] < _WANTED_DRAWS]
        if done == _ROUNDS or not thin:
            break
        # Few of a small region's draws lie where the others are, so it is fitted again there.
        nearer = dict.fromkeys(thin, _nearer_priors(hierarchy, priors))
        for name, file in refit(nearer, f"pooling-{done + 1}").items():
            with np.load(file) as saved:
                *values, log_prior = saved["values"]
                samples[name] = _Sample(dict(zip(saved["names"], values, strict=True)), log_prior)

    common = _common(hierarchy, priors)
    is_mixed = bool((common["r_hat"] <= _LARGEST_R_HAT).all())
    of_curve = ["R_now", "R_now_lower", "R_now_upper", "rmse"]
    table = batch.table.drop(columns=of_curve, errors="ignore")
    for name in names:
        for label, values in samples[name].draws.items():
            if f"{label}_lower" in table:
                values = values[chosen[name]].astype(float)
                columns = [label, f"{label}_lower", f"{label}_upper"]
                table.loc[name, columns] = [values.mean(), *np.quantile(values, INTERVAL)]
        if not is_mixed or used[name] < _LEAST_DRAWS:
            fault = f"rest on {used[name]:.0f} draws" if is_mixed else "differ between chains"
            reason = f"The pooled estimates {fault}. Raise --draws, or fix a rate with --set."
            table.loc[name, ["status", "reason"]] = [UNCONVERGED, reason]
    remark = (
        f"The estimates are pooled over {len(names)} regions, in {listed(priors)}; the verdicts, "
        "the curves and the saved fits are each region's own."
    )
    tables = {"separate": batch.table.reset_index(), "common": common}
    return replace(batch, table=table, tables=tables, remarks=(remark,))


def refit_one(
    cases: CaseSeries, model: Model, fitting: Mapping[str, Any], nearer: dict[str, str]
) -> Product:
    ((model, own),) = shared_out([model], fitting)
    fitted = fit(model, cases, progress=False, **own | {"priors": own["priors"] | nearer})
    sample, file = _sample_of(fitted, list(nearer)), io.BytesIO()
    np.savez(file, names=list(sample.draws), values=[*sample.draws.values(), sample.log_prior])
    return Product(fitted.converged, {".npz": file.getvalue()})


def refit_tasks(
    series: Mapping[str, Any], shared: Mapping[str, Any], nearer: Mapping[str, dict[str, str]]
) -> dict[str, dict[str, Any]]:
    return {
        file_stem(name): {**shared, "cases": replace(series[name], notes=()), "nearer": priors}
        for name, priors in nearer.items()
    }


def _sample_of(fitted: Fit, rates: list[str]) -> _Sample:
    some = slice(None, None, -(-next(iter(fitted.draws.values())).size // _MOST_DRAWS))
    draws, priors = {k: v.ravel()[some] for k, v in fitted.draws.items()}, fitted.parameter_priors
    return _Sample(draws, np.sum([priors[k].log_kernel(draws[k]) for k in rates], axis=0))


def _read(
    batch: Batch, names: list[str], progress: Progress
) -> tuple[dict[str, Prior], dict[str, _Sample]]:
    """One fit at a time. Every free rate is pooled."""
    progress.stage("reading", len(names))
    first, samples = batch.load(names[0]), {}
    priors = {
        k: p for k, p in first.parameter_priors.items() if base_name(k) in first.model.parameters
    }
    if not priors:
        raise EpibayesError("Every rate is fixed, so none can be pooled. Free one.")
    for count, name in enumerate(names):
        samples[name] = _sample_of(batch.load(name), list(priors))
        progress.reach(count)
    return priors, samples


def _sampled(
    priors: Mapping[str, Prior],
    samples: Mapping[str, _Sample],
    rng: np.random.Generator,
    progress: Progress,
) -> Hierarchy:
    scores, log_priors = [], []
    for sample in samples.values():
        draws = sample.draws
        scores.append(np.column_stack([normal_score(p, draws[k]) for k, p in priors.items()]))
        # From the scale of the rates to that of their normal scores.
        stretch = np.sum([p.log_kernel(draws[k]) for k, p in priors.items()], axis=0)
        log_priors.append(sample.log_prior - stretch - np.sum(scores[-1] ** 2, axis=1) / 2)
    return sample_hierarchy(scores, log_priors, rng, progress)


def _nearer_priors(hierarchy: Hierarchy, priors: Mapping[str, Prior]) -> dict[str, str]:
    """For each rate, the range in which a further region would lie."""
    within = np.diagonal(hierarchy.covariance, axis1=2, axis2=3).mean(axis=(0, 1))
    spreads = _WIDENING * np.sqrt(within + hierarchy.mean.var(axis=(0, 1)))
    texts = {}
    for k, (name, prior) in enumerate(priors.items()):
        ends = hierarchy.mean[..., k].mean() + spreads[k] * special.ndtri(INTERVAL)
        low, high = prior.quantile(special.ndtr(ends.clip(-7, 7)))
        texts[name] = f"{low:.6g} to {high:.6g} T[{prior.lower!r}, {prior.upper!r}]"
    return texts


def _common(hierarchy: Hierarchy, priors: Mapping[str, Prior]) -> pd.DataFrame:
    """Each rate in the middle region, and between which values 95% of regions lie."""
    spreads = np.sqrt(np.diagonal(hierarchy.covariance, axis1=2, axis2=3))
    rows = []
    for k, (name, prior) in enumerate(priors.items()):
        mean, spread = hierarchy.mean[..., k], spreads[..., k]
        low, middle, high = (
            prior.quantile(special.ndtr(mean + spread * special.ndtri(level)))
            for level in (INTERVAL[0], 0.5, INTERVAL[1])
        )
        mixing = embedded.mixing({"mean": mean, "spread": spread}).values()
        r_hat = np.max([each["r_hat"] for each in mixing])
        ends = np.median(low), np.median(high)
        rows.append([name, middle.mean(), *np.quantile(middle, INTERVAL), *ends, r_hat])
    columns = ["parameter", "typical", "lower", "upper", "regions_from", "regions_to", "r_hat"]
    return pd.DataFrame(rows, columns=columns)

"""From each region's own fit to the pooled estimates, with their checks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epibayes.batch.hierarchy import Hierarchy, sample_hierarchy
from epibayes.batch.one_region import Row, rmse_columns
from epibayes.batch.result import OK, UNCONVERGED, Batch, file_stem
from epibayes.diagnostics.verdict.prior_sensitivity import normal_score
from epibayes.engine.backends import embedded
from epibayes.errors import EpibayesError, listed
from epibayes.inference.fitting import fit, shared_out
from epibayes.model.priors import Prior
from epibayes.progress import Progress
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.spelling import option
from epibayes.tasks import Outcome
from epibayes.tasks.work import Tasks

_FEWEST_REGIONS, _MOST_DRAWS, _ROUNDS = 3, 8000, 2
_LARGEST_R_HAT, _LEAST_DRAWS, _WANTED_DRAWS = 1.05, 100, 200
_WIDENING = 1.3  # of a refit's priors, so that they cover what the next round finds
_LOG_PRIOR = "log prior"  # of the pooled rates, under the priors that a region's fit had

_Sample = dict[str, np.ndarray]  # a region's draws by label, and their _LOG_PRIOR


def check_poolable(regions: int, fitting: Mapping[str, Any]) -> None:
    if fitting.get("method", "nuts") != "nuts" or regions < _FEWEST_REGIONS:
        raise EpibayesError(
            f"{option('pool', True)} needs at least {_FEWEST_REGIONS} regions, and fits by the "
            "nuts method. Leave it out."
        )


def pooled(
    batch: Batch, tasks: Tasks, run: Callable[..., Outcome], seed: int, progress: Progress
) -> Batch:
    """The table's estimates become the pooled ones. A region that is not ok takes no part."""
    names = list(batch.table.index[batch.table["status"] == OK])
    if len(names) < _FEWEST_REGIONS:
        raise EpibayesError(
            f"Only {len(names)} regions converged, and pooling needs {_FEWEST_REGIONS}.\n"
            f"Run it without {option('pool', True)} to see why."
        )
    first, samples = batch.load(names[0]), {}
    rates = [label for name in first.model.parameters for label in first.labels_of(name)]
    if not (priors := {k: p for k, p in first.parameter_priors.items() if k in rates}):
        raise EpibayesError("Every rate is fixed, so none can be pooled. Free one.")
    progress.stage("reading", len(names))
    for count, name in enumerate(names):  # one fit at a time, for memory
        samples[name] = _sample_of(batch.load(name), priors)
        progress.reach(count)
    for done in range(_ROUNDS + 1):
        hierarchy = _sampled(priors, samples.values(), seed, progress)
        chosen = dict(zip(names, hierarchy.chosen.reshape(-1, len(names)).T, strict=True))
        used = {name: k.size**2 / np.sum(np.bincount(k) ** 2.0) for name, k in chosen.items()}
        thin = [name for name in names if used[name] < _WANTED_DRAWS]
        if done == _ROUNDS or not thin:
            break
        # Few of a small region's draws lie where the others are, so it is fitted again there.
        nearer, stems = _nearer_priors(hierarchy, priors), {file_stem(name): name for name in thin}
        again = {stem: {"task": tasks[stem], "nearer": nearer} for stem in stems}
        folder = batch.folder and batch.folder / batch.kind / f"pooling-{done + 1}"
        refits = run(refit_one, again, folder=folder, progress=progress).results
        for stem in filter(refits.get, refits):
            samples[stems[stem]] = {label: np.array(each) for label, each in refits[stem].items()}

    common = _common(hierarchy, priors)
    is_mixed = bool((common["r_hat"] <= _LARGEST_R_HAT).all())
    of_curve = ["R_now", "R_now_lower", "R_now_upper", *rmse_columns(first)]
    table = batch.table.drop(columns=of_curve, errors="ignore")
    for name in names:
        for label, values in samples[name].items():
            if f"{label}_lower" in table:
                values = values[chosen[name]].astype(float)
                columns = [label, f"{label}_lower", f"{label}_upper"]
                table.loc[name, columns] = [values.mean(), *np.quantile(values, INTERVAL)]
        if not is_mixed or used[name] < _LEAST_DRAWS:
            fault = f"rest on {used[name]:.0f} draws" if is_mixed else "differ between chains"
            fault = f"The pooled estimates {fault}."
            remedy = f"Raise {option('draws')}, or fix a rate with {option('fixed')}."
            table.loc[name, ["status", "reason"]] = UNCONVERGED, f"{fault} {remedy}"
    remark = (
        f"The estimates are pooled over {len(names)} regions, in {listed(priors)}; the verdicts, "
        "the curves and the saved fits are each region's own."
    )
    tables = {"separate": batch.table.reset_index(), "common": common}
    return replace(batch, table=table, tables=tables, remarks=(remark,))


def refit_one(task: Row, nearer: dict[str, str]) -> dict[str, list[float]]:
    """The region's sample under these priors; empty if it does not converge."""
    ((model, own),) = shared_out([task["model"]], task["fitting"])
    fitted = fit(model, task["cases"], progress=False, **own | {"priors": own["priors"] | nearer})
    return {k: each.tolist() for k, each in _sample_of(fitted, nearer).items() if fitted.converged}


def _sample_of(fitted: Fit, rates: Iterable[str]) -> _Sample:
    some = slice(None, None, -(-next(iter(fitted.draws.values())).size // _MOST_DRAWS))
    draws, priors = {k: v.ravel()[some] for k, v in fitted.draws.items()}, fitted.parameter_priors
    return draws | {_LOG_PRIOR: np.sum([priors[k].log_kernel(draws[k]) for k in rates], axis=0)}


def _sampled(
    priors: Mapping[str, Prior], samples: Iterable[_Sample], seed: int, progress: Progress
) -> Hierarchy:
    scores, log_priors = [], []
    for draws in samples:
        scores.append(np.column_stack([normal_score(p, draws[k]) for k, p in priors.items()]))
        # From the scale of the rates to that of their normal scores.
        jacobian = np.sum([p.log_kernel(draws[k]) for k, p in priors.items()], axis=0)
        log_priors.append(draws[_LOG_PRIOR] - jacobian - np.sum(scores[-1] ** 2, axis=1) / 2)
    return sample_hierarchy(scores, log_priors, np.random.default_rng([seed, 5]), progress)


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

"""From each region's own fit to the pooled estimates, with their checks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epibayes.batch.hierarchy import Hierarchy, sample_hierarchy
from epibayes.batch.result import OK, UNCONVERGED, Batch
from epibayes.engine import embedded
from epibayes.errors import EpibayesError, listed
from epibayes.infer.draws import INTERVAL, base_name
from epibayes.infer.trust.priors import normal_scores, priors_of
from epibayes.model.priors import Prior
from epibayes.progress import Progress

_FEWEST_REGIONS, _MOST_DRAWS = 3, 8000
_LARGEST_R_HAT, _LEAST_ESS = 1.05, 100


def check_poolable(series: Any, fitting: Mapping[str, Any]) -> None:
    if fitting.get("method", "nuts") != "nuts":
        raise EpibayesError("--pool needs fits by the nuts method. Leave --method out.")
    if isinstance(series, Mapping) and len(series) < _FEWEST_REGIONS:
        raise EpibayesError(f"--pool needs at least {_FEWEST_REGIONS} regions. Leave it out.")


def pooled(batch: Batch, seed: int, shown: bool | None) -> Batch:
    """The table's estimates become the pooled ones. A region that is not ok takes no part."""
    names = list(batch.table.index[batch.table["status"] == OK])
    if len(names) < _FEWEST_REGIONS:
        raise EpibayesError(
            f"Only {len(names)} regions converged, and pooling needs {_FEWEST_REGIONS}.\n"
            "Run it without --pool to see why."
        )
    with Progress("regions", shown) as bar:
        bar.stage("reading", len(names))
        priors, scores, draws = _read(batch, names, bar)
        hierarchy = sample_hierarchy(scores, np.random.default_rng([seed, 5]), bar)
    common = _common(hierarchy, priors)
    is_mixed = bool((common["r_hat"] <= _LARGEST_R_HAT).all())

    # R(t) and the error are of the separate fit's curve.
    own = batch.table.drop(columns=["R_now", "R_now_lower", "R_now_upper", "rmse"], errors="ignore")
    table = own.copy()
    for k, name in enumerate(names):
        chosen = hierarchy.chosen[..., k].ravel()
        for label, values in draws[k].items():
            columns = [label, f"{label}_lower", f"{label}_upper"]
            table.loc[name, columns] = [
                values[chosen].mean(),
                *np.quantile(values[chosen], INTERVAL),
            ]
        effective = chosen.size**2 / np.sum(np.bincount(chosen) ** 2.0)
        if not is_mixed or effective < _LEAST_ESS:
            fault = f"rest on {effective:.0f} of its draws" if is_mixed else "differ between chains"
            table.loc[name, ["status", "reason"]] = [
                UNCONVERGED,
                f"The pooled estimates {fault}. Raise --draws, or fix a rate with --set.",
            ]
    remark = (
        f"The estimates are pooled over {len(names)} regions, in {listed(priors)}; the verdicts, "
        "the curves and the saved fits are each region's own."
    )
    tables = {"separate": batch.table.reset_index(), "common": common}
    return replace(batch, table=table, tables=tables, remarks=(remark,))


def _read(
    batch: Batch, names: list[str], progress: Progress
) -> tuple[dict[str, Prior], list[np.ndarray], list[dict[str, np.ndarray]]]:
    """One fit at a time. What is pooled is every rate with the same prior in each region."""
    shared: dict[str, Prior] = {}
    scores, draws = [], []
    for count, name in enumerate(names):
        fit = batch.load(name)
        rates = {k: p for k, p in priors_of(fit).items() if base_name(k) in fit.model.parameters}
        shared = {k: p for k, p in (shared if count else rates).items() if rates.get(k) == p}
        if not shared:
            raise EpibayesError("No rate is free in every region, so none can be pooled. Free one.")
        some = slice(None, None, -(-next(iter(fit.draws.values())).size // _MOST_DRAWS))
        scores.append(
            {k: v[some].astype("f4") for k, v in normal_scores(fit).items() if k in rates}
        )
        shown = {k: v for k, v in fit.draws.items() if f"{k}_lower" in batch.table}
        draws.append({k: v.ravel()[some].astype("f4") for k, v in shown.items()})
        progress.reach(count)
    return shared, [np.column_stack([each[k] for k in shared]) for each in scores], draws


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

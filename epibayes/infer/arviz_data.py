"""The only module that talks to ArviZ, whose 0.23 and 1.x differ in containers and names."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
    import arviz

_IS_LEGACY = arviz.__version__.startswith("0.")


@dataclass(frozen=True)
class LeaveOneOut:
    pointwise: np.ndarray  # expected log predictive density
    pareto_k: np.ndarray
    largest_good_k: float


def as_arviz(groups: dict[str, xr.Dataset]) -> Any:
    return arviz.InferenceData(**groups) if _IS_LEGACY else xr.DataTree.from_dict(groups)


def psis_loo(idata: Any, relative_ess: float) -> LeaveOneOut:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller words the Pareto-k warning itself
        result = arviz.loo(idata, pointwise=True, reff=relative_ess)
    pointwise = result.loo_i if _IS_LEGACY else result.elpd_i
    return LeaveOneOut(np.asarray(pointwise), np.asarray(result.pareto_k), float(result.good_k))

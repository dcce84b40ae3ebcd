"""The only module that talks to ArviZ, whose 0.23 and 1.x differ in containers and names."""

import threading
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

# 0.23 announces 1.0 once a day. Filters belong to every thread, so each one here is narrow.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
import arviz  # noqa: E402

_IS_LEGACY = arviz.__version__.startswith("0.")
_FILTERING = threading.Lock()


@dataclass(frozen=True)
class LeaveOneOut:
    pointwise: np.ndarray  # expected log predictive density
    pareto_k: np.ndarray
    largest_good_k: float


def as_arviz(groups: dict[str, xr.Dataset]) -> Any:
    return arviz.InferenceData(**groups) if _IS_LEGACY else xr.DataTree.from_dict(groups)


def psis_loo(idata: Any, relative_ess: float) -> LeaveOneOut:
    with _FILTERING, warnings.catch_warnings():
        # The caller words the Pareto-k warning itself.
        warnings.filterwarnings("ignore", module=f"arviz|xarray|numpy|{__name__}")
        result = arviz.loo(idata, pointwise=True, reff=relative_ess)
    pointwise = result.loo_i if _IS_LEGACY else result.elpd_i
    return LeaveOneOut(np.asarray(pointwise), np.asarray(result.pareto_k), float(result.good_k))

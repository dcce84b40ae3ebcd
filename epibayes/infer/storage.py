"""A fit as one NetCDF file; docs/fits.md describes the format.

Every released format must stay readable: to change it, raise FORMAT_VERSION, teach `read` to
migrate the older one, and add a file to tests/saved/.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.files import PathLike, replacing
from epibayes.infer.convergence import Check
from epibayes.model.declaration import Model
from epibayes.series.cases import CaseSeries, usable

if TYPE_CHECKING:
    import xarray as xr

    from epibayes.infer.result import Fit

FORMAT_VERSION = 1


def to_groups(fit: "Fit") -> dict[str, "xr.Dataset"]:
    import xarray as xr  # not at the top: a fit that is never saved should not wait for it

    chains, draws = fit.expected.shape[:2]
    samples = {"chain": np.arange(chains), "draw": np.arange(draws)}
    dates, used = fit.cases.end.astype("datetime64[s]"), usable(fit.cases)

    def group(arrays: dict[str, np.ndarray], coords: dict[str, np.ndarray]) -> xr.Dataset:
        return xr.Dataset({name: (list(coords), values) for name, values in arrays.items()}, coords)

    return {
        "posterior": group(fit.draws, samples),
        "sample_stats": group(fit.sample_stats, samples),
        "log_likelihood": group({"cases": fit.log_likelihood}, samples | {"date": dates[used]}),
        "posterior_predictive": group({"cases": fit.predicted}, samples | {"date": dates[used]}),
        "observed_data": group(
            {"cases": fit.cases.count[used].round().astype(int)}, {"date": dates[used]}
        ),
        "predictions": group({"expected": fit.expected}, samples | {"date": dates}),
    }


def write(fit: "Fit", path: PathLike) -> None:
    import xarray as xr

    cases = fit.cases
    description = {
        "model": fit.model.to_dict(),
        "cases": {
            "start": cases.start.astype(str).tolist(),
            "end": cases.end.astype(str).tolist(),
            "count": [None if np.isnan(count) else count for count in cases.count.tolist()],
            "population": cases.population,
            "observe": cases.observe,
            "initial": dict(cases.initial),
            "priors": dict(cases.priors),
            "name": cases.name,
            "notes": cases.notes,
        },
        "mixing": fit.mixing,
        "checks": [asdict(check) for check in fit.checks],
        "warnings": fit.warnings,
        "settings": fit.settings,
        "versions": fit.versions,
    }
    tree = xr.DataTree.from_dict(to_groups(fit))
    tree.attrs = {"epibayes_format": FORMAT_VERSION, "epibayes": json.dumps(description)}
    # Built in memory: xarray's file locks can hang if Ctrl-C lands while it writes to disk.
    content = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def read(path: PathLike) -> dict[str, Any]:
    """The fields of the Fit in the file."""
    import xarray as xr

    source = Path(path).expanduser()
    if not source.is_file():
        raise EpibayesError(f"There is no file {source}. Check the path.")
    try:
        with xr.open_datatree(source, engine="h5netcdf") as tree:
            version = int(tree.attrs["epibayes_format"])
            if version <= FORMAT_VERSION:
                return _fields(tree)
    except (OSError, KeyError, TypeError, ValueError):
        raise EpibayesError(
            f"{source} is damaged, or is not a fit that epibayes saved.\n"
            "Open a file from Fit.save, or the fit.nc from `epibayes fit --out`."
        ) from None
    raise EpibayesError(
        f"{source} has format {version}, and this release reads up to {FORMAT_VERSION}.\n"
        "Upgrade epibayes to open it."
    )


def _fields(tree: "xr.DataTree") -> dict[str, Any]:
    def arrays(group: str) -> dict[str, np.ndarray]:
        return {str(name): array.to_numpy() for name, array in tree[group].data_vars.items()}

    described = json.loads(tree.attrs["epibayes"])
    posterior = arrays("posterior")
    return {
        "model": Model(**described["model"]),
        "cases": CaseSeries(**described["cases"]),
        "draws": {name: posterior[name] for name in described["mixing"]},
        "expected": arrays("predictions")["expected"],
        "predicted": arrays("posterior_predictive")["cases"],
        "log_likelihood": arrays("log_likelihood")["cases"],
        "sample_stats": arrays("sample_stats"),
        "mixing": described["mixing"],
        "checks": tuple(Check(**check) for check in described["checks"]),
        "warnings": tuple(described["warnings"]),
        "settings": described["settings"],
        "versions": described["versions"],
    }

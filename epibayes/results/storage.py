"""A fit as one NetCDF file; docs/reference/saved-fits.md describes the format.

Every released format must stay readable: to change it, raise FORMAT_VERSION, teach `read` to
migrate the older one, and add a file to tests/saved/.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibayes.engine.design import Design
from epibayes.errors import EpibayesError
from epibayes.files import PathLike, replacing
from epibayes.model.compartments.declaration import Model
from epibayes.results.checks import Check
from epibayes.series.cases import CaseSeries, usable

if TYPE_CHECKING:
    import xarray as xr

    from epibayes.results.fit import Fit

FORMAT_VERSION = 2
# What a file of format 1 leaves out.
_SINCE_FORMAT_2: dict[str, Any] = {
    key: {} for key in ("estimates", "exact", "remarks", "tables", "latent")
}
_NANOSECOND_RANGE = np.array(["1678-01-01", "2262-01-01"], "M8[s]")


def to_groups(fit: "Fit", **more: dict[str, np.ndarray]) -> dict[str, "xr.Dataset"]:
    """`more` are further groups, of arrays by chain and draw."""
    import xarray as xr  # not at the top: a fit that is never saved should not wait for it

    dates, used = fit.cases.end.astype("datetime64[s]"), usable(fit.cases)

    def group(arrays: dict[str, np.ndarray], **last: np.ndarray) -> xr.Dataset | None:
        if not any(values.size for values in arrays.values()):
            return None
        chains, draws = next(iter(arrays.values())).shape[:2]
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), **last}
        return xr.Dataset({name: (list(coords), values) for name, values in arrays.items()}, coords)

    counts = fit.cases.count[used]
    counts = counts.round().astype(int) if np.allclose(counts, counts.round(), 0, 1e-6) else counts
    columns = {
        f"{name}.{k}": (f"{name}_row", table[column].to_numpy())
        for name, table in fit.tables.items()
        for k, column in enumerate(table)
        if _is_array(table[column])
    }
    entries = np.arange(len(fit.latent))
    groups = {
        # Bootstrap refits are no posterior, but ArviZ summarises and plots only that group.
        "posterior": group(fit.draws),
        "sample_stats": group(fit.sample_stats),
        "log_likelihood": group({"cases": fit.log_likelihood}, date=dates[used]),
        "posterior_predictive": group({"cases": fit.predicted}, date=dates[used]),
        "observed_data": xr.Dataset({"cases": ("date", counts)}, {"date": dates[used]}),
        "predictions": group({"expected": fit.expected}, date=dates),
        "latent": group({"values": np.dstack(list(fit.latent.values()))}, entry=entries)
        if fit.latent
        else None,
        "constant_data": xr.Dataset(columns) if columns else None,
        **{name: group(arrays) for name, arrays in more.items()},
    }
    return {name: arrays for name, arrays in groups.items() if arrays is not None}


def _is_array(column: pd.Series) -> bool:
    """Numbers and dates are stored as arrays, and text in the description."""
    return len(column) > 0 and column.dtype.kind in "iufM"


def _portable(group: "xr.Dataset") -> "xr.Dataset":
    """With dates as text where nanoseconds cannot hold them, or ArviZ could not open the file."""
    dates = {k: v.astype("M8[s]") for k, v in group.variables.items() if v.dtype.kind == "M"}
    first, last = _NANOSECOND_RANGE
    far = {k: v for k, v in dates.items() if ((v.data < first) | (v.data > last)).any()}
    return group.assign({name: (v.dims, v.data.astype(str)) for name, v in far.items()})


def write(fit: "Fit", path: PathLike) -> None:
    content = as_bytes(fit)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def as_bytes(fit: "Fit") -> bytes:
    import xarray as xr

    description = {
        "model": fit.model.to_dict(),
        "cases": fit.cases.to_dict(),
        "design": fit.design and fit.design.to_dict(),
        "latent": list(fit.latent),
        "mixing": fit.mixing,
        "checks": [asdict(check) for check in fit.checks],
        "warnings": fit.warnings,
        "settings": fit.settings,
        "versions": fit.versions,
        "draws": list(fit.draws),
        "estimates": fit.estimates,
        "objective": fit.objective,
        "exact": fit.exact,
        "remarks": fit.remarks,
        "tables": {
            name: {k: None if _is_array(table[k]) else table[k].tolist() for k in table}
            for name, table in fit.tables.items()
        },
    }
    tree = xr.DataTree.from_dict({name: _portable(each) for name, each in to_groups(fit).items()})
    tree.attrs = {"epibayes_format": FORMAT_VERSION, "epibayes": json.dumps(description)}
    # Built in memory: xarray's file locks can hang if Ctrl-C lands while it writes to disk.
    return bytes(tree.to_netcdf(engine="h5netcdf"))


def read(path: PathLike) -> dict[str, Any]:
    """The fields of the Fit in the file."""
    import xarray as xr

    source = Path(path).expanduser()
    if not source.is_file():
        raise EpibayesError(f"There is no file {source}. Check the path.")
    in_seconds = xr.coders.CFDatetimeCoder(time_unit="s")
    try:
        with xr.open_datatree(source, engine="h5netcdf", decode_times=in_seconds) as tree:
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
        variables = tree[group].data_vars if group in tree else {}
        return {str(name): array.to_numpy() for name, array in variables.items()}

    def table(name: str, texts: dict[str, Any]) -> pd.DataFrame:
        columns = {
            column: numbers_or_dates(stored[f"{name}.{k}"]) if text is None else text
            for k, (column, text) in enumerate(texts.items())
        }
        return pd.DataFrame(columns)

    def numbers_or_dates(values: np.ndarray) -> np.ndarray:
        return values if values.dtype.kind in "iuf" else values.astype("M8[s]")

    described = _SINCE_FORMAT_2 | json.loads(tree.attrs["epibayes"])
    posterior, stored, latent = map(arrays, ("posterior", "constant_data", "latent"))
    by_date = {"predicted": "posterior_predictive", "log_likelihood": "log_likelihood"}
    return {
        "model": Model(**described["model"]),
        "cases": CaseSeries.from_dict(described["cases"]),
        "draws": {name: posterior[name] for name in described.get("draws", described["mixing"])},
        "expected": arrays("predictions")["expected"],
        **{field: arrays(group)["cases"] for field, group in by_date.items() if group in tree},
        "sample_stats": arrays("sample_stats"),
        "checks": tuple(Check(**check) for check in described["checks"]),
        "tables": {name: table(name, texts) for name, texts in described["tables"].items()},
        "design": described.get("design") and Design.from_dict(described["design"]),
        "latent": {name: latent["values"][..., k] for k, name in enumerate(described["latent"])},
        "objective": described.get("objective"),
        **{key: tuple(described[key]) for key in ("warnings", "remarks")},
        **{k: dict(described[k]) for k in ("mixing", "settings", "versions", "estimates", "exact")},
    }

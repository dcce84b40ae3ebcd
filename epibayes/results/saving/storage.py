"""A fit as one NetCDF file; docs/reference/saved-fits.md describes the format.

Every released format must stay readable: to change it, raise FORMAT_VERSION, teach migrations.py
the older one, and add a file to tests/saved/.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.files import PathLike
from epibayes.model.compartments.declaration import Model
from epibayes.model.observation import Observation
from epibayes.model.parameters import label_of
from epibayes.model.time_varying import WALK
from epibayes.results.fit_data import Check, FitData, FittedStream
from epibayes.results.saving import specification_json
from epibayes.results.saving.migrations import AnyFit, up_to_date
from epibayes.series.cases import CaseSeries, usable

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3
# What a file of format 1 leaves out.
_SINCE_FORMAT_2 = ("estimates", "exact", "remarks", "tables", "latent")
_AS_THEY_ARE = ("mixing", "settings", "versions", "estimates", "exact")  # in the description
_NANOSECOND_RANGE = np.array(["1678-01-01", "2262-01-01"], "M8[s]")


def to_groups(fit: FitData, **more: dict[str, np.ndarray]) -> dict[str, "xr.Dataset"]:
    """`more` are further groups, of arrays by chain and draw."""
    import xarray as xr  # not at the top: a fit that is never saved should not wait for it

    def group(arrays: dict[str, np.ndarray], **last: np.ndarray) -> xr.Dataset:
        """An array has as many of the axes chain, draw and `last` as it needs."""
        if not any(values.size for values in arrays.values()):
            return xr.Dataset()
        chains, draws = next(iter(arrays.values())).shape[:2]
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), **last}
        return xr.Dataset({k: (list(coords)[: v.ndim], v) for k, v in arrays.items()}, coords)

    predicted, observed, expected, counted = [], [], [], []
    for number, stream in enumerate(fit.streams):
        own = stream.name if number else ""
        cases, date = label_of("cases", own), label_of("date", own)
        dates, used = stream.cases.end.astype("M8[s]"), usable(stream.cases)
        counts = stream.cases.count[used]
        if np.allclose(counts, counts.round(), 0, 1e-6):
            counts = counts.round().astype(int)
        counted.append(dates[used])
        predicted.append(group({cases: stream.predicted}, **{date: dates[used]}))
        observed.append(xr.Dataset({cases: (date, counts)}, {date: dates[used]}))
        expected.append(group({label_of("expected", own): stream.expected}, **{date: dates}))

    # One array for all streams, so that ArviZ's LOO scores them together.
    terms = np.concatenate([stream.log_likelihood for stream in fit.streams], axis=-1)
    log_likelihood = group({"cases": terms}, date=np.concatenate(counted))
    if fit.further_streams:
        names = np.repeat([stream.name for stream in fit.streams], list(map(len, counted)))
        log_likelihood = log_likelihood.assign_coords(series=("date", names))

    columns = {
        f"{name}.{k}": (f"{name}_row", table[column].to_numpy())
        for name, table in fit.tables.items()
        for k, column in enumerate(table)
        if _is_array(table[column])
    }
    weeks = {"week": np.arange(fit.latent[WALK].shape[-1]) + 1} if WALK in fit.latent else {}
    groups = {
        # Bootstrap refits are no posterior, but ArviZ summarises and plots only that group.
        "posterior": group(fit.draws),
        "sample_stats": group(fit.sample_stats),
        "log_likelihood": log_likelihood,
        "posterior_predictive": xr.merge(predicted),
        "observed_data": xr.merge(observed),
        "predictions": xr.merge(expected),
        "latent": group(fit.latent, **weeks),
        "constant_data": xr.Dataset(columns),
        **{name: group(arrays) for name, arrays in more.items()},
    }
    return {name: arrays for name, arrays in groups.items() if arrays.data_vars}


def _is_array(column: pd.Series) -> bool:
    """Numbers and dates are stored as arrays, and text in the description."""
    return len(column) > 0 and column.dtype.kind in "iufM"


def _portable(group: "xr.Dataset") -> "xr.Dataset":
    """With dates as text where nanoseconds cannot hold them, or ArviZ could not open the file."""
    dates = {k: v.astype("M8[s]") for k, v in group.variables.items() if v.dtype.kind == "M"}
    first, last = _NANOSECOND_RANGE
    far = {k: v for k, v in dates.items() if ((v.data < first) | (v.data > last)).any()}
    return group.assign({name: (v.dims, v.data.astype(str)) for name, v in far.items()})


def as_bytes(fit: FitData) -> bytes:
    import xarray as xr

    description = {
        "model": fit.model.to_dict(),
        "cases": fit.cases.to_dict(),
        "specification": fit.specification and specification_json.to_json(fit.specification),
        "latent": list(fit.latent),
        "checks": [asdict(check) for check in fit.checks],
        "draws": list(fit.draws),
        **{key: getattr(fit, key) for key in (*_AS_THEY_ARE, "objective", "warnings", "remarks")},
        "tables": {
            name: {k: None if _is_array(table[k]) else table[k].tolist() for k in table}
            for name, table in fit.tables.items()
        },
    }
    tree = xr.DataTree.from_dict({name: _portable(each) for name, each in to_groups(fit).items()})
    tree.attrs = {"epibayes_format": FORMAT_VERSION, "epibayes": json.dumps(description)}
    # Built in memory: xarray's file locks can hang if Ctrl-C lands while it writes to disk.
    return bytes(tree.to_netcdf(engine="h5netcdf"))


def read(path: PathLike, kind: type[AnyFit]) -> AnyFit:
    import xarray as xr

    source = Path(path).expanduser()
    if not source.is_file():
        raise EpibayesError(f"There is no file {source}. Check the path.")
    in_seconds = xr.coders.CFDatetimeCoder(time_unit="s")
    try:
        with xr.open_datatree(source, engine="h5netcdf", decode_times=in_seconds) as tree:
            version = int(tree.attrs["epibayes_format"])
            if version <= FORMAT_VERSION:
                described = {k: {} for k in _SINCE_FORMAT_2} | json.loads(tree.attrs["epibayes"])
                return up_to_date(kind(**_fields(tree, described)), described)
    except (OSError, KeyError, TypeError, ValueError):
        raise EpibayesError(
            f"{source} is damaged, or is not a fit that epibayes saved.\n"
            "Open a file from Fit.save, or the fit.nc that `epibayes fit` writes."
        ) from None
    raise EpibayesError(
        f"{source} has format {version}, and this release reads up to {FORMAT_VERSION}.\n"
        "Upgrade epibayes to open it."
    )


def _fields(tree: "xr.DataTree", described: dict[str, Any]) -> dict[str, Any]:
    def arrays(group: str) -> dict[str, np.ndarray]:
        variables = tree[group].data_vars if group in tree else {}
        return {str(name): array.to_numpy() for name, array in variables.items()}

    def table(name: str, texts: dict[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({key: column(name, k, texts[key]) for k, key in enumerate(texts)})

    def column(table: str, k: int, text: list[str] | None) -> Any:
        if text is not None:
            return text
        values = stored[f"{table}.{k}"]
        return values if values.dtype.kind in "iuf" else values.astype("M8[s]")

    def stream(observation: Observation) -> FittedStream:
        name, cases = observation.name, observation.cases
        expected = arrays("predictions")[label_of("expected", name)]
        predicted = arrays("posterior_predictive")[label_of("cases", name)]
        terms = log_likelihood[..., tree["log_likelihood"]["series"].to_numpy() == name]
        return FittedStream(name, cases, expected, predicted, terms)

    posterior, stored, latent = map(arrays, ("posterior", "constant_data", "latent"))
    if "values" in latent:  # format 2 had them in one array
        latent = {name: latent["values"][..., k] for k, name in enumerate(described["latent"])}
    model, cases = Model(**described["model"]), CaseSeries.from_dict(described["cases"])
    saved = described.get("specification")
    spec = saved and specification_json.from_json(saved, model, cases)
    by_date = {"predicted": "posterior_predictive", "log_likelihood": "log_likelihood"}
    first = {field: arrays(group)["cases"] for field, group in by_date.items() if group in tree}
    if further := spec.observations[1:] if spec else ():
        log_likelihood = first["log_likelihood"]
        first["log_likelihood"] = log_likelihood[..., : usable(cases).sum()]
    return {
        "model": model,
        "cases": cases,
        "specification": spec,
        "further_streams": tuple(map(stream, further)),
        "draws": {name: posterior[name] for name in described.get("draws", described["mixing"])},
        "expected": arrays("predictions")["expected"],
        **first,
        "sample_stats": arrays("sample_stats"),
        "checks": tuple(Check(**check) for check in described["checks"]),
        "tables": {name: table(name, texts) for name, texts in described["tables"].items()},
        "latent": {name: latent[name] for name in described["latent"]},
        "objective": described.get("objective"),
        **{key: tuple(described[key]) for key in ("warnings", "remarks")},
        **{k: dict(described[k]) for k in _AS_THEY_ARE},
    }

"""The page of many regions. Its panels are SVG, as hundreds of figures would take minutes."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from epibayes import __version__
from epibayes.batch.result import Batch
from epibayes.report.text.batch import cell_of, findings, headings
from epibayes.text import rounded

_WIDTH, _HEIGHT = 200, 70


def batch_page(batch: Batch) -> dict[str, Any]:
    table, names = batch.table, headings(batch)
    if table["population"].notna().any():
        names["population"] = "population"
    script = files("epibayes.report.pages").joinpath("sorting.js").read_text(encoding="utf-8")
    regions = [
        {
            "name": name,
            "status": row["status"],
            "cells": [(cell_of(row, column), _key(row[column])) for column in names],
            "notes": " ".join([row["reason"], row["warnings"]]).strip(),
            "panel": name in batch.panels and _drawn(batch.panels[name]),
        }
        for name, row in table.iterrows()
    ]
    return {
        "title": batch.title,
        "answer": findings(batch),
        "trusted": batch.converged,
        "warnings": batch.warnings,
        "headings": ["region", *names.values()],
        "regions": regions,
        "common": _common_rows(batch.tables["common"]) if "common" in batch.tables else None,
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "versions": {"epibayes": __version__},
        "origin": "From Python.",
    }


def _key(value: Any) -> str:
    """The number to sort by; text sorts as it is shown."""
    return "" if isinstance(value, str) or pd.isna(value) else repr(float(value))


def _common_rows(common: pd.DataFrame) -> list[list[str]]:
    heading = ["rate", "in a typical region", "2.5%", "97.5%", "95% of regions from", "to", "R-hat"]
    return [heading, *([k, *map(rounded, row)] for k, *row in common.itertuples(index=False))]


def _drawn(panel: dict[str, Any]) -> dict[str, str]:
    counts, curve = np.array(panel["counts"]), np.reshape(panel["curve"], (-1, 4))
    days = max(counts[-1, 0], curve[:, 0].max(initial=1))
    usual = max(counts[:, 1].max(), curve[:, 1].max(initial=1))
    top = np.clip(curve[:, 3].max(initial=0), usual, 2 * usual)  # a long tail is cut off

    def points(day: np.ndarray, value: np.ndarray) -> list[str]:
        across, down = day / days * _WIDTH, (1 - np.minimum(value / top, 1)) * _HEIGHT
        return [f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True)]

    middle, low, high = (points(curve[:, 0], column) for column in curve.T[1:])
    return {
        "counts": "".join(f"M{point}h0" for point in points(*counts.T)),
        "curve": " ".join(middle),
        "band": " ".join([*low, *high[::-1]]),
        "scale": f"0 to {top:,.0f}; {days + 1:.0f} days from",
        "start": panel["from"],
    }

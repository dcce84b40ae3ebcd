"""The names of the bundled data sets, and their published settings."""

import tomllib
from typing import Any

import numpy as np

from epibayes.files import bundled
from epibayes.series.cases import DAY
from epibayes.series.publishers.downloads import PUBLISHERS


def published_settings() -> dict[str, Any]:
    return tomllib.loads((bundled("data") / "datasets.toml").read_text(encoding="utf-8"))


def entry_of(name: str) -> dict[str, Any]:
    """A bundled data set's settings, with its `name` and `path`; nothing for any other name."""
    key = name.lower().replace("_", "-")
    entry = published_settings().get(key)
    return entry | {"name": key, "path": bundled("data") / entry["file"]} if entry else {}


def published_window(entry: dict, first: Any, last: Any, days_before: int = 0) -> tuple[Any, Any]:
    """The limits that were asked for, or else the study's. One limit that lies beyond the other,
    published one asks for the rest of the file."""
    opens, closes = np.datetime64(entry["start"]), np.datetime64(entry["end"])
    if first is None and (last is None or last >= opens):
        return opens - days_before * DAY, closes if last is None else last
    return first, closes if last is None and first <= closes - days_before * DAY else last


def is_dataset(name: str) -> bool:
    publisher, has_place, _ = name.lower().partition(":")
    return publisher in PUBLISHERS if has_place else bool(entry_of(name))

"""The names of the bundled data sets, and their published settings."""

import tomllib
from typing import Any

from epibayes.files import bundled
from epibayes.series.publishers.presets import PUBLISHERS


def published_settings() -> dict[str, Any]:
    return tomllib.loads((bundled("data") / "datasets.toml").read_text(encoding="utf-8"))


def dataset_key(name: str) -> str:
    return name.lower().replace("_", "-")


def is_dataset(name: str) -> bool:
    publisher, has_place, _ = name.lower().partition(":")
    return publisher in PUBLISHERS if has_place else dataset_key(name) in published_settings()

"""The two national series, which are not bundled."""

from pathlib import Path
from typing import Any

import pandas as pd

import epibayes as eb

_NAMES = {"confirmed": ("confirmed", "total_cases"), "recovered": ("recovered",)}
_NAMES |= {"deaths": ("deaths", "total_deaths")}


def totals(folder: Path | None, place: str, kinds: list[str], **options: Any) -> eb.StateTable:
    """From `india_jhu.csv` or `us_jhu.csv` in the folder; without one, from Johns Hopkins."""
    options |= {"name": place, "quiet": True}
    if folder is None:
        return eb.read_states(f"jhu:{place}", **{kind: kind for kind in kinds}, **options)
    path = folder / f"{place.lower()}_jhu.csv"
    if not path.is_file():
        raise eb.EpibayesError(f"There is no {path.name} in {folder}. Check the folder.")
    header = pd.read_csv(path, nrows=0).columns
    columns = {kind: next((n for n in _NAMES[kind] if n in header), kind) for kind in kinds}
    return eb.read_states(path, **columns, **options)

"""The most that a reader accepts, far above agencies' files (docs/reference/input-files.md)."""

import numpy as np

from epibayes.series.wording import DataError

BYTES = 4_000_000_000  # streamed, so this bounds time and scratch space, not memory
BYTES_IN_MEMORY = 250_000_000  # JSON, .xls and a workbook's shared text are loaded whole
EXPANSION, ANY_EXPANSION_UP_TO = 250, 50_000_000  # tables compress by 5 to 50 times
LINE_BYTES = 4_000_000
COLUMNS = 20_000
ROWS = 50_000_000
KEPT_CELLS = 40_000_000
YEARS = 500


def too_large(what: str, limit: str, remedy: str = "") -> Exception:
    fault = f"{what} is over the limit of {limit}."
    return DataError(fault, remedy or "Cut it down to the rows you need.")


def line_too_long(name: str) -> Exception:
    return too_large(f"A line of {name}", f"{LINE_BYTES / 1e6:.0f} MB")


def check_span(name: str, first: np.datetime64, last: np.datetime64, remedy: str) -> None:
    if last - first > np.timedelta64(YEARS * 366, "D"):
        raise too_large(f"The span of {name}, {first} to {last},", f"{YEARS} years", remedy)


def check_size(name: str, size: int, packed: int | None = None, most: int | None = None) -> None:
    most = most or BYTES
    if size > most:
        raise too_large(name, f"{most / 1e6:,.0f} MB for such a file, unpacked")
    if packed is not None and size > max(ANY_EXPANSION_UP_TO, EXPANSION * packed):
        remedy = "If it is a real table, unpack it yourself."
        raise too_large(name, f"{EXPANSION} times its packed size", remedy)

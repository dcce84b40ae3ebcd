"""R's write.table gives each row a name, and the header no cell above those names."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise

from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.measures import names_a_measure
from epibayes.series.readers.cells.text import names_a

_LINES = 50
_TIMES = ("date", "day", "week", "month", "year")


def short_header(sample: str, separator: str) -> int | None:
    """The number of the header's line, if the rows under it begin with a name that it lacks.

    An unquoted 1,200 or an unnamed last column also makes each row one cell longer.
    """
    texts = re.split(r"\r\n|\r|\n", sample)
    texts = texts[: min(_LINES, max(2, len(texts) - 1))]  # the last may be cut off
    lines = {n: text.strip(" ") for n, text in enumerate(texts, 1) if text.strip(f" {separator}")}
    try:
        rows = {
            number: next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            for number, line in lines.items()
            if not line.startswith("#")
        }
    except csv.Error:
        return None
    numbers = list(rows)
    for k, number in enumerate(numbers[:10]):  # titles may come first
        header, below = rows[number], [rows[n] for n in numbers[k + 1 :]]
        if below and all(len(row) == len(header) + 1 for row in below):
            is_quoted = all(lines[n].startswith('"') for n in numbers[k:])
            return number if _has_row_names(header, below, is_quoted) else None
    return None


def _has_row_names(header: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    columns = list(zip(*rows, strict=True))
    names = columns[0]
    if len(set(names)) < len(names) or not any(columns[-1]):
        return False
    # Under a title, the first row is the real header: words above numbers.
    if not any(re.search(r"\d", cell) for cell in rows[0]):
        return False
    if len(header) > 1 and all(map(spelling_of, header)):
        return True
    timed = [k for k, name in enumerate(header) if any(names_a(kind, name) for kind in _TIMES)]
    for k in timed:
        if _are_dates(columns[k]) != _are_dates(columns[k + 1]):
            return _are_dates(columns[k + 1])
        if k == 0 and _count_up(names) and not is_quoted:
            return _count_up(columns[1])
    if _are_dates(names):  # under a heading for counts, they are the names of a time series' rows
        return is_quoted or (not timed and names_a_measure(header[0]))
    return is_quoted or all(map(str.isdecimal, names))


def _are_dates(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(spelling_of(cell)) for cell in cells) > len(cells)


def _count_up(cells: Sequence[str]) -> bool:
    """As day or week numbers do, or the years beside them."""
    if not all(map(str.isdecimal, cells)):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(cells)]
    return 2 * sum(step in (1, 7) for step in steps) > len(steps) or min(map(int, cells)) > 1500

"""The layouts of a matrix in a table: a square, with or without names, or a list of pairs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from epibayes.errors import EpibayesError, did_you_mean, some_of
from epibayes.series.readers.cells.text import MISSING, clean, folded, is_number
from epibayes.simulation.spatial.cell_grid import Grid

_PAIRS = (("from", "to"), ("origin", "destination"), ("source", "target"))
_TRANSPOSED = re.compile(r"(to|destination|target)\b", re.IGNORECASE)


class Labels:
    """Finds regions by name for the matrix `what`; by another case too, if only one fits."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        self.what, self.names = what, names
        self._exact = {clean(name): k for k, name in enumerate(names)}
        alike = Counter(map(folded, names))
        self._loose = {folded(name): k for k, name in enumerate(names) if alike[folded(name)] == 1}

    def get(self, text: str) -> int | None:
        found = self._exact.get(clean(text))
        return self._loose.get(folded(text)) if found is None else found

    def find(self, text: str, where: str) -> int:
        if (found := self.get(text)) is None:
            some = some_of(self.names)
            raise EpibayesError(
                f"{self.what}: {text[:60]!r} in {where} is not a region."
                f"{did_you_mean(text, self.names)}\nUse the names of the populations: {some}."
            )
        return found

    def order(self, texts: Sequence[str], where: str) -> np.ndarray:
        """For each region, its position among `texts`."""
        found = np.array([self.find(text, where) for text in texts], dtype=int)
        times = np.bincount(found, minlength=len(self.names))
        if np.any(times != 1):
            k = int(times.argmax() if times.max() > 1 else times.argmin())
            fault = "is repeated in" if times[k] else "is missing from"
            raise EpibayesError(
                f"{self.what}: {self.names[k]!r} {fault} {where}.\n"
                "Give one row and one column for each region."
            )
        return np.argsort(found)

    def check_direction(self, corner: str) -> None:
        if _TRANSPOSED.match(corner):
            raise EpibayesError(
                f"{self.what} has its rows under {corner!r}, but a row is where people are from.\n"
                "Transpose it."
            )


def pair_columns(header: Sequence[str], labels: Labels) -> tuple[int, int] | None:
    """Where `from` and `to` are, if this is the header of a list of pairs."""
    words = [folded(cell).lstrip("# ") for cell in header]
    for first, second in _PAIRS:
        # A square can have 'from' in its corner and a region called TO.
        if first in words and second in words and any(labels.get(c) is None for c in header[1:]):
            return words.index(first), words.index(second)
    return None


def from_grid(grid: Grid, labels: Labels) -> np.ndarray | sparse.coo_array:
    for k, row in enumerate(grid.rows[:20]):
        if pair := pair_columns(row, labels):
            return _from_pairs(grid.under_header(k), row, pair, labels)
    titles = 0
    while titles < len(grid.rows) - 1 and _is_title(grid.rows[titles], labels):
        titles += 1
    grid = grid.starting_at(titles)
    while not any(grid.column(0)):  # a table that does not start in column A
        grid = replace(grid, rows=[row[1:] for row in grid.rows])
    return _from_square(grid, labels)


def _is_title(row: list[str], labels: Labels) -> bool:
    first, *rest = filter(None, row)
    if first.startswith("#") and not any(labels.get(cell) is not None for cell in rest):
        return labels.get(first) is None
    return not rest and not is_number(first) and labels.get(first) is None


def _from_pairs(
    body: Grid, header: list[str], pair: tuple[int, int], labels: Labels
) -> sparse.coo_array:
    others = [k for k, heading in enumerate(header) if heading and k not in pair]
    if len(others) != 1:
        raise EpibayesError(
            f"{labels.what}: {body.name} has the columns {', '.join(header)[:100]}.\n"
            "A list of pairs has three: from, to and one of values."
        )
    seen: dict[tuple[int, int], int] = {}
    for k, ends in enumerate(zip(body.column(pair[0]), body.column(pair[1]), strict=True)):
        link = labels.find(ends[0], body.place(k)), labels.find(ends[1], body.place(k))
        if seen.setdefault(link, k) != k:
            raise EpibayesError(
                f"{labels.what}: {body.place(k)} repeats the pair from {ends[0]!r} to {ends[1]!r} "
                f"of {body.sheet.unit} {body.lines[seen[link]]}.\nGive each pair once."
            )
    links = np.array(list(seen), dtype=int).reshape(-1, 2)
    cells = body.column(others[0])
    values = body.numbers(cells)
    if np.any(wrong := np.isnan(values)):
        k = int(wrong.argmax())
        raise _no_number(labels, body.place(k), links[k, 0], links[k, 1], cells[k])
    return sparse.coo_array((values, tuple(links.T)), shape=(len(labels.names),) * 2)


def _from_square(grid: Grid, labels: Labels) -> np.ndarray:
    n, top = len(labels.names), grid.rows[0]

    def is_name(cell: str) -> bool:
        return not is_number(cell) and (
            cell.casefold() not in MISSING or labels.get(cell) is not None
        )

    # Names can be numbers, and then only the shape tells them from values.
    width = max(map(len, grid.rows))
    has_header = len(grid.rows) == n + 1 or (any(map(is_name, top[1:])) and is_name(top[-1]))
    body = grid.starting_at(int(has_header))
    has_names = width == n + 1 or (bool(body.rows) and all(map(is_name, body.column(0))))
    across = top[1:] if has_names and (len(top) >= width or not top[0]) else top
    down = body.column(0)

    def names_a_region(cells: list[str]) -> bool:
        return any(labels.get(cell) is not None for cell in cells)

    fits = (len(body.rows), width - has_names) == (n, n)
    offered = across if has_header else down if has_names else []
    only_numbers = bool(offered) and all(map(is_number, offered))
    if (only_numbers or not fits) and not names_a_region(offered):
        raise _wrong_shape(grid, labels)
    if not (has_header or has_names) and n > 2 and tuple(labels.names) in (tuple(top), tuple(down)):
        raise EpibayesError(
            f"{labels.what}: {grid.name} starts with the regions' names, and then lacks a row or "
            "column.\nGive the names in both the header and the first column, and every value."
        )
    orders = []
    if has_names:
        orders.append(labels.order(down, f"the first column of {grid.name}"))
    if has_header:
        orders.append(labels.order(across, f"the header of {grid.name}"))
        labels.check_direction(top[0] if len(across) < len(top) else "")
    for k, row in enumerate(body.rows):
        if len(row) > n + has_names:
            raise EpibayesError(
                f"{labels.what}: {body.place(k)} has {len(row) - has_names} values, for {n} "
                "regions.\nGive one for each, with quotes around any that has a comma in it."
            )
    if not fits:
        raise _wrong_shape(grid, labels)

    # Names on one side only stand for both.
    rows, columns = (orders[0], orders[-1]) if orders else (np.arange(n), np.arange(n))
    cells = [cell for row in body.rows for cell in (row[has_names:] + [""] * n)[:n]]
    values = body.numbers(cells).reshape(n, n)[np.ix_(rows, columns)]
    if np.any(wrong := np.isnan(values)):
        i, j = np.argwhere(wrong)[0]
        raise _no_number(labels, body.place(rows[i]), i, j, cells[rows[i] * n + columns[j]])
    return values


def _wrong_shape(grid: Grid, labels: Labels) -> EpibayesError:
    n = len(labels.names)
    return EpibayesError(
        f"{labels.what}: {grid.name} has {len(grid.rows)} rows of up to "
        f"{max(map(len, grid.rows))} cells, for {n} regions.\n"
        f"Give {n} x {n} numbers with the regions' names, or pairs under the header from,to,value."
    )


def _no_number(labels: Labels, place: str, i: int, j: int, cell: str) -> EpibayesError:
    return EpibayesError(
        f"{labels.what}: in {place}, the cell from {labels.names[i]!r} to {labels.names[j]!r} is "
        f"{repr(cell[:40]) if cell else 'empty'}.\nGive a number; write 0 if 0 is meant."
    )

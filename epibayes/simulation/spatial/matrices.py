"""A matrix between regions, in their order, from any form that it is given in. In a table it is a
square, with or without names, or a list of pairs."""

import io
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epibayes.arguments import named
from epibayes.errors import EpibayesError, did_you_mean, some_of
from epibayes.series.readers.cells.text import MISSING, clean, folded, is_number
from epibayes.series.wording import counted
from epibayes.simulation.spatial.cell_grid import Grid, read_grid
from epibayes.simulation.spatial.places import has_labels, label

MOST_LINKS = 25_000_000  # 5,000 regions, each linked to all: 300 MB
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

    def __contains__(self, text: str) -> bool:
        return self.get(text) is not None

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


def check_links(what: str, links: int, remedy: str) -> None:
    if links > MOST_LINKS:
        size = f"{links:,} links, where the most is {MOST_LINKS:,}"
        raise EpibayesError(f"{what} is too large to hold: {size}.\n{remedy}")


def compact(entries: sparse.sparray) -> sparse.csr_array:
    matrix = sparse.csr_array(entries)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def read_matrix(argument: str, given: Any, names: Sequence[str]) -> sparse.csr_array:
    """A copy with no stored zeros. Only contacts have a diagonal."""
    labels = Labels(named(argument), names)
    return compact(_entries(_read(given, labels), labels, diagonal=argument == "contacts"))


def _entries(matrix: Any, labels: Labels, *, diagonal: bool) -> sparse.coo_array:
    """Checked entries. Those of a sparse matrix or a list of pairs include the stated zeros."""
    links = matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix))
    check_links(labels.what, links, "Keep each region's strongest links only, in a sparse matrix.")
    entries = sparse.coo_array(matrix.astype(float, copy=False))
    rows, columns, values = entries.row, entries.col, entries.data
    keep = (rows != columns) | diagonal
    if np.any(wrong := ~np.isfinite(values) | (keep & (values < 0))):
        k = wrong.argmax()
        entry = f"{labels.what} from {labels.names[rows[k]]!r} to {labels.names[columns[k]]!r}"
        raise EpibayesError(f"{entry} is {values[k]:g}.\nGive a finite number, 0 or more.")
    return sparse.coo_array((values[keep], (rows[keep], columns[keep])), shape=entries.shape)


def read_distances(given: Any, names: Sequence[str]) -> np.ndarray:
    what, n = named("distances"), len(names)
    labels = Labels(what, names)
    check_links(what, n * (n - 1), "Give the regions coordinates instead: x,y or lat,lon.")
    matrix = _read(given, labels)
    entries = _entries(matrix, labels, diagonal=False)
    distances = entries.toarray()
    if sparse.issparse(matrix):
        known = np.eye(n, dtype=bool)
        known[entries.row, entries.col] = True
        if not np.all(either := known | known.T):
            i, j = divmod(int(either.argmin()), n)
            raise EpibayesError(
                f"{what} has none between {names[i]!r} and {names[j]!r}.\n"
                "Give every pair of regions, in at least one direction."
            )
        distances = np.where(known, distances, distances.T)
    if np.any(one_way := (distances == 0) & (distances.T > 0)):
        i, j = divmod(int(one_way.argmax()), n)
        raise EpibayesError(
            f"{what} from {names[i]!r} to {names[j]!r} is 0, but {distances[j, i]:g} the other "
            "way.\nFill in both halves of the square."
        )
    return distances


def _read(given: Any, labels: Labels) -> Any:
    """A dense or sparse matrix of the right shape and order."""
    what, names, n = labels.what, labels.names, len(labels.names)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, labels)
    if isinstance(given, str | os.PathLike | io.IOBase):
        return _from_grid(read_grid(given), labels)
    square = f"Give {n} rows of {n} numbers"
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given)
    except ValueError:
        raise EpibayesError(f"The rows of {what} differ in length.\n{square}.") from None
    if matrix.ndim == 0:
        remedy = f"{square}, a DataFrame or a file."
        raise EpibayesError(f"{what} must be a matrix; found {repr(given)[:60]}.\n{remedy}")
    _check_shape(what, matrix.shape, n)
    if np.ma.is_masked(given):
        return given.astype(float).filled(np.nan)
    if matrix.dtype.kind not in "biuf":
        for (i, j), cell in np.ndenumerate(np.asarray(given, dtype=object)):
            if not isinstance(cell, int | float | np.integer | np.floating):
                entry = f"{what} from {names[i]!r} to {names[j]!r}"
                raise EpibayesError(f"{entry} is {repr(cell)[:40]}.\nGive a number, 0 or more.")
        return matrix.astype(float)
    return matrix


def _check_shape(what: str, shape: tuple[int, ...], n: int) -> None:
    if shape != (n, n):
        found = " x ".join(map(str, shape)) if len(shape) > 1 else f"a list of {shape[0]}"
        raise EpibayesError(
            f"{what} is {found}, for {counted(n, 'region')}.\n"
            f"Give {n} x {n}: a row and a column for each region."
        )


def _from_frame(frame: pd.DataFrame, labels: Labels) -> Any:
    n, is_long = len(labels.names), _pair_columns(list(map(label, frame.columns)), labels)
    if is_long or not all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        # The 0, 1, 2, ... of pandas is no header.
        first = 0 if is_long or has_labels(frame.columns) else 1
        return _from_grid(read_grid(frame).starting_at(first), labels)
    if frame.shape == (n, n + 1) and not has_labels(frame.index):  # the first holds codes
        frame = frame.set_index(frame.columns[0])
    labels.check_direction(label(frame.index.name))
    orders = []
    for side, index in (("rows", frame.index), ("columns", frame.columns)):
        texts = list(map(label, index))
        if has_labels(index) or set(texts) == set(labels.names):
            orders.append(labels.order(texts, f"its {side}"))
    _check_shape(labels.what, frame.shape, n)
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    # Names on one side only stand for both.
    return values[np.ix_(orders[0], orders[-1])] if orders else values


def _pair_columns(header: Sequence[str], labels: Labels) -> tuple[int, int] | None:
    """Where `from` and `to` are, if this is the header of a list of pairs."""
    words = [folded(cell).lstrip("# ") for cell in header]
    for first, second in _PAIRS:
        # A square can have 'from' in its corner and a region called TO.
        if first in words and second in words and any(c not in labels for c in header[1:]):
            return words.index(first), words.index(second)
    return None


def _from_grid(grid: Grid, labels: Labels) -> np.ndarray | sparse.coo_array:
    for k, row in enumerate(grid.rows[:20]):
        if pair := _pair_columns(row, labels):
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
    is_comment = first.startswith("#") and not any(cell in labels for cell in rest)
    return first not in labels and (is_comment or not (rest or is_number(first)))


def _from_pairs(body: Grid, header: list[str], pair: tuple[int, int], labels: Labels) -> Any:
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
        return not is_number(cell) and (cell.casefold() not in MISSING or cell in labels)

    # Names can be numbers, and then only the shape tells them from values.
    width = max(map(len, grid.rows))
    has_header = len(grid.rows) == n + 1 or (any(map(is_name, top[1:])) and is_name(top[-1]))
    body = grid.starting_at(int(has_header))
    has_names = width == n + 1 or (bool(body.rows) and all(map(is_name, body.column(0))))
    across = top[1:] if has_names and (len(top) >= width or not top[0]) else top
    down = body.column(0)
    fits = (len(body.rows), width - has_names) == (n, n)
    offered = across if has_header else down if has_names else []
    only_numbers = bool(offered) and all(map(is_number, offered))
    if (only_numbers or not fits) and not any(cell in labels for cell in offered):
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

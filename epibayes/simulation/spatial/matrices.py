"""A matrix between regions, from any form that it is given in, in the order of the regions."""

import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.series.wording import counted
from epibayes.simulation.spatial.cell_grid import read_grid
from epibayes.simulation.spatial.matrix_tables import Labels, from_grid, pair_columns
from epibayes.simulation.spatial.places import has_labels, label

MOST_LINKS = 25_000_000  # 5,000 regions, each linked to all: 300 MB


def check_links(what: str, links: int, remedy: str) -> None:
    if links > MOST_LINKS:
        raise EpibayesError(
            f"{what} is too large to hold: {links:,} links, where the most is {MOST_LINKS:,}.\n"
            + remedy
        )


def read_matrix(
    argument: str, given: Any, names: Sequence[str], *, diagonal: bool
) -> sparse.csr_array:
    """A copy with no stored zeros. Without `diagonal`, that is dropped."""
    matrix = sparse.csr_array(read_entries(argument, given, names, diagonal=diagonal))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def read_entries(
    argument: str, given: Any, names: Sequence[str], *, diagonal: bool
) -> sparse.coo_array:
    """Checked entries. Those of a sparse matrix or a list of pairs include the stated zeros."""
    what = named(argument)
    matrix = _read(what, given, names)
    links = matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix))
    check_links(what, links, "Keep only the strongest links of each region, in a sparse matrix.")
    entries = sparse.coo_array(matrix.astype(float, copy=False))
    rows, columns, values = entries.row, entries.col, entries.data
    keep = (rows != columns) | diagonal
    if np.any(wrong := ~np.isfinite(values) | (keep & (values < 0))):
        k = wrong.argmax()
        raise EpibayesError(
            f"{what} from {names[rows[k]]!r} to {names[columns[k]]!r} is "
            f"{values[k]:g}.\nGive a finite number, 0 or more."
        )
    return sparse.coo_array((values[keep], (rows[keep], columns[keep])), shape=entries.shape)


def read_distances(given: Any, names: Sequence[str]) -> np.ndarray:
    what, n = named("distances"), len(names)
    check_links(what, n * (n - 1), "Give the regions coordinates instead: x,y or lat,lon.")
    matrix = _read(what, given, names)
    entries = read_entries("distances", matrix, names, diagonal=False)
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


def _read(what: str, given: Any, names: Sequence[str]) -> Any:
    """A dense or sparse matrix of the right shape and order."""
    n = len(names)
    if isinstance(given, pd.DataFrame):
        labels = Labels(what, names)
        is_long = pair_columns(list(map(label, given.columns)), labels) is not None
        if is_long or not all(map(pd.api.types.is_numeric_dtype, given.dtypes)):
            return _from_text_frame(given, labels, is_long)
        if given.shape == (n, n + 1) and not has_labels(given.index):  # the first holds codes
            given = given.set_index(given.columns[0])
        return _from_frame(given, labels)
    if isinstance(given, str | os.PathLike | io.IOBase):
        return from_grid(read_grid(given), Labels(what, names))
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given)
    except ValueError:
        raise EpibayesError(
            f"The rows of {what} differ in length.\nGive {n} rows of {n} numbers."
        ) from None
    if matrix.ndim == 0:
        raise EpibayesError(
            f"{what} must be a matrix; found {repr(given)[:60]}.\n"
            f"Give {n} rows of {n} numbers, a DataFrame or a file."
        )
    _check_shape(what, matrix.shape, n)
    if np.ma.is_masked(given):
        return given.astype(float).filled(np.nan)
    if matrix.dtype.kind not in "biuf":
        for (i, j), cell in np.ndenumerate(np.asarray(given, dtype=object)):
            if not isinstance(cell, int | float | np.integer | np.floating):
                raise EpibayesError(
                    f"{what} from {names[i]!r} to {names[j]!r} is {repr(cell)[:40]}.\n"
                    "Give a number, 0 or more."
                )
        return matrix.astype(float)
    return matrix


def _check_shape(what: str, shape: tuple[int, ...], n: int) -> None:
    if shape != (n, n):
        found = " x ".join(map(str, shape)) if len(shape) > 1 else f"a list of {shape[0]}"
        raise EpibayesError(
            f"{what} is {found}, for {counted(n, 'region')}.\n"
            f"Give {n} x {n}: a row and a column for each region."
        )


def _from_text_frame(frame: pd.DataFrame, labels: Labels, is_long: bool) -> Any:
    if is_long or has_labels(frame.columns):
        return from_grid(read_grid(frame), labels)
    # The 0, 1, 2, ... of pandas is no header.
    return from_grid(read_grid(frame).starting_at(1), labels)


def _from_frame(frame: pd.DataFrame, labels: Labels) -> np.ndarray:
    n = len(labels.names)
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

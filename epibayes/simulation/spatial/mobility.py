"""Kernels: couplings worked out from populations and distances, and the text that names one."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import sparse

from epibayes.arguments import named
from epibayes.errors import EpibayesError, unknown
from epibayes.simulation.spatial.matrices import check_links, compact
from epibayes.simulation.spatial.places import Distances, Places

# Each kernel's options, with their defaults. A scale must be given: its unit is the distances'.
_OPTIONS: dict[str, dict[str, float]] = {
    "gravity": {"origin": 1, "destination": 1, "distance": 2},
    "radiation": {},
    "power-law": {"scale": 0, "exponent": 2},
}
_CALL = re.compile(r"\s*([A-Za-z][\w -]*?)\s*(?:\((.*)\))?\s*", re.DOTALL)
_TIE = 1e-9  # relative; rounding must not decide which of two regions is the nearer
_ONE = 1 + 1e-12  # with room for rounding
_BLOCK = 250_000  # pairs at a time


@dataclass(frozen=True)
class Kernel:
    what: str
    name: str
    mean: float
    options: dict[str, float]
    nearest: int  # 0 keeps every link


def parse_kernel(argument: str, given: object) -> Kernel | None:
    """None if this is not written as a kernel, and so may be a matrix or a file."""
    if not isinstance(given, str) or os.path.exists(given):
        return None
    call = _CALL.fullmatch(given)
    name = re.sub("[_ ]", "-", (call[1] if call else given.partition("(")[0].strip()).lower())
    if name not in _OPTIONS:
        if call and call[2] is not None:
            raise unknown(f"kernel for {named(argument)}:", call[1], _OPTIONS)
        return None

    def fault(problem: str) -> EpibayesError:
        example = "power-law(0.05, scale=10)" if name == "power-law" else f"{name}(0.05)"
        seen = f"{named(argument)} is {given[:80]!r}"
        return EpibayesError(f"{seen}, but {problem}.\nWrite it like '{example}'.")

    def number(text: str, what: str) -> float:
        if (value := as_number(text)) is None or not 0 <= value < math.inf:
            raise fault(f"{what} must be a number, 0 or more")
        return value

    if not call or not call[2]:
        raise fault("a kernel needs its strength between brackets")
    first, *rest = call[2].split(",")
    mean, stated = number(first, "the strength that comes first"), {}
    for part in rest:
        key, equals, text = map(str.strip, part.partition("="))
        if not equals:
            raise fault("options go by name, and decimals take a point")
        if key not in (known := [*_OPTIONS[name], "nearest"]):
            raise unknown(f"option of {name}:", key, known)
        if key in stated:
            raise fault(f"{key} is there twice")
        stated[key] = number(text, key)
    nearest = stated.pop("nearest", None)
    if nearest is not None and (nearest < 1 or not nearest.is_integer()):
        raise fault("nearest must be a whole number, 1 or more")
    if name == "power-law" and not stated.get("scale"):
        raise fault("it needs a scale above 0, in the unit of the distances")
    return Kernel(named(argument), name, mean, _OPTIONS[name] | stated, int(nearest or 0))


def as_number(given: object) -> float | None:
    if isinstance(given, str | Real) or (isinstance(given, np.ndarray) and given.ndim == 0):
        with suppress(ValueError, TypeError):
            return float(given)
    return None


def couple(kernel: Kernel, places: Places, distances: Distances) -> sparse.csr_array:
    """No diagonal. The row sums have `kernel.mean` as their mean over all people."""
    people, n = places.populations, len(places.names)
    if kernel.mean == 0:
        return sparse.csr_array((n, n))
    if n == 1:
        raise EpibayesError(f"{kernel.what} is a kernel, but there is one region. Leave it out.")
    kept = min(kernel.nearest or n, n - 1)
    remedy = "Keep each region's strongest links only: add nearest=20 to the kernel."
    check_links(kernel.what, n * kept, remedy)

    logs, columns, counts, links = [], [], [np.zeros(1, dtype=int)], 0
    for rows in np.array_split(np.arange(n), min(n, 1 + n * n // _BLOCK)):
        weights = _log_weights(kernel, places, rows, distances(rows))
        weakest = np.partition(weights, n - kept, axis=1)[:, [n - kept]]
        # Links as strong as the last one stay too, or the order of the regions would matter.
        keep = weights >= weakest - _TIE
        logs.append(weights[keep])
        columns.append(np.nonzero(keep)[1].astype(np.int32))
        counts.append(keep.sum(axis=1))
        check_links(kernel.what, links := links + len(logs[-1]), "Too many tie: give a matrix.")
    values = np.concatenate(logs)
    values -= values.max()
    starts = np.concatenate(counts).cumsum().astype(np.int32)
    np.exp(values, out=values)
    matrix = sparse.csr_array((values, np.concatenate(columns), starts), shape=(n, n))
    matrix.data *= kernel.mean / np.average(matrix.sum(axis=1), weights=people)
    matrix.eliminate_zeros()
    return matrix


def as_contacts(kernel: Kernel, away: sparse.csr_array, places: Places) -> sparse.csr_array:
    """Each region makes at home the contacts that it does not make away."""
    shares = away.sum(axis=1)
    if (most := shares.max()) > _ONE:
        limit = kernel.mean / most
        digit = 10.0 ** (math.floor(math.log10(limit)) - 2)
        name, limit = places.names[shares.argmax()], math.floor(limit / digit * _ONE) * digit
        raise EpibayesError(
            f"With this kernel for {kernel.what}, people of {name!r} would "
            f"make {100 * most:.4g}% of their contacts elsewhere.\nLower its first number, "
            f"a share, from {kernel.mean:g} to {limit:.3g} or less."
        )
    return compact(away + sparse.diags_array(np.maximum(1 - shares, 0)))


def _log_weights(kernel: Kernel, places: Places, rows: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Per person of each row's region, up to one constant. Logarithms, so that none overflows."""
    people, options, home = places.populations, kernel.options, (np.arange(len(rows)), rows)
    if kernel.name == "radiation":
        apart[home] = -1
        weights = np.log([_radiation(people, row) for row in apart])
    elif kernel.name == "power-law":
        weights = -options["exponent"] * np.log1p(apart / options["scale"])
    else:
        sizes = np.log(people)
        weights = (options["origin"] - 1) * sizes[rows, None] + options["destination"] * sizes
        apart[home] = 1
        if options["distance"]:
            if not apart.all():
                k, j = np.argwhere(apart == 0)[0]
                raise EpibayesError(
                    f"{places.names[rows[k]]!r} and {places.names[j]!r} are at distance 0, where "
                    "gravity is infinite.\nMove them apart, merge them, or use the radiation or "
                    f"power-law kernel for {kernel.what}."
                )
            weights -= options["distance"] * np.log(apart)
    weights[home] = -np.inf
    return weights


def _radiation(people: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """m n / ((m + s) (m + n + s)) of Simini and others (2012); the origin is first in `apart`.

    Regions at one distance count as one destination, and share its trips by population.
    """
    order = np.argsort(apart)
    ranked, sizes = apart[order], people[order]
    ring = np.concatenate([[0], np.cumsum(np.diff(ranked) > _TIE * ranked[1:])])
    within = np.bincount(ring, weights=sizes).cumsum()
    weights = np.empty(len(people))
    weights[order] = sizes[0] * sizes / (within[np.maximum(ring - 1, 0)] * within[ring])
    return weights

"""Regions: who lives where, and how the regions are coupled."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.files import PathLike
from epibayes.simulation.spatial.matrices import read_distances, read_matrix
from epibayes.simulation.spatial.mobility import as_contacts, as_number, couple, parse_kernel
from epibayes.simulation.spatial.places import Places, read_places
from epibayes.spelling import option

Matrix: TypeAlias = ArrayLike | sparse.sparray | pd.DataFrame | PathLike  # or a kernel
_MOST_TRIPS = 10  # per person per day; more is taken for a head count
_QUICKEST_RETURN = 100  # per day: a stay of a quarter of an hour


class Regions:
    """Several populations, such as towns or age groups, and what couples them.

    A matrix is an array, a sparse matrix, a DataFrame, a file, or a kernel such as
    `"gravity(0.05)"`, which uses `distances` or the coordinates. Row i is about the people of i.

    Args:
        populations: a dict of people by name, a list, a Series, or a DataFrame or file with the
            columns `region` and `population`, and optionally `x`, `y` or `latitude`, `longitude`.
        contacts: a matrix of their contacts with people of j, as a multiple of those in one
            population.
        migration: a matrix of the daily rate per person of moving to j for good.
        leaving: a matrix of the daily rate at which one who is at home leaves to visit j.
        returning: a matrix, or one number: the daily rate at which such a visitor comes home.
        distances: a matrix, for the kernels.
        moving: the compartments whose people travel. By default all who are alive.

    Raises:
        EpibayesError: if a table cannot be read, a matrix does not fit the regions, or people both
            migrate and commute.

    Examples:
        >>> import epibayes as eb
        >>> eb.Regions({"Delft": 104426, "Leiden": 125074}, contacts=[[0.9, 0.1], [0.1, 0.9]])
        <Regions: 2 (Delft, Leiden), 229,500 people, contacts>
    """

    def __init__(
        self,
        populations: Mapping[str, float] | ArrayLike | pd.DataFrame | PathLike,
        *,
        contacts: Matrix | None = None,
        migration: Matrix | None = None,
        leaving: Matrix | None = None,
        returning: Matrix | float | None = None,
        distances: Matrix | None = None,
        moving: str | Iterable[str] | None = None,
    ) -> None:
        _check_movement(migration, leaving, returning, moving)
        places = read_places(populations)
        given = {"contacts": contacts, "migration": migration, "leaving": leaving}
        matrices = _couplings(places, given, distances)
        self.names: tuple[str, ...] = places.names
        self.populations: np.ndarray = places.populations
        self.contacts: sparse.csr_array | None = matrices.get("contacts")
        self.migration: sparse.csr_array | None = matrices.get("migration")
        self.leaving: sparse.csr_array | None = matrices.get("leaving")
        self.returning = None if self.leaving is None else _returns(returning, self.leaving, places)
        self.moving: tuple[str, ...] | None = None if moving is None else _compartments(moving)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        kinds = {"contacts": self.contacts, "migration": self.migration, "commuting": self.leaving}
        coupled = " and ".join(kind for kind, matrix in kinds.items() if matrix is not None)
        some = ", ".join([*self.names[:3], "..."] if len(self) > 3 else self.names)
        people = f"{self.populations.sum():,.0f} people"
        return f"<Regions: {len(self):,} ({some}), {people}, {coupled or 'uncoupled'}>"


def _check_movement(migration: Any, leaving: Any, returning: Any, moving: Any) -> None:
    if migration is not None and (leaving is not None or returning is not None):
        remedy = f"Give {named('migration')}, or {named('leaving')} and {named('returning')}."
        raise EpibayesError(f"People either migrate or commute, not both.\n{remedy}")
    if leaving is not None and returning is None:
        remedy = f"Add {option('returning', 2)} for stays of half a day, or use migration."
        raise EpibayesError(f"People who leave need a rate of return.\n{remedy}")
    if leaving is None and returning is not None:
        raise EpibayesError(f"People return, but nobody leaves.\nGive {named('leaving')} too.")
    if moving is not None and migration is None and leaving is None:
        remedy = f"Give {named('migration')} or {named('leaving')} too."
        raise EpibayesError(
            f"{named('moving')} says who travels, but there is no travel.\n{remedy}"
        )


def _couplings(places: Places, given: dict[str, Any], distances: Any) -> dict[str, Any]:
    kernels = {name: kernel for name in given if (kernel := parse_kernel(name, given[name]))}
    matrices = {}
    for name, value in given.items():
        if value is None or name in kernels:
            continue
        if as_number(value) is not None:
            raise EpibayesError(
                f"{named(name)} is the one number {value}, which does not say with which "
                f"regions.\nGive a matrix, a file, or a kernel such as 'gravity({value})'."
            )
        matrices[name] = read_matrix(name, value, places.names)
        if name != "contacts":
            _refuse_head_counts(name, matrices[name], places.names)
    if not kernels and distances is not None:
        raise EpibayesError(
            f"Only a kernel uses {named('distances')}, and there is none.\n"
            f"Add one, as in {option('contacts', 'gravity(0.05)')}, or leave the distances out."
        )
    if kernels:
        square = None if distances is None else read_distances(distances, places.names)
        apart = places.distances() if square is None else square.__getitem__
    for name, kernel in kernels.items():
        if name != "contacts" and kernel.mean > _MOST_TRIPS:
            raise EpibayesError(
                f"The kernel for {kernel.what} has {kernel.mean:g} trips per person a day, which "
                "looks like a head count.\nDivide the daily trips by the whole population."
            )
        away = couple(kernel, places, apart)
        matrices[name] = as_contacts(kernel, away, places) if name == "contacts" else away
    return matrices


def _refuse_head_counts(argument: str, rates: sparse.csr_array, names: tuple[str, ...]) -> None:
    trips = rates.sum(axis=1)
    # Nobody moves house twice a day, so small whole numbers are people too.
    counted = argument == "migration" and np.any(rates.data > 1) and not np.any(rates.data % 1)
    if trips.max() > _MOST_TRIPS or counted:
        raise EpibayesError(
            f"{named(argument)} has each person of {names[trips.argmax()]!r} leave "
            f"{trips.max():,.6g} times a day, which looks like a head count.\n"
            "Give daily rates per person: divide each row by the population of its region."
        )


def _returns(given: Any, leaving: sparse.csr_array, places: Places) -> sparse.csr_array:
    """Stored at exactly the places where `leaving` is."""
    what, remedy = named("returning"), "Give 1 / the mean stay in days: 2 for half a day."
    rates, links, names = leaving.copy(), leaving.tocoo(), places.names
    if (number := as_number(given)) is not None:
        if not 0 < number <= _QUICKEST_RETURN:
            limits = f"above 0 and at most {_QUICKEST_RETURN}"
            raise EpibayesError(f"{what} is {number:g}, not {limits}.\n{remedy}")
        rates.data[:] = number
        return rates
    if parse_kernel("returning", given):
        raise EpibayesError(f"{what} is a number or a matrix, not a kernel.\n{remedy}")
    matrix = read_matrix("returning", given, names)
    if leaving.nnz:
        rates.data[:] = np.ravel(matrix[links.row, links.col])
    if np.any(wrong := (rates.data == 0) | (rates.data > _QUICKEST_RETURN)):
        k = wrong.argmax()
        home, away, rate = names[links.row[k]], names[links.col[k]], rates.data[k]
        raise EpibayesError(
            f"People of {home!r} visit {away!r}, but {what} is {rate:g} in row {home!r}, column "
            f"{away!r}{', which looks like a head count' if rate else ''}.\n{remedy}"
        )
    return rates


def _compartments(given: object) -> tuple[str, ...]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str) for item in items):
        raise EpibayesError(f"moving must name compartments, as in ['S', 'E']; found {given!r}.")
    return tuple(dict.fromkeys(" ".join(map(str, items)).replace(",", " ").split()))

"""A model and its regions, laid out as the kernels' arrays."""

import numpy as np
from scipy.sparse import csr_array, eye_array, sparray

from epibayes.arguments import named
from epibayes.errors import unknown
from epibayes.model.compartments.dead_and_immune import dead_in
from epibayes.model.compartments.declaration import Model
from epibayes.model.expression import names_in
from epibayes.simulation.spatial.mixing import check_has_infection, counted_in, infectious_in
from epibayes.simulation.spatial.regions import Regions
from epibayes.simulation.stochastic.kernels.layout import OUTSIDE, Links, Network, Work

_CACHE_LINE = 16  # in floats, with room to spare


def lay_out(model: Model, populations: np.ndarray, regions: Regions | None) -> Network:
    places, width = len(populations), len(model.compartments)
    index = {name: c for c, name in enumerate(model.compartments)}
    source = np.array([index.get(flow.source or "", OUTSIDE) for flow in model.parsed_flows])
    target = np.array([index.get(flow.target or "", OUTSIDE) for flow in model.parsed_flows])
    infects = np.array([bool(infectious_in(model, flow)) for flow in model.parsed_flows])
    contacts = regions.contacts if regions else None
    if contacts is not None:
        check_has_infection(model)

    home, place, moves = _groups(places, regions)
    moving = np.array([index[name] for name in _moving(model, regions) if moves.nnz], np.int64)
    origins, destinations = moves.tocoo().coords
    visited = np.isin(np.arange(places), place[np.concatenate([origins, destinations])])

    def cells(ends: np.ndarray, movers: np.ndarray) -> np.ndarray:
        of_flows = np.where(ends == OUTSIDE, OUTSIDE, np.arange(len(home))[:, None] * width + ends)
        return np.concatenate([of_flows.ravel(), (movers[:, None] * width + moving).ravel()])

    used = {name for flow in model.parsed_flows for name in names_in(flow.rate)}
    return Network(
        source=source,
        infects=infects,
        to_residents=(source == OUTSIDE) & ~np.isin(target, moving),
        is_person=np.isin(model.compartments, counted_in(model)).astype(float),
        matters=np.array([name in used or c in moving for name, c in index.items()]),
        moving=moving,
        population=np.where(visited, np.nan, populations),
        first_group=np.searchsorted(place, np.arange(places + 1)),
        place=place,
        home=home,
        contacts=_links(eye_array(places) if contacts is None else contacts.T),
        moves=_links(moves),
        leaving=moves.sum(axis=1),
        from_cell=cells(source, origins),
        to_cell=cells(target, destinations),
    )


def scratch(net: Network, parameters: int, stages: int, rng: np.random.Generator) -> Work:
    places, width, flows = len(net.population), len(net.is_person), len(net.source)
    cells, channels = len(net.home) * width, len(net.from_cell)

    def zeros(*shape: int, kind: type = np.float64) -> np.ndarray:
        # Padded, so that no two threads write to one line of the processor's cache.
        padded: np.ndarray = np.zeros(int(np.prod(shape)) + 2 * _CACHE_LINE, kind)
        return padded[_CACHE_LINE:-_CACHE_LINE].reshape(shape)

    work = Work(
        people=zeros(cells),
        trial=zeros(cells),
        inflow=zeros(cells),
        outflow=zeros(cells),
        rates=zeros(stages, channels),
        amounts=zeros(channels),
        counts=zeros(channels),
        parameters=zeros(places, parameters),
        pooled=zeros(places, width),
        own=zeros(places, flows),
        spread=zeros(places, flows),
        force=zeros(places, flows),
        place_total=zeros(places),
        block_total=zeros(int(np.sqrt(places)) + 1),
        clock=zeros(2),
        bits=zeros(4, kind=np.uint64),
        counters=zeros(3, kind=np.int64),
    )
    work.bits[:] = rng.bit_generator.random_raw(4)
    return work


def _groups(places: int, regions: Regions | None) -> tuple[np.ndarray, np.ndarray, csr_array]:
    """Each group's home and place, and the rates of moving between groups."""
    residents = np.arange(places)
    if regions and regions.migration is not None:
        return residents, residents, regions.migration
    if regions is None or regions.leaving is None or regions.returning is None:
        return residents, residents, csr_array((places, places))
    trips = regions.leaving.tocoo()
    home, place = (np.concatenate([residents, end]) for end in trips.coords)
    order = np.argsort(place, kind="stable")
    rank = np.argsort(order)
    at_home, away = rank[trips.coords[0]], rank[places:]
    rates = np.concatenate([trips.data, regions.returning.tocoo().data])
    ends = np.concatenate([at_home, away]), np.concatenate([away, at_home])
    return home[order], place[order], csr_array((rates, ends), shape=(len(home),) * 2)


def _moving(model: Model, regions: Regions | None) -> list[str]:
    if regions is None or regions.moving is None:
        dead = dead_in(model)
        return [name for name in model.people if name not in dead]
    for name in (name for name in regions.moving if name not in model.compartments):
        kind = f"compartment of {model.name} in {named('moving')}:"
        raise unknown(kind, name, model.compartments)
    return [name for name in model.compartments if name in regions.moving]


def _links(matrix: sparray) -> Links:
    rows = csr_array(matrix)
    return Links(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.copy())

"""The log of single events, and the line list of people that follows from it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import reachable
from epibayes.progress import Progress
from epibayes.simulation.stochastic.kernels.layout import OUTSIDE
from epibayes.simulation.stochastic.running import Output
from epibayes.spelling import option

MOVE, INITIAL = "(move)", "(initial)"
MOST_EVENTS = 30_000_000
Case = dict[str, object]


def check_log_size(events: float, how_nearly: str) -> None:
    if events > MOST_EVENTS:
        raise EpibayesError(
            f"The event log would be too large to hold: {how_nearly} {float(f'{events:.2g}'):,.0f} "
            f"events, and the limit is {MOST_EVENTS:,}.\nAsk for fewer {named('runs')} or people, "
            f"or leave {option('events', True)} out: each flow is counted anyway."
        )


def event_table(output: Output, regions: Sequence[str], progress: Progress) -> pd.DataFrame:
    model, net, per_run = output.batch.setting.model, output.batch.network, output.events
    check_log_size(per_run.sum(), "about")
    times, channels = output.batch.log(per_run, progress)
    width, flows = len(model.compartments), len(model.flows)
    number = np.arange(len(net.from_cell))
    is_flow = number < len(net.home) * flows

    def column(codes: np.ndarray, labels: Sequence[str]) -> pd.Categorical:
        return pd.Categorical.from_codes(codes.astype(np.int32)[channels], list(labels))

    table = {"run": np.repeat(np.arange(len(per_run)), per_run), "time": times}
    kinds = [*model.flows] if is_flow.all() else [*model.flows, MOVE]
    table["flow"] = column(np.where(is_flow, number % flows, flows), kinds)
    for name, cells in (("source", net.from_cell), ("target", net.to_cell)):
        table[name] = column(np.where(cells == OUTSIDE, -1, cells % width), model.compartments)
    if regions:
        group = np.where(is_flow, number // flows, net.from_cell // width)
        table["region"] = column(net.home[group], regions)
        if len(net.moving):
            table["place"] = column(net.place[group], regions)
            table["to"] = column(np.where(is_flow, -1, net.place[net.to_cell // width]), regions)
    return pd.DataFrame(table, copy=False)


def follow_people(
    output: Output, regions: Sequence[str], run: int, log: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each infection of one run.

    The model has no memory, so whoever leaves a compartment is any one of those in it.
    """
    model, net = output.batch.setting.model, output.batch.network
    ill, commuting = model.infected_people, len(net.home) > len(net.population)
    followed = {*ill, *_before_counting(model)}
    cases: list[Case] = []
    # The people of a compartment, each as a case. One who never was a case is in no row.
    inside: dict[tuple[object, ...], list[Case]] = defaultdict(list)
    names: Sequence[Any] = regions or [None]
    for region, state in zip(names, output.states[:, run, 0].T, strict=True):
        for name, people in zip(model.compartments, state, strict=True):
            if name in followed:
                first: list[Case] = [{"region": region, "flow": INITIAL} for _ in range(people)]
                inside[region, region, name] += first
                cases += first if name in ill else []

    homes = log.get("region")
    log = log.assign(region=homes, place=log.get("place", homes), to=log.get("to"))
    log = log[log["source"].isin(followed) | log["target"].isin(followed)]
    columns = (log[name] for name in ("time", "flow", "source", "target", "region", "place", "to"))
    rows = zip(rng.random(len(log)), *columns, strict=True)
    for share, time, flow, source, target, region, place, to in rows:
        case: Case = {}
        if source in followed:
            members = inside[region, place, source]
            chosen = int(share * len(members))
            members[chosen], members[-1] = members[-1], members[chosen]
            case = members.pop()
        if target in ill and source not in ill:
            cases.append(case := {"region": region, "flow": flow, "infection": time})
        elif source in ill and target not in ill:
            case["removal"] = time
        if flow in model.incidence:
            case.setdefault("onset", time)
        if flow == MOVE:
            region, place = region if commuting else to, to
        if target in followed:
            inside[region, place, target].append(case)
    table = pd.DataFrame(cases, columns=["region", "flow", "infection", "onset", "removal"])
    return table.astype(dict.fromkeys(["infection", "onset", "removal"], float))


def _before_counting(model: Model) -> set[str]:
    """Where people wait, no longer infected, to count as a case: a ward before intensive care."""
    at_risk = {f.source for f in model.parsed_flows if f.enters(model.infected_people)}
    edges = [(f.source, f.target) for f in model.parsed_flows if not at_risk & {f.source, f.target}]
    counted = [f.source for f in model.parsed_flows if f.source and f.name in model.incidence]
    return reachable(model.infected_people, edges) & reachable(counted, ((b, a) for a, b in edges))

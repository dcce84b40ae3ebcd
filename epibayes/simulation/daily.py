"""The deterministic course under rates that change by the day, for many draws at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION

_ERROR = 1e-12  # in people, or as a share of less than one person
_FEWEST = 1e-290


@dataclass(frozen=True)
class Course:
    """As draw x day. `people` has time 0 and each day's end; `moved` each day's total."""

    people: dict[str, np.ndarray]
    moved: dict[str, np.ndarray]


def run_days(
    model: Model,
    constant: Mapping[str, Any],
    daily: Mapping[str, np.ndarray],
    initial: Mapping[str, Any],
    population: float,
    days: int,
) -> Course:
    """`constant` and `initial` hold numbers, or one for each draw; `daily` is draw x day."""
    from scipy.integrate import RK45  # slow to import

    names, flows = model.compartments, model.parsed_flows
    constant = {name: constant[name] for name in model.parameters if name not in daily}
    runs = np.broadcast(0, *constant.values(), *initial.values()).size
    runs = max([runs, *map(len, daily.values())])
    effects = np.array([[flow.effect_on(name) for flow in flows] for name in names], dtype=float)
    values = constant | {POPULATION: population}
    infected = np.flatnonzero(np.isin(names, model.infected))

    def slopes(_: float, state: np.ndarray) -> np.ndarray:
        values.update(zip(names, np.maximum(state.reshape(-1, runs), 0), strict=False))
        rates = np.array([np.broadcast_to(flow.rate_at(values), runs) for flow in flows])
        return np.append(np.einsum("cf,fr->cr", effects, rates), rates)

    course = np.zeros((days + 1, len(names) + len(flows), runs))
    course[0, : len(names)] = [np.broadcast_to(initial[name], runs) for name in names]
    for day in range(days):
        values.update({name: rates[:, day] for name, rates in daily.items()})
        # The flows' totals start again each day, so that a quiet day keeps its digits.
        start = np.append(course[day, : len(names)], np.zeros((len(flows), runs)))
        # The infected keep their relative accuracy, so that a wave returns from a trough on time.
        errors, few = np.full(course[day].shape, _ERROR), course[day, infected]
        errors[infected] *= np.where(few > 0, np.clip(few, _FEWEST, 1), 1)
        with np.errstate(all="ignore"):
            solver = RK45(slopes, 0, start, 1, rtol=1e-6, atol=errors.ravel(), first_step=1)
            while solver.status == "running" and np.isfinite(solver.f).all():
                solver.step()
        if solver.status != "finished":
            raise EpibayesError(
                f"Cannot solve {model.name} on day {day + 1}: a rate explodes.\n"
                "Narrow the priors, or look less far ahead."
            )
        course[day + 1] = np.maximum(solver.y.reshape(-1, runs), 0)
    series = course.transpose(1, 2, 0)
    return Course(
        dict(zip(names, series, strict=False)),
        {flow.name: each[:, 1:] for flow, each in zip(flows, series[len(names) :], strict=True)},
    )

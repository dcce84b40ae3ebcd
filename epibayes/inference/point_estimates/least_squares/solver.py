"""The simulator's ODE solver, set up once for the thousands of calls of a search.

Unlike `simulate`, it goes on from a whole state, which need not add up to the population.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.machine import cores
from epibayes.model.compartments.declaration import Model
from epibayes.progress import Progress
from epibayes.simulation.setting import Setting
from epibayes.simulation.stochastic.methods import Stepping
from epibayes.simulation.stochastic.network import lay_out
from epibayes.simulation.stochastic.running import Batch

_STEPPING = Stepping("ode", every=1.0, step=1.0, tolerance=1e-9)
_WORTH_THREADS = 3000  # runs times days


class Solver:
    def __init__(self, model: Model, population: float) -> None:
        self._model, self._sizes = model, np.array([population], dtype=float)
        self._network = lay_out(model, self._sizes, None)

    def first_state(self, initial: Mapping[str, Any], runs: int) -> np.ndarray:
        """As run x compartment. The first compartment takes the rest."""
        names = self._model.compartments
        state = np.column_stack([np.full(runs, initial.get(name, 0), float) for name in names])
        state[:, 0] = self._sizes - state[:, np.isin(names, self._model.people[1:])].sum(axis=1)
        if state[:, 0].min() < -1e-9 * self._sizes[0]:
            raise EpibayesError("The initial state has more people than there are. Lower it.")
        return np.maximum(state, 0)

    def run(
        self, rates: Mapping[str, Any], state: np.ndarray, days: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """People and each day's flows, as compartment or flow x run x day from 0."""
        model, runs = self._model, len(state)
        values = {name: np.full(runs, rates[name], float)[:, None] for name in model.parameters}
        setting = Setting(model, self._sizes, values, state[:, None], None)
        jobs = cores() if runs * days > _WORTH_THREADS else 1
        output = Batch(setting, self._network, _STEPPING, runs, days, 0, jobs).run(Progress())
        return output.states[..., 0], output.flows[..., 0]

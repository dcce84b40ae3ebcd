"""Pilot runs that learn a TransportMap, and the step that is safe in its coordinates.

A real run diverges in places that a short one never visits. So the pilots sample the square root
of the straightened density, and half of their chains start where the map is worst.
"""

from dataclasses import dataclass, field

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.embedded import Density
from epibayes.engine.backends.sampling import Plan, SamplerFailed
from epibayes.engine.codegen.program import Program
from epibayes.engine.coordinates.transport_map import TransportMap
from epibayes.engine.problem import Problem
from epibayes.engine.solver import SolverSettings
from epibayes.inference.convergence import efficiency
from epibayes.inference.nuts.map_regression import fit_transport_map
from epibayes.inference.nuts.score_matching import loss, match, misfit
from epibayes.progress import Progress

PILOT_CHAINS = 8
_POWER = 0.5
_WARMUP, _DRAWS, _DEPTH = 12, 55, 5
_MOST_PILOTS = 10
_MOST_POINTS = 1000
_NEGLIGIBLE = 0.5  # a loss per point
_LONGEST_STEP, _SHORTEST_STEP = 0.47, 0.04


@dataclass
class PilotAdaptation:
    problem: Problem
    solver: SolverSettings
    rng: np.random.Generator
    progress: Progress
    transport_map: TransportMap = field(init=False)
    efficiency: float = field(init=False)  # of the last pilot

    def __post_init__(self) -> None:
        size = len(self.problem.priors)
        self._points, self._gradients = np.empty((2, 0, size))
        self._heights, self._misfits = np.empty((2, 0))
        self._pilots, self._reach = 0, (size / 2 + 10) / _POWER

    def begin(self, starts: np.ndarray, covariance: np.ndarray) -> None:
        """The first pilot, which has only a metric to go by."""
        plan = Plan(starts, covariance, self._seed(), _WARMUP, _DRAWS // 2, 0.8, _DEPTH - 1)
        self.learn(self._pilot(Program(self.problem, power=1.0), plan))

    def explore(self) -> None:
        """Run pilots until they find little that the map did not already fit."""
        size = len(self.problem.priors)
        for done in range(1, _MOST_PILOTS + 1):
            worst = np.argsort(-self._misfits, kind="stable")[: 3 * PILOT_CHAINS : 6]
            others = self.rng.choice(len(self._points), PILOT_CHAINS - len(worst))
            starts = self.transport_map.invert(self._points[np.append(worst, others)])
            plan = Plan(starts, np.eye(size) / _POWER, self._seed(), _WARMUP, _DRAWS, 0.8, _DEPTH)
            try:
                drawn = self._pilot(Program(self.problem, self.transport_map, _POWER), plan)
            except SamplerFailed:  # the worst start can be at the edge of what the solver manages
                continue
            before, after = self.learn(drawn)
            if before < _NEGLIGIBLE or (done > 1 and before < 1.5 * after + _NEGLIGIBLE):
                break

    def learn(self, points: np.ndarray) -> tuple[float, float]:
        """Fit the map to these points too. Gives their mean loss before and after."""
        points = np.unique(points.reshape(-1, points.shape[-1]), axis=0)
        heights, gradients = Density(Program(self.problem), self.solver).with_gradients(points)
        solved = np.isfinite(heights) & np.isfinite(gradients).all(axis=1)
        points, heights, gradients = points[solved], heights[solved], gradients[solved]
        known = [self.transport_map] if len(self._points) else []
        before = (
            loss(misfit(self.transport_map, points, gradients)) / len(points) if known else np.inf
        )
        kept = self._worth_keeping(_MOST_POINTS - len(points)) if known else np.empty(0, int)
        self._points = np.vstack([points, self._points[kept]])
        self._heights = np.append(heights, self._heights[kept])
        self._gradients = np.vstack([gradients, self._gradients[kept]])

        data = self._points, self._gradients
        # Once the pilots have found new ground, a fresh start often beats the old map.
        if before > 2:
            known += [
                fit_transport_map(self.problem, data[0], self.rng, turn) for turn in (False, True)
            ]
        rivals = [match(transport_map, *data, sweeps=3) for transport_map in known]
        self.transport_map = match(
            min(rivals, key=lambda b: loss(misfit(b, *data))), *data, sweeps=7
        )
        self._misfits = misfit(self.transport_map, *data)
        return before, loss(self._misfits[: len(points)]) / len(points)

    def safe_step(self) -> float:
        """Leapfrog is stable up to 2 / sqrt(curvature), measured where the map is worst."""
        worst = np.argsort(-self._misfits * self._within_reach(), kind="stable")[:40]
        straight, size = self.transport_map.invert(self._points[worst]), len(self.problem.priors)
        nudged = straight[:, None] + 0.02 * np.eye(size + 1, size, -1)
        density = Density(Program(self.problem, self.transport_map, power=1.0), self.solver)
        slopes = density.with_gradients(nudged.reshape(-1, size))[1].reshape(nudged.shape)
        hessians = np.nan_to_num(slopes[:, :1] - slopes[:, 1:]) / 0.02
        curvatures = np.linalg.eigvalsh(hessians + hessians.swapaxes(1, 2))[:, -1] / 2
        curvature = max(np.quantile(curvatures, 0.975), 1)
        return float(np.clip(1.7 / np.sqrt(curvature), _SHORTEST_STEP, _LONGEST_STEP))

    def typical_points(self, count: int) -> np.ndarray:
        """Unconstrained points that a run on the density itself might visit."""
        depths = self._depths()
        return self.rng.choice(self._points[depths <= np.median(depths)], count)

    def _pilot(self, program: Program, plan: Plan) -> np.ndarray:
        self._pilots += 1
        self.progress.stage(f"learning the shape ({self._pilots})", plan.iterations)
        chains = embedded.sample(program, self.solver, plan, self.progress)
        self.efficiency = efficiency(chains)
        return self.problem.unconstrain(chains.parameters).reshape(-1, len(self.problem.priors))

    def _worth_keeping(self, room: int) -> np.ndarray:
        """Earlier points at random, favouring those that are fitted badly."""
        reached = np.flatnonzero(self._within_reach())
        priority = self._misfits[reached] / (1 - self.rng.random(len(reached)))
        return reached[np.argsort(-priority, kind="stable")[: max(room, 0)]]

    def _within_reach(self) -> np.ndarray:
        return self._depths() < self._reach

    def _depths(self) -> np.ndarray:
        """How far the straightened log density at each point is below that of the bulk."""
        heights = (
            self._heights + self.transport_map.apply(self.transport_map.invert(self._points))[1]
        )
        return np.quantile(heights, 0.9) - heights

    def _seed(self) -> int:
        return int(self.rng.integers(1, 2**31))

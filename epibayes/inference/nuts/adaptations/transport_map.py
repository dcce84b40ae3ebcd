"""Pilot runs that fit a transport map, and find the step that is safe in its coordinates.

A real run diverges in places that a short one never visits. So the pilots sample the square root
of the transformed density, and half of their chains start where the map is worst.
"""

from dataclasses import replace

import numpy as np

from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed
from epibayes.engine.coordinates.transport_map import TransportMap
from epibayes.inference.convergence import efficiency
from epibayes.inference.nuts import geometry, ode_accuracy
from epibayes.inference.nuts.driver import Adaptation, Proposal
from epibayes.inference.nuts.map_regression import fit_transport_map
from epibayes.inference.nuts.modes import describe_modes, find_optima
from epibayes.inference.nuts.score_matching import loss, match_scores, misfit
from epibayes.inference.nuts.target import OdeTarget

_POWER = 0.5
_CHAINS, _WARMUP, _DRAWS, _DEPTH = 8, 12, 55, 5  # of a pilot
_MOST_PILOTS = 10
_MOST_POINTS = 1000
_NEGLIGIBLE = 0.5  # a loss per point


class PilotAdaptation(Adaptation[OdeTarget]):
    """Where the normal approximation at the best mode fits, it is the metric, with no pilots.
    Otherwise, or if its run fails, a transport map."""

    _map: TransportMap
    _efficiency: float  # of the last pilot

    def propose(self) -> Proposal[OdeTarget]:
        self._points, self._gradients = np.empty((2, 0, len(self.target.priors)))
        self._log_densities, self._misfits = np.empty((2, 0))
        if normal := self._propose_if_normal():
            return normal
        # Rival modes may lie along the same ridge as the best.
        best = self.modes[0]
        rivals = [mode.point for mode in self.modes[1:4] if mode.log_mass > best.log_mass - 4]
        starts = np.vstack([self._starts(_CHAINS - len(rivals)), *rivals])
        plan = Plan(starts, best.covariance, self.seed(), _WARMUP, _DRAWS // 2, 0.8, _DEPTH - 1)
        self._learn_from_pilot(self.target.transformed(None, power=1.0), plan)
        self._explore()
        # A pilot is too short to show how well a good map mixes.
        return self._proposal(self._safe_step(), max(1.25 * self._efficiency, 0.15))

    def revise(self, failed: Proposal[OdeTarget], chains: Chains) -> Proposal[OdeTarget]:
        divergent = self.target.points_of(chains)[chains.statistics["diverging"].ravel()]
        self._learn(np.vstack([divergent[:100], self.subsample(chains, 400)]))
        self._explore()
        if failed.target.program.transport_map:
            return self._proposal(min(self._safe_step(), failed.plan.step_size), None)
        # No full run has tried these coordinates. After a divergence the driver's cut is enough.
        return self._proposal(self._safe_step() / (1 if len(divergent) else 1.5), self._efficiency)

    def _propose_if_normal(self) -> Proposal[OdeTarget] | None:
        self._find_modes()
        best = self.modes[0]
        plan = Plan(self._starts(self.chains), best.covariance, self.seed(), 100, adapt_delta=0.7)
        points = best.draw(100, self.rng)
        normal = best.log_density - best.distance(points) ** 2 / 2
        errors = np.minimum(np.abs(self.target.density(points) - normal), 100)
        if np.quantile(errors, 0.9) > 1.5:
            return None
        # Long steps suit a normal, but would diverge where a tail falls away sharply.
        smooth = np.quantile(errors, 0.9) < 1.1 and errors.max() < 10
        return Proposal(self.target, plan if smooth else replace(plan, adapt_delta=0.95))

    def _starts(self, count: int) -> np.ndarray:
        """Draws from the best mode's normal, pulled in until they are on the ridge."""
        best = self.modes[0]
        starts = best.draw(count, self.rng)
        for _ in range(30):
            too_low = self.target.density(starts) < best.log_density - 10 - starts.shape[1]
            starts[too_low] = (starts[too_low] + best.point) / 2
        return starts

    def _find_modes(self) -> None:
        """Also the cheapest solver that is accurate around the best of them."""
        target = self.target.with_solver(self.target.rough_solver().tighter())
        modes = describe_modes(target, find_optima(target, self.rng, self.progress))
        target = ode_accuracy.quicker_method(target, modes[0].point)
        nearby = np.vstack([modes[0].point, modes[0].draw(12, self.rng)])
        self.target = ode_accuracy.choose_solver(target, nearby)
        self.modes = describe_modes(self.target, [mode.point for mode in modes])

    def _proposal(self, step: float, per_draw: float | None) -> Proposal[OdeTarget]:
        """With a fixed step: adapting it would suit it to the bulk only."""
        depths = self._depths()
        typical = self._points[depths <= np.median(depths)]
        self.target = ode_accuracy.choose_solver(self.target, self.rng.choice(typical, 24))
        # Start at the best mode: only the others are checked for having been missed.
        starts = self.rng.choice(typical, 3 * self.chains)
        starts = self._map.invert(starts[np.argsort(self.modes[0].distance(starts))[: self.chains]])
        plan = Plan(starts, np.eye(starts.shape[1]), self.seed(), 30, step_size=step)
        return Proposal(self.target.transformed(self._map, power=None), plan, per_draw)

    def _explore(self) -> None:
        """Run pilots until they find little that the map did not already fit."""
        metric = np.eye(len(self.target.priors)) / _POWER
        for done in range(1, _MOST_PILOTS + 1):
            worst = np.argsort(-self._misfits, kind="stable")[: 3 * _CHAINS : 6]
            others = self.rng.choice(len(self._points), _CHAINS - len(worst))
            starts = self._map.invert(self._points[np.append(worst, others)])
            plan = Plan(starts, metric, self.seed(), _WARMUP, _DRAWS, 0.8, _DEPTH)
            tempered = self.target.transformed(self._map, _POWER)
            try:
                before, after = self._learn_from_pilot(tempered, plan)
            except SamplerFailed:  # the worst start can be at the edge of what the solver manages
                continue
            if before < _NEGLIGIBLE or (done > 1 and before < 1.5 * after + _NEGLIGIBLE):
                break

    def _learn_from_pilot(self, target: OdeTarget, plan: Plan) -> tuple[float, float]:
        chains = self.pilot(target, plan)
        self._efficiency = efficiency(chains)
        return self._learn(self.target.points_of(chains))

    def _learn(self, points: np.ndarray) -> tuple[float, float]:
        """Fit the map to these points too. Gives their mean loss before and after."""
        distinct = np.unique(points, axis=0)
        points, log_densities, gradients = self.target.density.where_finite(distinct)
        known = [self._map] if len(self._points) else []
        before = loss(misfit(self._map, points, gradients)) / len(points) if known else np.inf
        kept = self._worth_keeping(_MOST_POINTS - len(points)) if known else np.empty(0, int)
        self._points = np.vstack([points, self._points[kept]])
        self._log_densities = np.append(log_densities, self._log_densities[kept])
        self._gradients = np.vstack([gradients, self._gradients[kept]])

        data, first = (self._points, self._gradients), self.target.overdispersion
        # Once the pilots have found a new region, a fresh start often beats the old map.
        if before > 2:
            known += [fit_transport_map(data[0], first, self.rng, turn) for turn in (False, True)]
        rivals = [match_scores(each, *data, sweeps=3) for each in known]
        self._map = match_scores(min(rivals, key=lambda m: loss(misfit(m, *data))), *data, sweeps=7)
        self._misfits = misfit(self._map, *data)
        return before, loss(self._misfits[: len(points)]) / len(points)

    def _safe_step(self) -> float:
        """From the curvature where the map is worst."""
        worst = np.argsort(-self._misfits * self._within_reach(), kind="stable")[:40]
        density = self.target.transformed(self._map, power=1.0).density
        axes, points = np.eye(len(self.target.priors)), self._map.invert(self._points[worst])
        hessians = [geometry.hessian(density, x, axes, 0.02, one_sided=True) for x in points]
        return geometry.stable_step(hessians, quantile=0.975, limit=1.7, least=0.04)

    def _worth_keeping(self, room: int) -> np.ndarray:
        """Earlier points at random, favouring those that are fitted badly."""
        reached = np.flatnonzero(self._within_reach())
        priority = self._misfits[reached] / (1 - self.rng.random(len(reached)))
        return reached[np.argsort(-priority, kind="stable")[: max(room, 0)]]

    def _within_reach(self) -> np.ndarray:
        return self._depths() < (len(self.target.priors) / 2 + 10) / _POWER

    def _depths(self) -> np.ndarray:
        """How far the transformed log density at each point is below that of the bulk."""
        transformed = self._log_densities + self._map.apply(self._map.invert(self._points))[1]
        return np.quantile(transformed, 0.9) - transformed

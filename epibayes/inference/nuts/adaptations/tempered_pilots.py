"""Tempered pilots, for the counting-process likelihood in its softplus coordinates.

A posterior that runs into a rate of zero has a corner there, and a step adapted to the bulk
diverges in it. So pilots on the square root of the density find the corners, and the step is set
to suit them. Gradients are cheap here: short steps cost less than fitting a transport map would.
"""

from dataclasses import replace

import numpy as np

from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed
from epibayes.inference.nuts import geometry
from epibayes.inference.nuts.driver import Adaptation, Proposal
from epibayes.inference.nuts.target import CountingProcessTarget

_POWER, _PILOTS = 0.5, 2
_CHAINS, _WARMUP, _DRAWS, _DEPTH = 4, 50, 250, 8  # of a pilot


class TemperedPilots(Adaptation[CountingProcessTarget]):
    def propose(self) -> Proposal[CountingProcessTarget]:
        target, (mode, metric) = self.target, self._mode()
        points = np.tile(mode, (_CHAINS, 1))
        for _ in range(_PILOTS):
            starts = self.rng.choice(points, _CHAINS)
            plan = Plan(starts, metric, self.seed(), _WARMUP, _DRAWS, 0.9, _DEPTH)
            drawn = target.points_of(self.pilot(replace(target, power=_POWER), plan))
            points, log_densities, gradients = target.density.where_finite(drawn)
            metric = geometry.estimate_metric(points, gradients, metric, 1 / (len(points) - 1))
        self._typical = points[log_densities >= np.median(log_densities)]
        return self._proposal(metric, self._safe_step(points, gradients, metric))

    def revise(self, failed: Proposal, chains: Chains) -> Proposal[CountingProcessTarget]:
        """The pilots reached further than the run did, so their metric stays."""
        return self._proposal(failed.plan.covariance, failed.plan.step_size)

    def _proposal(self, metric: np.ndarray, step: float) -> Proposal[CountingProcessTarget]:
        starts = self.rng.choice(self._typical, self.chains)
        return Proposal(self.target, Plan(starts, metric, self.seed(), 30, step_size=step))

    def _mode(self) -> tuple[np.ndarray, np.ndarray]:
        """With the covariance there. Newton's method copes with millions of events."""
        density, priors = self.target.density, self.target.priors
        point = self.target.unconstrain({name: p.quantile(0.5) for name, p in priors.items()})
        for _ in range(200):
            covariance = geometry.covariance(density, point, 1e-5 * np.eye(len(point)), 0.1)
            if covariance is None:
                raise SamplerFailed("a rate is negative or not a number at the priors' medians.")
            step = covariance @ (gradient := density.gradient(point))
            if gradient @ step < 1e-3:
                break
            point = density.best_of(point + np.outer(0.5 ** np.arange(-10, 30), step))
        assert covariance is not None
        return point, covariance

    def _safe_step(self, points: np.ndarray, gradients: np.ndarray, metric: np.ndarray) -> float:
        """From the curvature where a normal fits worst."""
        root = np.linalg.cholesky(metric)
        errors = gradients @ root + np.linalg.solve(root, (points - points.mean(axis=0)).T).T
        worst = np.argsort(-np.linalg.norm(errors, axis=1), kind="stable")[:40]
        hessians = [geometry.hessian(self.target.density, x, root, 1e-3) for x in points[worst]]
        return geometry.stable_step(hessians, quantile=1, limit=1.5, least=0.002)

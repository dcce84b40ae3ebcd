"""The normal approximation at the best mode. Where it fits, it is the metric, with no pilots."""

from dataclasses import replace

import numpy as np

from epibayes.engine.backends.sampling import Plan
from epibayes.inference.nuts import ode_accuracy
from epibayes.inference.nuts.adaptations.base import Adaptation, Proposal
from epibayes.inference.nuts.modes import describe_modes, find_optima
from epibayes.inference.nuts.target import OdeTarget


class NormalApproximation(Adaptation[OdeTarget]):
    """A first step for other plug-ins, which take over where it does not fit or its run fails."""

    def propose_if_normal(self) -> Proposal[OdeTarget] | None:
        self._find_modes()
        best = self.modes[0]
        plan = Plan(self.starts(self.chains), best.covariance, self.seed(), 100, adapt_delta=0.7)
        points = best.draw(100, self.rng)
        normal = best.log_density - best.distance(points) ** 2 / 2
        errors = np.minimum(np.abs(self.target.density(points) - normal), 100)
        if np.quantile(errors, 0.9) > 1.5:
            return None
        # Long steps suit a normal, but would diverge where a tail falls away sharply.
        smooth = np.quantile(errors, 0.9) < 1.1 and errors.max() < 10
        return Proposal(self.target, plan if smooth else replace(plan, adapt_delta=0.95))

    def starts(self, count: int) -> np.ndarray:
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

"""A random walk: reparameterise it around the best trajectory, and learn a metric from pilots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.engine.backends.sampling import Chains, Plan
from epibayes.engine.codegen.program import Program
from epibayes.engine.coordinates.walk_reference import WalkReference
from epibayes.engine.design import of_stream
from epibayes.engine.designed import SEEDING, DesignedProblem, with_design, with_walk
from epibayes.inference.convergence import efficiency
from epibayes.inference.nuts import geometry, ode_accuracy, walk_reference
from epibayes.inference.nuts.adaptations.base import Adaptation, Proposal
from epibayes.inference.nuts.modes import best_points, describe_modes
from epibayes.inference.nuts.target import OdeTarget
from epibayes.model.compartments.declaration import INITIAL_INFECTED
from epibayes.model.families import OVERDISPERSION

_STARTS, _ITERATIONS = 6, 200
_PILOT_DRAWS = (60, 100, 150)
_GOOD_ENOUGH = 0.25  # effective draws per draw, in a pilot
_LEAST_EFFICIENCY = 0.2  # to plan for: a walk's draws are dear


class RandomWalkAdaptation(Adaptation[OdeTarget]):
    """Its target ends up with a walk reference, without which the draws' noise means nothing."""

    def propose(self) -> Proposal[OdeTarget]:
        self._find_modes()
        best = self.modes[0]
        starts = (best.point + best.draw(self.chains, self.rng)) / 2
        plan = Plan(starts, best.covariance, self.seed(), 25, 0, 0.85, 6, step_size=0.03)
        mixed = []
        for draws in _PILOT_DRAWS:
            pilot = self.pilot(self.target, replace(plan, draws=draws))
            plan = self._continued(plan, pilot)
            mixed.append(efficiency(pilot))
            if len(mixed) > 1 and mixed[-1] > _GOOD_ENOUGH:
                break
        self.target = ode_accuracy.choose_solver(self.target, self.subsample(pilot, 16))
        plan = replace(plan, warmup=70, adapt_delta=0.965, max_depth=10)
        return Proposal(self.target, plan, max(1.25 * min(mixed[-2:]), _LEAST_EFFICIENCY))

    def revise(self, failed: Proposal[OdeTarget], chains: Chains) -> Proposal[OdeTarget]:
        plan = self._continued(failed.plan, chains)
        return Proposal(self.target, plan, max(efficiency(chains), _LEAST_EFFICIENCY))

    @property
    def _problem(self) -> DesignedProblem:
        assert isinstance(self.target.program.problem, DesignedProblem)
        return self.target.program.problem

    def _find_modes(self) -> None:
        """Optimise around a reference from the counts, and twice more around the best fit."""
        self.target = self.target.with_solver(self.target.rough_solver().tighter())
        if has_reference := walk_reference.can_be_guided(self._problem):
            self._reparameterise(walk_reference.guide_from_counts(self._problem))
        points = self._optimise([self._prior_values(k) for k in range(_STARTS)], "searching")
        for done, rivals in enumerate((0, 2) if has_reference else (), start=1):
            density, names = self.target.density, self.target.program.parameter_names
            found = [with_walk(density.values_at(point, names)) for point in points]
            self._reparameterise(walk_reference.guide_from_course(self._problem, found[0]))
            kept = [] if rivals else points[1:]
            points = self._optimise(found[: 1 + rivals], f"refining ({done})") + kept
        self.modes = describe_modes(self.target, points)
        rough = self.target.with_solver(self.target.rough_solver(self.modes[0].point))
        self.target = ode_accuracy.choose_solver(rough, self.modes[0].draw(12, self.rng))

    def _reparameterise(self, reference: WalkReference) -> None:
        problem = with_design(self._problem.model, replace(self._problem.design, guide=reference))
        self.target = replace(self.target, program=Program(problem))

    def _prior_values(self, number: int) -> dict[str, Any]:
        """The medians first. Much overdispersion smooths the surface for the optimiser."""
        overdispersion = {of_stream(OVERDISPERSION, each) for each in self._problem.design.streams}
        values = {}
        for name, prior in self._problem.declared.items():
            level = self.rng.uniform(0.05, 0.95) if number and prior.lower >= 0 else 0.5
            values[name] = prior.quantile(0.8 if name in overdispersion else level)
        return values

    def _optimise(self, starts: list[dict[str, Any]], stage: str) -> list[np.ndarray]:
        optima = []
        self.progress.stage(stage, len(starts))
        for start in starts:
            optima.append(self.target.density.optimise(self._seeded(start), _ITERATIONS))
            self.progress.reach(len(optima))
        return best_points(optima)

    def _seeded(self, values: Mapping[str, Any]) -> np.ndarray:
        """The point with no noise, and the number first infected that suits it best."""
        priors = self.target.priors
        tried = {name: np.full(17, values.get(name, 0.0)) for name in priors}
        tried |= {name: np.zeros(17) for name in priors if name not in self._problem.declared}
        if seed := priors.get(INITIAL_INFECTED):
            tried[INITIAL_INFECTED][1:] = seed.quantile(np.linspace(0.01, 0.999, 16))
        if SEEDING in priors:
            tried[SEEDING] = np.linspace(-np.log(self._problem.population) - 4, -2, 17)
        return self.target.density.best_of(np.unique(self.target.unconstrain(tried), axis=0))

    def _continued(self, plan: Plan, chains: Chains) -> Plan:
        """From where these chains ended, with a metric from their draws and gradients."""
        points, _, gradients = self.target.density.where_finite(self.subsample(chains, 1000))
        metric = geometry.estimate_metric(points, gradients, plan.covariance, shrinkage=0.05)
        starts = self.target.unconstrain(chains.parameters)[:, -1]
        return replace(plan, starts=starts, covariance=metric, seed=self.seed())

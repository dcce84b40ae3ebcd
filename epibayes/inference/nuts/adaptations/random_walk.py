"""A random walk: reparameterise it around the best trajectory, and learn a metric from pilots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.engine.backends.sampling import Chains, Plan
from epibayes.engine.codegen.walk import SEEDING
from epibayes.inference.convergence import efficiency
from epibayes.inference.nuts import geometry, ode_accuracy
from epibayes.inference.nuts.driver import Adaptation, Proposal
from epibayes.inference.nuts.modes import best_points, describe_modes
from epibayes.inference.nuts.target import OdeTarget
from epibayes.inference.nuts.walk_reference import WalkReferences
from epibayes.model.compartments.declaration import INITIAL_INFECTED
from epibayes.model.families import OVERDISPERSION
from epibayes.model.time_varying import WALK, WALK_SD

_STARTS, _ITERATIONS = 6, 200
_PILOT_DRAWS = (60, 100, 150)
_GOOD_ENOUGH = 0.25  # effective draws per draw, in a pilot
_LEAST_EFFICIENCY = 0.2  # to plan for: a walk's draws are dear


class RandomWalkAdaptation(Adaptation[OdeTarget]):
    """Its target is in the coordinates of the latest reference."""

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

    def _find_modes(self) -> None:
        """Optimise around a reference from the counts, and twice more around the best fit."""
        self.target = self.target.with_solver(self.target.rough_solver().tighter())
        references = WalkReferences(self.target.specification)
        if has_reference := references.can_be_made:
            self.target = self.target.reparameterised(references.from_counts())
        points = self._optimise([self._prior_values(k) for k in range(_STARTS)], "searching")
        for done, rivals in enumerate((0, 2) if has_reference else (), start=1):
            density, program = self.target.density, self.target.program
            drawn = (density.values_at(point, program.parameter_names) for point in points)
            found = list(map(program.on_model_scale, drawn))
            self.target = self.target.reparameterised(references.from_trajectory(found[0]))
            kept = [] if rivals else points[1:]
            points = self._optimise(found[: 1 + rivals], f"refining ({done})") + kept
        self.modes = describe_modes(self.target, points)
        rough = self.target.with_solver(self.target.rough_solver(self.modes[0].point))
        self.target = ode_accuracy.choose_solver(rough, self.modes[0].draw(12, self.rng))

    def _prior_values(self, number: int) -> dict[str, Any]:
        """The medians first. Much overdispersion smooths the surface for the optimiser."""
        values = {}
        for each in self.target.specification.parameters:
            if prior := each.prior:
                level = self.rng.uniform(0.05, 0.95) if number and prior.lower >= 0 else 0.5
                values[each.label] = prior.quantile(0.8 if each.name == OVERDISPERSION else level)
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
        if seed := priors.get(INITIAL_INFECTED):
            tried[INITIAL_INFECTED][1:] = seed.quantile(np.linspace(0.01, 0.999, 16))
        if SEEDING in priors:
            population = self.target.specification.process.population
            tried[SEEDING] = np.linspace(-np.log(population) - 4, -2, 17)
        return self.target.density.best_of(np.unique(self.target.unconstrain(tried), axis=0))

    def _continued(self, plan: Plan, chains: Chains) -> Plan:
        """From where these chains ended, with a metric from their draws and gradients."""
        points, _, gradients = self.target.density.where_finite(self.subsample(chains, 1000))
        metric = geometry.estimate_metric(points, gradients, plan.covariance, shrinkage=0.05)
        starts = self.target.unconstrain(chains.parameters)[:, -1]
        return replace(plan, starts=starts, covariance=metric, seed=self.seed())


def in_walk_coordinates(
    target: OdeTarget, draws: Mapping[str, np.ndarray], typical: Mapping[str, Any]
) -> tuple[OdeTarget, np.ndarray]:
    """Draws on the model's own scale as points at which the posterior is nearly normal, and the
    target in those coordinates. They are built around the `typical` draw."""
    spec, walk = target.specification, target.program.walk
    assert walk
    if not (references := WalkReferences(spec)).can_be_made:
        noise = np.diff(draws[WALK]) / np.expand_dims(spec.values(draws)[WALK_SD], -1)
        by_week = zip(walk.noise_names, np.moveaxis(noise, -1, 0), strict=True)
        return target, target.unconstrain({**draws, **dict(by_week)})

    reference = references.from_trajectory(typical)
    forward, inverse = target.reparameterised(reference), target.reparameterised(reference, True)
    levels = zip(walk.levels, np.moveaxis(draws[WALK], -1, 0)[1:], strict=True)
    points = inverse.unconstrain({**draws, **dict(levels)})
    found = [
        forward.unconstrain(inverse.density.values_at(point, inverse.program.parameter_names))
        for point in points.reshape(-1, points.shape[-1])
    ]
    return forward, np.reshape(found, points.shape)

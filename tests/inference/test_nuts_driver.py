"""The driver's retry policy, with a stand-in for Stan, and the geometry that its plug-ins share."""

from types import SimpleNamespace

import numpy as np
import pytest

from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed
from epibayes.inference.nuts import geometry
from epibayes.inference.nuts.driver import Adaptation, Proposal, run_nuts
from epibayes.progress import Progress

COVARIANCE = np.array([[4, 1.8], [1.8, 1]])
PRECISION = np.linalg.inv(COVARIANCE)
NORMAL = SimpleNamespace(with_gradients=lambda points: (None, -points @ PRECISION))


class Unchanging(Adaptation):
    adapt_delta = None

    def propose(self):
        plan = Plan(np.zeros((4, 1)), np.eye(1), 1, 30, adapt_delta=self.adapt_delta, step_size=0.4)
        return Proposal(self.target, plan)

    def revise(self, failed, chains):
        return failed


def run(*outcomes, adapt_delta=None, draws=None):
    """Each attempt is 'good', 'divergent', 'sticky' or 'broken'."""
    left, rng = list(outcomes), np.random.default_rng(0)

    def sampler(program, data, plan, progress):
        outcome, shape = left.pop(0), (4, plan.draws)
        if outcome == "broken":
            raise SamplerFailed("no start")
        x, energy = rng.normal(size=(2, *shape))
        if outcome == "sticky":
            x = np.repeat(x[:, ::50], 50, axis=1)
        diverging = np.eye(*shape, dtype=bool) & (outcome == "divergent")
        statistics = {"lp": x, "energy": energy, "diverging": diverging, "tree_depth": 0 * x}
        return Chains({"x": x}, np.empty(0), statistics)

    adaptation = Unchanging(SimpleNamespace(program=None, data=dict), 4, 1, Progress())
    adaptation.adapt_delta = adapt_delta
    found = run_nuts(adaptation, sampler, draws)
    assert not left
    return found


def failed(found):
    return [check.name for check in found.checks if not check.passed]


def test_a_run_that_passes_is_not_retried():
    found = run("good")
    assert not found.retried and not failed(found) and found.plan.draws == 1000


def test_a_divergence_is_retried_with_shorter_steps():
    fixed, adapted = run("divergent", "good"), run("divergent", "good", adapt_delta=0.9)
    assert fixed.retried and not failed(fixed) and fixed.plan.step_size == 0.1
    assert (adapted.plan.adapt_delta, adapted.plan.warmup) == (0.995, 60)


def test_slow_mixing_is_retried_with_more_draws_unless_their_number_was_given():
    assert run("sticky", "good").plan.draws == 4000
    assert run("sticky", "good", draws=500).plan.draws == 500


def test_there_is_only_one_retry():
    found = run("divergent", "divergent")
    assert found.retried and failed(found) == ["divergences"]


def test_the_first_run_stands_if_the_retry_breaks_down():
    found = run("divergent", "broken")
    assert not found.retried and failed(found) == ["divergences"]


@pytest.mark.parametrize("one_sided", [False, True])
def test_the_hessian_of_a_normal_is_its_precision_in_the_given_axes(one_sided):
    axes = np.array([[2, 0], [1, 0.5]])
    found = geometry.hessian(NORMAL, np.ones(2), axes, 0.01, one_sided)
    assert found == pytest.approx(axes.T @ PRECISION @ axes)


def test_the_metric_of_a_normal_is_exact_from_few_points():
    points = np.random.default_rng(0).normal(size=(5, 2))
    found = geometry.estimate_metric(points, -points @ PRECISION, np.eye(2), shrinkage=0)
    assert found == pytest.approx(COVARIANCE)

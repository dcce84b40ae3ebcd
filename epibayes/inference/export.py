"""The Stan program and its data, for use without epibayes."""

from collections.abc import Mapping
from typing import Any

from epibayes.engine.codegen.program import Program
from epibayes.engine.problem import pose
from epibayes.engine.solver import SolverSettings
from epibayes.inference.nuts.target import OdeTarget
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.series.cases import CaseSeries


def stan_code(
    model: ModelLike,
    cases: CaseSeries,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: str | None = None,
) -> str:
    """The Stan program for this model and kind of series. The options are those of `fit`."""
    return Program(pose(model, cases, priors, fixed, initial, noise)).code


def stan_data(
    model: ModelLike,
    cases: CaseSeries,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: str | None = None,
) -> dict[str, Any]:
    """The data for the program that `stan_code` gives for the same arguments."""
    program = Program(pose(model, cases, priors, fixed, initial, noise))
    # Generous, since no one will check this solver against a tighter one as a fit does.
    solver = SolverSettings(OdeTarget(program).is_stiff(), tolerance=1e-7, nodes_per_day=4)
    return program.data(solver)

"""A fit's specification and its Stan density, without sampling."""

import numpy as np

from epibayes.engine.codegen.program import Program
from epibayes.inference.fitting import request_for
from epibayes.inference.nuts.target import OdeTarget


def specify(model, cases, priors=None, fixed=None, **options):
    return request_for(model, cases, {"priors": priors, "fixed": fixed, **options}).specification


def density_at(specification, values, solver):
    """On the parameters' own scale: Stan's density less the Jacobian of its transform."""
    target = OdeTarget(Program(specification), solver)
    point = target.unconstrain(values)
    ahead, behind = target.constrain(point + 1e-5), target.constrain(point - 1e-5)
    log_jacobian = sum(np.log(abs(ahead[name] - behind[name]) / 2e-5) for name in target.priors)
    return target.density(point[None])[0] - log_jacobian

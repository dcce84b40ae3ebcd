"""What the tests of exact results share."""

import numpy as np
import pytest
from hypothesis import settings
from scipy.special import lambertw

from epibayes import Model, get_model

SIR = {"beta": 0.3, "gamma": 0.1}
VALUES = SIR | {"sigma": 0.2, "xi": 0.02, "fatality": 0.1, "mu": 0.001, "tau": 0.05}
INFECTION, RECOVERY = "S -> I: beta * S * I / N", "I -> R: gamma * I"
quick = settings(max_examples=10, deadline=None)


def values_for(name):
    return {parameter: VALUES[parameter] for parameter in get_model(name).parameters}


def declared(*flows, **options):
    return Model("own", {f"flow{k}": flow for k, flow in enumerate(flows)}, **options)


def close(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=0)


def lambert(R0, population, susceptible, infected):
    scale = R0 / population
    left = -lambertw(-scale * susceptible * np.exp(-scale * (susceptible + infected))).real / scale
    return susceptible + infected - left

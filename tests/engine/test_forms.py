"""Every observation step, variation and family is the same in Stan and in NumPy."""

import numpy as np
import pytest
from support import ROOT

from epibayes.engine.backends.embedded import Density
from epibayes.engine.codegen.forms import Forms
from epibayes.engine.codegen.syntax import Identifiers
from epibayes.model import families, observation, time_varying

DAYS, ORIGIN = 20, "2024-03-01"
RNG = np.random.default_rng(0)
DAILY, COUNTS = RNG.uniform(5, 50, DAYS), RNG.integers(0, 60, DAYS)
USED = RNG.random(DAYS) < 0.8

# One or more of each kind. A new class fails the last test until it has an entry here.
PARTS = [
    observation.Delay("gamma(4, 2)", opening=7),
    observation.Weekday("deaths", first=4),
    observation.Ascertainment(""),
    observation.RightTruncation("gamma(2, 1)", today=DAYS - 3),
    time_varying.Phases("beta", (3, 11)),
    time_varying.Season("beta", ORIGIN),
    time_varying.Covariate("beta", "masks", ORIGIN, RNG.normal(size=DAYS)),
    time_varying.KnownRate("beta", "beta", ORIGIN, RNG.random(DAYS)),
    time_varying.WeeklyWalk("beta"),
    families.Poisson(),
    families.NegativeBinomial("deaths"),
    families.Binomial(tuple(range(60, 60 + DAYS)), population=1000),
]


def in_stan(form, values, weights, **inputs):
    """The form's value, or the weighted sum of its entries, with its parameters as data."""
    identifiers = Identifiers(["weights", *inputs])
    names = {label: identifiers.new(label) for label in values}
    forms = Forms(identifiers, names)
    code = forms.code(0, form, **{name: name for name in inputs})
    data = {"weights": weights, **inputs, **{names[label]: v for label, v in values.items()}}

    def declared(name, value):
        kind = "array[{}] int" if np.asarray(value).dtype.kind == "i" else "vector[{}]"
        return f"{kind.format(len(value)) if np.ndim(value) else 'real'} {name};"

    functions = [(ROOT / "stan" / "functions" / f"{k}.stan").read_text() for k in forms.functions]
    times = ".*" if len(weights) > 1 else "*"
    program = f"""
        functions {{ {"".join(functions)} }}
        data {{ {"".join([*map(declared, data, data.values()), *forms.declarations])} }}
        parameters {{ real x; }}
        model {{ target += x * sum(to_vector(weights) {times} ({code})); }}
    """
    data = {k: np.asarray(v).tolist() for k, v in (data | forms.data(0, form)).items()}
    return Density(program, data)(np.ones((1, 1)))[0]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.kind)
def test_stan_and_numpy_agree(part):
    rng, days = np.random.default_rng(1), np.arange(DAYS)
    is_variation = isinstance(part, time_varying.Variation)
    own = part.parameters(DAYS) if is_variation else part.parameters()
    values = {each.label: rng.uniform(0.1, 0.9) for each in own}
    weights = rng.normal(size=DAYS)
    if is_variation:
        values |= {k: v[0] for k, v in part.simulate(values, DAYS, 1, rng).items()}
        found, wanted = in_stan(part.stan(days), values, weights), part.factor(values, days)
    elif isinstance(part, observation.Step):
        found = in_stan(part.stan(DAYS), values, weights, daily=DAILY)
        wanted = part.apply(DAILY, values | {k.label: v for k, v in part.derived(values).items()})
    else:
        found = in_stan(part.stan(USED), values, [1.0], count=COUNTS[USED], expected=DAILY[USED])
        wanted, weights = part.log_probability(COUNTS, DAILY, values), USED
    assert found == pytest.approx(weights @ wanted, rel=1e-9)


def test_every_kind_is_compared():
    kinds = [*observation.STEPS, *time_varying.VARIATIONS, *families.FAMILIES]
    assert {part.kind for part in PARTS} == set(kinds)

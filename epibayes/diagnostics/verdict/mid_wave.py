"""A series that starts in mid-wave. The curve may fit it well, with the wrong R0."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from epibayes.inference.methods import method_of
from epibayes.model.compartments.dead_and_immune import immune_in
from epibayes.results.fit import Fit
from epibayes.results.verdict import Finding
from epibayes.series.cases import usable
from epibayes.spelling import option

_NOTABLE_SHARE = 0.05  # of the population, infected and recovered before the first row
_FEWEST_INFECTED = 10
_HIGH_START = 0.1  # of the highest count


def mid_wave(fit: Fit) -> Iterator[Finding]:
    """Extended back in time, the fitted wave has infected people whom the fit calls susceptible."""
    model, population, infected = fit.model, fit.cases.population, _first_infected(fit)
    name = next((name for name in ("R0", "R0[1]") if name in (fit.estimates or fit.draws)), None)
    if not (immune_in(model) and population and infected and name):
        return
    r0 = fit.estimates[name] if fit.estimates else float(np.median(fit.draws[name]))
    expected = np.nan_to_num(fit.expected.mean(axis=(0, 1)))
    # A wave that only falls can be followed back without end, however few its cases are.
    is_under_way = r0 > 1 or expected[expected > 0][:3].sum() > 3 * _HIGH_START * expected.max()
    is_notable = removed_before(r0, infected / population) > _NOTABLE_SHARE
    if infected >= _FEWEST_INFECTED and is_under_way and is_notable:
        remedy = f"{option('immune', 0.3)} or {option('immune', '0.2 to 0.5')}"
        if not fit.specification:
            remedy = option("initial", {immune_in(model)[0]: "N"})
        text = (
            f"The series starts in mid-wave, with about {infected:,.0f} people infected already. "
            "Many others must have recovered by then, but the fit counts them as susceptible, so "
            f"R0 is too low. Start the series earlier, or say who is immune, as in {remedy}."
        )
        if r0 < 1:
            text += " If measures and not immunity ended the wave, this is R under those measures."
        yield Finding("mid-wave", text, (name,))


def removed_before(r0: float, infected: float) -> float:
    """The share who must have had it, in an SIR or SEIR wave for this share to be infected.

    Along a wave, susceptible + infected - log(susceptible) / R0 stays the same.
    """
    if not (r0 > 0 and 0 < infected < 1):
        return 0.0
    root = special.lambertw(-r0 * (1 - infected) * np.exp(-r0), -1)
    return float(1 + r0 / root.real)


def initial_state(fit: Fit) -> dict[str, Any]:
    """People by compartment at time 0 of a fitted curve: their draws, or their estimates."""
    if specification := fit.specification:
        return specification.process.initial_state(specification.values(fit.draws))
    model = fit.model
    state = dict.fromkeys(model.compartments, 0.0) | model.spread_over_stages(fit.cases.initial)
    state |= {name: fit.estimates.get(f"initial_{name}", state[name]) for name in model.infected}
    others = sum(state[name] for name in model.people[1:])
    return state | {model.compartments[0]: (fit.cases.population or 1.0) - others}


def _first_infected(fit: Fit) -> float | None:
    """None if the fit was told who is immune."""
    model, immune = fit.model, immune_in(fit.model)
    is_estimated = fit.specification and fit.specification.process.immune
    if is_estimated or model.spread_over_stages(fit.cases.initial).keys() & {*immune}:
        return None
    if method_of(fit).states != "daily":
        state = initial_state(fit)
        return float(np.median(sum(state[name] for name in model.infected_people)))
    states = fit.tables["states"]
    if states[immune].iloc[0].any():
        return None
    # The first days are left out, so their infected are reckoned from their new cases.
    ill, row = states[model.infected[0]].to_numpy(), usable(fit.cases).argmax()
    first_cases = -np.diff(states[model.compartments[0]][:4]).mean()
    return float(ill[0] or first_cases * ill[row] / fit.expected[..., row].mean())

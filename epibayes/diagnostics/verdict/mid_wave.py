"""A series that starts in mid-wave. The curve may fit it well, with the wrong R0."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from epibayes.model.compartments.fates import immune_in
from epibayes.results.fit import Fit
from epibayes.results.verdict import MID_WAVE, Finding
from epibayes.series.cases import usable

_NOTABLE_SHARE = 0.05  # of the population, infected and recovered before the first row
_FEWEST_INFECTED = 10
_HIGH_START = 0.1  # of the highest count


def mid_wave(fit: Fit) -> Iterator[Finding]:
    """Followed back in time, the fitted wave has infected some whom the fit calls susceptible."""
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
        remedy = "--immune 0.3 or --immune '0.2 to 0.5'"
        if fit.method != "nuts":
            remedy = f"--initial {immune_in(model)[0]}=N, or --immune with --method nuts"
        text = (
            f"The series starts in mid-wave, with about {infected:,.0f} people infected already. "
            "Many must have been infected before them, and the fit takes those for susceptible, so "
            f"R0 is too low. Start earlier, or say who had already recovered, as in {remedy}."
        )
        if r0 < 1:
            text += " If measures and not immunity ended the wave, this is R under those measures."
        yield Finding(MID_WAVE, text, (name,))


def removed_before(r0: float, infected: float) -> float:
    """The share who must have had it, in an SIR or SEIR wave for this share to be infected.

    Along a wave, susceptible + infected - log(susceptible) / R0 stays the same.
    """
    if not (r0 > 0 and 0 < infected < 1):
        return 0.0
    root = special.lambertw(-r0 * (1 - infected) * np.exp(-r0), -1)
    return float(1 + r0 / root.real)


def _first_infected(fit: Fit) -> float | None:
    """None if the fit was told who is immune."""
    model, initial = fit.model, fit.model.spread_over_stages(fit.cases.initial)
    if initial.keys() & {*immune_in(model)} or (
        fit.specification and fit.specification.process.immune
    ):
        return None
    if fit.specification:
        state = fit.specification.process.initial_state(fit.model.fixed | fit.draws)
        return float(np.median(sum(state[name] for name in model.infected_people)))
    if fit.method == "least-squares":
        seeded = {name: fit.estimates.get(f"initial_{name}", 0.0) for name in model.infected_people}
        return sum(initial.get(name, people) for name, people in seeded.items())
    if fit.method == "poisson":
        states = fit.tables["states"]
        if states[immune_in(model)].iloc[0].any():
            return None
        # The first days are left out, so their infected are reckoned from their new cases.
        ill, row = states[model.infected[0]].to_numpy(), usable(fit.cases).argmax()
        first_cases = -np.diff(states[model.compartments[0]][:4]).mean()
        return float(ill[0] or first_cases * ill[row] / fit.expected[..., row].mean())
    return None

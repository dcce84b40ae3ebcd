"""Coupled groups as one ordinary model, which can be fitted."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments import rewriting
from epibayes.model.compartments.catalogue import DEFAULT_PRIORS, ModelLike, get_model
from epibayes.model.compartments.declaration import INITIAL_SHARE, Model, as_table
from epibayes.model.compartments.flows import POPULATION, Flow
from epibayes.model.compartments.rewriting import flow_text, replaced, times
from epibayes.model.compartments.roles import has_usual_role
from epibayes.model.compartments.stages import check_distinct
from epibayes.model.expression import Expression, Operation
from epibayes.series.cases import CaseSeries
from epibayes.simulation.spatial import mixing
from epibayes.simulation.spatial.regions import Regions
from epibayes.simulation.values_and_initial_state import initial_people

_MOST_GROUPS = 10
_SIGNS = str.maketrans({"+": " plus ", "<": " under ", ">": " over "})  # of age groups


@dataclass(frozen=True, eq=False)
class Strata:
    """A model with a compartment and a flow for each group, made by `stratify`.

    Attributes:
        model: an ordinary Model.
        population: of all the groups together.
        initial: the state at time 0 that gives each group its size.
        labels: by group, what ends the names of its compartments, flows and own parameters.
    """

    model: Model
    population: float
    initial: dict[str, float]
    labels: dict[str, str]
    _base: Model

    def counts(self, group: str, what: str | Sequence[str] = "incidence") -> list[str]:
        """What a group's series counts.

        Args:
            group: its name.
            what: 'incidence', 'prevalence', or flows or compartments of the original model.

        Returns:
            The group's own flows or compartments, for `counts` of a fit or a Stream.

        Raises:
            EpibayesError: if there is no such group, flow or compartment.

        Examples:
            >>> import epibayes as eb
            >>> ages = eb.Regions({"young": 600, "old": 400}, contacts=[[1, 0.2], [0.3, 0.5]])
            >>> eb.stratify("sir", ages).counts("old")
            ['infection_old']
        """
        if str(group) not in self.labels:
            raise unknown("group", group, self.labels)
        base, names = self._base, [what] if isinstance(what, str) else list(what)
        known = [*base.flows, *base.compartments]
        if names in (["incidence"], ["prevalence"]) and names[0] not in known:
            names = getattr(base, names[0])
        names = [stage for name in names for stage in base.stages_of(name)]
        for name in (name for name in names if name not in known):
            raise unknown(f"flow or compartment of {base.name}:", name, known)
        return [f"{name}_{self.labels[str(group)]}" for name in names]

    def cases(self, series: CaseSeries) -> CaseSeries:
        """The series with the population and initial state of all groups, to lead a fit.

        Args:
            series: one group's counts.

        Returns:
            A copy, to give to `fit`.

        Raises:
            EpibayesError: if it is not a CaseSeries.

        Examples:
            >>> import epibayes as eb
            >>> ages = eb.Regions({"young": 600, "old": 400}, contacts=[[1, 0.2], [0.3, 0.5]])
            >>> eb.stratify("sir", ages).cases(eb.dataset("boarding-school")).population
            1000.0
        """
        if not isinstance(series, CaseSeries):
            raise EpibayesError(f"Expected a CaseSeries, found a {type(series).__name__}.")
        return replace(series, population=self.population, initial=self.initial)

    def __repr__(self) -> str:
        return f"{self.model!r}\n{self.population:,.0f} people; at time 0, {self.initial}"


def stratify(
    model: ModelLike,
    regions: Regions,
    *,
    separate: str | Sequence[str] = (),
    initial: Mapping[str, float | Mapping[str, float]] | None = None,
) -> Strata:
    """One model for a few regions or age groups that are coupled by contacts.

    Args:
        model: a catalogue name, a TOML file or a Model.
        regions: the groups, their sizes and their contacts.
        separate: the parameters of which each group has its own. The others are shared.
        initial: people at time 0, as in `simulate`: {'I': {'Delft': 10}}. If it names no infected
            compartment, a fit estimates the first infected.

    Returns:
        The model, with its population and initial state.

    Raises:
        EpibayesError: if there are not 2 to 10 groups, or people travel between them.

    Examples:
        >>> import epibayes as eb
        >>> ages = eb.Regions({"young": 600, "old": 400}, contacts=[[1, 0.2], [0.3, 0.5]])
        >>> eb.stratify("sir", ages, separate="beta").model.parameters
        ('beta_young', 'beta_old', 'gamma')
    """
    base, separate = get_model(model), [separate] if isinstance(separate, str) else list(separate)
    _check(base, regions, separate)
    contacts = np.eye(len(regions)) if regions.contacts is None else regions.contacts.toarray()
    labels, total = _labels(regions.names), float(regions.populations.sum())
    # A fit takes all the first infected from the first group, so that is the largest.
    order = sorted(range(len(labels)), key=lambda g: g != regions.populations.argmax())

    def each(names: Collection[str]) -> list[str]:
        return [f"{name}_{labels[g]}" for g in order for name in names]

    shared = [name for name in base.parameters if name not in separate]
    check_distinct(base, [*each([*base.compartments, *separate]), *shared])
    check_distinct(base, each(base.flows))
    scopes: list[dict[str, Expression]] = [
        {name: f"{name}_{label}" for name in (*base.compartments, *separate)}
        | {POPULATION: times(size / total, POPULATION)}
        for label, size in zip(labels, regions.populations, strict=True)
    ]
    texts = [_flow_in(base, f, g, scopes, contacts[g]) for g in order for f in base.parsed_flows]

    def by_group(table: Mapping[str, Any]) -> dict[str, Any]:
        kept = {k: v for k, v in table.items() if not k.startswith(INITIAL_SHARE)}
        return {new: v for k, v in kept.items() for new in (each([k]) if k in separate else [k])}

    whole = Model(
        f"{base.name} in {len(labels)} groups",
        dict(zip(each(base.flows), texts, strict=True)),
        by_group(_default_priors(base) | base.priors),
        fixed=by_group(base.fixed),
        compartments=each(base.compartments),
        infected=each(base.infected),
        incidence=each(base.incidence),
        prevalence=each(base.prevalence),
        noise=base.noise,
    )
    state = _initial_state(base, regions, labels, as_table("initial", initial))
    del state[whole.compartments[0]]
    return Strata(whole, total, state, dict(zip(regions.names, labels, strict=True)), base)


def _check(model: Model, regions: Regions, separate: Sequence[str]) -> None:
    if not isinstance(regions, Regions):
        raise EpibayesError("The groups must be as in eb.Regions(populations, contacts=...).")
    if regions.migration is not None or regions.leaving is not None:
        raise EpibayesError(
            "People who travel change the sizes of their groups, which must be known here.\n"
            "Couple the regions by contacts instead."
        )
    if not 2 <= len(regions) <= _MOST_GROUPS:
        raise EpibayesError(
            f"One model holds from 2 to {_MOST_GROUPS} groups, not {len(regions):,}.\n"
            "Merge some, or fit each on its own."
        )
    for name in (name for name in separate if name not in model.parameters):
        raise unknown(f"parameter of {model.name}:", name, model.parameters)
    if regions.contacts is not None:
        mixing.check_has_infection(model)
    mixing.check_carried(model, regions, separate)


def _labels(names: Sequence[str]) -> list[str]:
    """The names' ASCII letters and digits; or numbers, if those do not tell them apart."""
    worded = (name.translate(_SIGNS) for name in names)
    plain = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore") for name in worded)
    labels = ["_".join(re.findall("[A-Za-z0-9]+", name.decode()))[:30] for name in plain]
    is_clear = all(labels) and len({label.lower() for label in labels}) == len(labels)
    return labels if is_clear else [str(k + 1) for k in range(len(labels))]


def _flow_in(
    model: Model, flow: Flow, group: int, scopes: list[dict[str, Expression]], contacts: np.ndarray
) -> str:
    """As in the simulators, a contact brings the hazard that the other group's own people face."""
    scope = scopes[group]
    source, target = (str(scope[end]) if end else None for end in (flow.source, flow.target))
    if not (causes := mixing.infectious_in(model, flow)):
        return flow_text(source, target, replaced(flow.rate, scope))
    rate = rewriting.by_hazard(model, flow.rate, str(flow.source))
    local: list[Expression] = []
    if mixing.has_background(model, flow, causes):
        # What goes on with no one infected, such as imports, needs no contact.
        background = replaced(rate, dict.fromkeys(causes, 0.0))
        local, rate = [replaced(background, scope)], Operation("-", (rate, background))
    met = [times(weight, replaced(rate, scopes[j])) for j, weight in enumerate(contacts) if weight]
    # A group without contacts keeps its flow, so that it still has a series to count.
    total = rewriting.added([*local, *met] or [times(0, replaced(rate, scope))])
    return flow_text(source, target, replaced(total, {rewriting.AT_RISK: str(source)}))


def _default_priors(model: Model) -> dict[str, str]:
    """Written out, because a group's own parameter has no standard name."""
    free = [name for name in model.parameters if name in DEFAULT_PRIORS and name not in model.fixed]
    flows, infected = model.parsed_flows, model.infected
    return {name: DEFAULT_PRIORS[name] for name in free if has_usual_role(name, flows, infected)}


def _initial_state(
    model: Model, regions: Regions, labels: Sequence[str], given: dict[str, Any]
) -> dict[str, float]:
    is_seeded = any(model.stages_of(name)[0] in model.infected for name in given)
    given = given if is_seeded else given | dict.fromkeys(model.infected, 0)
    people = initial_people(model, given, regions.populations, 1, regions.names)[0]
    named = [model.compartments[0], *(model.infected if is_seeded else ())]
    return {
        f"{name}_{label}": float(count)
        for label, row in zip(labels, people, strict=True)
        for name, count in zip(model.compartments, row, strict=True)
        if count or name in named
    }

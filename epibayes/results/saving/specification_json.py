"""A Specification as plain JSON data. Each part is saved as its `kind` and its fields, so to
rename either is to change the format."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from epibayes.model.compartments.declaration import Model
from epibayes.model.families import FAMILIES
from epibayes.model.observation import STEPS, Observation
from epibayes.model.parameters import Parameter
from epibayes.model.priors import Prior
from epibayes.model.process import Compartmental
from epibayes.model.specification import Specification
from epibayes.model.time_varying import VARIATIONS
from epibayes.series.cases import CaseSeries


def to_json(spec: Specification) -> dict[str, Any]:
    """Without the model and the first series, which every fit saves."""

    def observation(each: Observation) -> dict[str, Any]:
        cases = None if each is spec.observations[0] else each.cases.to_dict()
        parts = {"steps": list(map(_part, each.steps)), "family": _part(each.family)}
        return {"name": each.name, "cases": cases, "counts": each.counts, **parts}

    return {
        "process": {"kind": spec.process.kind, "immune": spec.process.immune},
        "time_varying": list(map(_part, spec.time_varying)),
        "observations": list(map(observation, spec.observations)),
        "parameters": [asdict(each, dict_factory=_finite) for each in spec.parameters],
    }


def from_json(saved: Mapping[str, Any], model: Model, cases: CaseSeries) -> Specification:
    assert cases.population is not None

    def observation(each: Mapping[str, Any]) -> Observation:
        own = CaseSeries.from_dict(each["cases"]) if each["cases"] else cases
        steps = tuple(_restored(STEPS, step) for step in each["steps"])
        family = _restored(FAMILIES, each["family"])
        return Observation(each["name"], own, tuple(each["counts"]), steps, family, cases.start[0])

    return Specification(
        Compartmental(model, cases.population, cases.initial, saved["process"]["immune"]),
        tuple(_restored(VARIATIONS, each) for each in saved["time_varying"]),
        tuple(map(observation, saved["observations"])),
        tuple(map(_parameter, saved["parameters"])),
    )


def _part(part: Any) -> dict[str, Any]:
    return {"kind": part.kind, **asdict(part)}


def _restored(kinds: Mapping[str, Any], saved: Mapping[str, Any]) -> Any:
    fields = _tuples(saved)
    return kinds[fields.pop("kind")](**fields)


def _tuples(saved: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in saved.items()}


def _finite(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON has no infinity, so a prior's open side is left out."""
    return {key: value for key, value in fields if value not in (math.inf, -math.inf)}


def _parameter(saved: Mapping[str, Any]) -> Parameter:
    fields = _tuples(saved)
    fields["prior"] = saved["prior"] and Prior(**_tuples({"lower": -math.inf} | saved["prior"]))
    return Parameter(**fields)

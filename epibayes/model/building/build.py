"""build_specification: the one path from options to a Specification."""

from dataclasses import fields, replace

from epibayes.errors import EpibayesError, listed
from epibayes.fit_options import FitOptions
from epibayes.model.building.checks import check_initial, check_specification
from epibayes.model.building.observations import build_observations, checked_streams
from epibayes.model.building.resolving_priors import resolve_parameters
from epibayes.model.building.variations import build_variations
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.fates import immune_in
from epibayes.model.compartments.reproduction import susceptible_groups
from epibayes.model.process import Compartmental
from epibayes.model.specification import Specification
from epibayes.model.stream import Stream
from epibayes.series.cases import CaseSeries
from epibayes.spelling import option


def build_specification(model: Model, cases: CaseSeries, options: FitOptions) -> Specification:
    """`options` name the model's own parameters: periods have been restated as rates."""
    cases = over_stages(model, cases)
    check_initial(model, cases)
    assert cases.population is not None
    immune = "" if options.immune is None else _immune_compartment(model)
    process = Compartmental(model, cases.population, cases.initial, immune)

    own = {f.name: getattr(options, f.name) for f in fields(Stream) if hasattr(options, f.name)}
    further = [options.streams] if isinstance(options.streams, Stream) else options.streams
    streams = checked_streams(model, [Stream(cases, **own), *further])
    variations = build_variations(model, [each.cases for each in streams], options)
    spec = Specification(process, variations, build_observations(streams, variations))
    if spec.is_plain:  # it also gives the expected counts of empty rows at the end
        (first,) = spec.observations
        whole = replace(first, cases=replace(cases, observe=first.cases.observe))
        spec = replace(spec, observations=(whole,))
    spec = resolve_parameters(spec, options, streams)
    check_specification(spec)
    return spec


def over_stages(model: Model, cases: CaseSeries) -> CaseSeries:
    spread = model.spread_over_stages(cases.initial)
    return cases if spread == cases.initial else replace(cases, initial=spread)


def _immune_compartment(model: Model) -> str:
    immune, initial = option("immune"), option("initial")
    if len(susceptible_groups(model, 1.0, {})) > 1:
        raise EpibayesError(
            f"{model.name} has several groups, and {immune} would apply to one only.\n"
            f"Give each group's immune with {initial}."
        )
    if not (found := immune_in(model)):
        raise EpibayesError(
            f"{model.name} has no compartment for the immune: none clearly holds people whom "
            f"recovery protects.\nLeave {immune} out. If one does, call it R, or give its people "
            f"with {initial}."
        )
    if len(found) > 1:
        raise EpibayesError(
            f"Cannot tell whether {immune} means {listed(found, 'or')} in {model.name}.\n"
            "Call the immune R and the dead D, or give the people with "
            f"{option('initial', {found[0]: 'N'})}."
        )
    return found[0]

"""The events method: the continuous-time likelihood of single infections and removals."""

from dataclasses import replace

from epibayes.errors import EpibayesError, unknown
from epibayes.inference.events.delays import resolve_delays
from epibayes.inference.events.exact import fit_log, log_of_list, log_of_table
from epibayes.inference.events.line_list import LineList
from epibayes.inference.events.sir_structure import as_sir
from epibayes.inference.phase_priors import model_with_priors
from epibayes.inference.request import Request
from epibayes.model.process import parsed_priors
from epibayes.results.fit import Fit
from epibayes.spelling import option


def fit_events(request: Request) -> Fit:
    if request.initial is not None:
        request = replace(request, data=replace(request.data, initial=request.initial))
    data, population, model = request.data, request.population, model_with_priors(request)
    for name in data.initial.keys() - set(model.compartments):
        raise unknown(f"compartment of {model.name} at time 0:", name, model.compartments)
    if data.records.transitions is not None:
        if request.incubation or request.delay:
            raise EpibayesError(
                f"{data.name} is a log of true times, to which no delay applies.\n"
                f"Leave {option('incubation')} and {option('delay')} out, or fit a line list."
            )
        return fit_log(request, model, log_of_table(data, model, population))

    daily = option("line_list", True, of="eb.read_cases")
    otherwise = f"count the cases per day, with {daily}, and use the nuts or least-squares method"
    sir = as_sir(model, population)
    if sir is None:
        raise EpibayesError(
            f"A line list shows only S -> I -> R, and {model.name} has other transitions.\n"
            f"Use sir or sir+imports, or fit an event log; or {otherwise}."
        )
    typical = {name: prior.quantile(0.9) for name, prior in parsed_priors(model).items()}
    sir.check_rates(model.fixed | typical)
    cases = LineList(data, sir, resolve_delays(data, request.incubation, request.delay))
    if cases.is_exact:
        if cases.blank.any():
            rows = data.records.some(cases.blank)
            cases.warnings.append(f"Rows without a time are left out: {rows}.")
        return fit_log(request, model, log_of_list(cases))
    if not sir.is_mass_action():
        raise EpibayesError(
            f"Unknown times can be sampled only for the rates (a * I + b) * S and c * I, and "
            f"{model.name} has others.\nGive exact times of infection and removal; or {otherwise}."
        )
    from epibayes.inference.events.augmented import fit_augmented  # numba is slow to import

    return fit_augmented(request, cases)

"""The events method: the continuous-time likelihood of single infections and removals."""

from dataclasses import replace

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.inference.events.exact import fit_log, log_of_list, log_of_table
from epibayes.inference.events.line_list import settle_list
from epibayes.inference.events.sir_structure import Sir, as_sir
from epibayes.inference.events.waits import settle_waits
from epibayes.inference.request import Request
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.expression import evaluate
from epibayes.model.process import parsed_priors
from epibayes.results.fit import Fit

_OTHER_METHODS = "count the cases per day (--line-list) and use --method nuts or least-squares"


def fit_events(request: Request) -> Fit:
    fitted = _fit_times(request)
    return replace(fitted, warnings=(*request.data.warnings, *fitted.warnings))


def _fit_times(request: Request) -> Fit:
    if request.initial is not None:
        request = replace(request, data=replace(request.data, initial=request.initial))
    data, population, model = request.data, request.population, request.with_priors()
    for name in data.initial.keys() - set(model.compartments):
        raise unknown(f"compartment of {model.name} in --initial:", name, model.compartments)
    if data._records.moves is not None:
        if request.incubation or request.delay:
            raise EpibayesError(
                f"{data.name} is a log of true times, to which no delay applies.\n"
                "Leave --incubation and --delay out, or fit a line list."
            )
        return fit_log(request, model, *log_of_table(data, model, population))

    sir = as_sir(model, population)
    if sir is None:
        raise EpibayesError(
            f"A line list shows only S -> I -> R, and {model.name} has other moves.\n"
            f"Use sir or sir+imports, or fit an event log; or {_OTHER_METHODS}."
        )
    imports = _has_imports(model, sir)
    waits = settle_waits(data.name, data._records, request.incubation, request.delay)
    cases = settle_list(data, sir, waits, imports)
    if cases.is_exact:
        blank = [f"Rows without a time are left out: {data._records.some(cases.blank)}."]
        warnings = cases.warnings + blank * bool(cases.blank.any())
        return fit_log(request, model, log_of_list(cases.outbreak, sir), cases.remarks, warnings)
    if not sir.is_mass_action(model):
        raise EpibayesError(
            f"Unknown times can be sampled only for the rates (a * I + b) * S and c * I, and "
            f"{model.name} has others.\nGive exact times of infection and removal; or "
            f"{_OTHER_METHODS}."
        )
    from epibayes.inference.events.augmented import fit_augmented  # numba is slow to import

    return fit_augmented(request, model, sir, waits, cases, imports)


def _has_imports(model: Model, sir: Sir) -> bool:
    typical = {name: prior.quantile(0.9) for name, prior in parsed_priors(model).items()}
    with np.errstate(all="ignore"):
        pair, outside, removal = (evaluate(r, typical) for r in sir.rates(dict(model.fixed)))
    if not (pair + outside > 0 and outside >= 0 and removal > 0):
        raise EpibayesError(
            f"In {model.name}, the rate of infection or of removal is not above 0.\n"
            "Check the fixed values and the priors."
        )
    return bool(outside > 0)

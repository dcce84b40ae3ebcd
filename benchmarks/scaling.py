"""The time of one gradient, against the length of the series."""

import timeit
from functools import partial

import numpy as np
from support.specifications import specify

import epibayes as eb
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.inference.nuts.target import OdeTarget

VALUES = {"beta": 1.69, "gamma": 1.59, "sigma": 2.0, "xi": 0.0125, "phi_inv": 0.07}


def microseconds(model, observe, days):
    dates = np.arange(days).astype("datetime64[D]")
    cases = eb.CaseSeries(dates, dates, np.full(days, 50), population=1e5, observe=observe)
    specification = specify(model, cases, initial={"I": 148})
    gradient = partial(
        OdeTarget(Program(specification), SolverSettings()).density.gradient,
        Program(specification).unconstrain(VALUES),
    )
    assert np.isfinite(gradient()).all()
    return min(timeit.repeat(gradient, number=50, repeat=10)) / 50 * 1e6


def main():
    for model, observe in (("sirs", "prevalence"), ("sirs", "incidence"), ("seirs", "incidence")):
        times = [microseconds(model, observe, days) for days in (77, 770, 7700)]
        print(
            f"{model} {observe}: {times[0]:.0f} microseconds for 77 days; "
            f"x{times[1] / times[0]:.1f} for 770; x{times[2] / times[1]:.1f} again for 7,700"
        )


if __name__ == "__main__":
    main()

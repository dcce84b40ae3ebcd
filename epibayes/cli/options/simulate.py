"""The options of the simulate command."""

from epibayes.cli.help import Sections
from epibayes.cli.options.common import OUT
from epibayes.cli.options.declaring import assignments, choice, option, switch

_MATRIX = "a file, or a kernel such as 'gravity(0.05)'."
_METHODS = "gillespie, tau-leap, dtmc, binomial, sde, ode or difference."

SIMULATE: Sections = {
    "Model and priors": [
        option("--population", "N", "The number of people.", type=float),
        assignments("--set fixed", float, "A parameter's value, as in beta=0.5."),
        assignments("--initial", float, "People at time 0, as in I=10. By default one case."),
    ],
    "Runs": [
        option("--method", "NAME", _METHODS, default="gillespie"),
        option("--days", "D", "How long a run is.", type=float, default=100),
        option("--runs", "N", "How many runs.", type=int, default=1),
        option("--every", "DAYS", "The time between rows.", type=float, default=1),
        option("--step", "DAYS", "The time step. By default chosen from the rates.", type=float),
        option("--tolerance", "X", "Of tau-leap (0.03) or ode (1e-9).", type=float),
        option("--seed", "N", "The same seed gives the same runs.", type=int, default=1),
        option("--jobs", "N", "How many cores to use. By default all.", type=int),
    ],
    "Time-varying rates": [
        option("--change changes", "DATE", "Start a phase: --set 'beta[2]=0.2'.", multiple=True),
        choice("--vary", "walk season", "With walk_sd; season_cos and season_sin.", multiple=True),
        option("--season-peak", "DATE", "With season_amplitude, in place of those two."),
        option(
            "--covariate covariates", "[RATE=]COL", "Has effect[COL], or is RATE.", multiple=True
        ),
        option("--covariate-file", "FILE", "A table of dates and those columns."),
        option("--rate", "NAME", "What --vary and --covariate multiply; beta by default."),
        option("--start", "DATE", "The date of the first day; 2024-01-01 by default."),
    ],
    "Metapopulation": [
        option("--regions", "FILE", "A table of region and population."),
        option("--contacts", "X", f"Contacts between regions: {_MATRIX}"),
        option("--migration", "X", f"Rates of moving for good: {_MATRIX}"),
        option("--leaving", "X", f"Rates of leaving on a visit: {_MATRIX}"),
        option("--returning", "X", "Rates of returning: a number or a file."),
        option("--distances", "FILE", "For a kernel, if there are no coordinates."),
        option("--moving", "NAME", "Only this compartment travels.", multiple=True),
    ],
    "Observation model": [
        choice("--observe", "incidence prevalence", "Print reported counts, ready to fit."),
        option("--counted counts", "NAME", "Report this flow or compartment.", multiple=True),
        option("--period", "DAYS", "The days in a reported count.", type=int),
        choice("--noise", "negative-binomial poisson none", "Poisson unless phi_inv is set."),
        option("--of", "N", "Report the positives among so many tested each period.", type=int),
        option("--incubation", "DAYS", "The mean time from infection to onset.", type=float),
        option("--delay", "DAYS", "Then to report: a mean, or as in 'lognormal(1.5,0.5)'."),
        option("--weekday", "LIST", "Seven day-of-week multipliers from Monday, with commas."),
        option("--reported", "SHARE", "Ascertainment: the fraction reported.", type=float),
        option("--incomplete", "DAYS", "Right truncation: the lag of a report, as in --delay."),
    ],
    "Output": [
        switch("--flows", "Add a column for each flow's count."),
        switch("--events", "Print every event instead."),
        switch("--rates", "Print each day's changing rates instead."),
        switch("--line-list", "Print a row for each infection instead."),
        OUT,
    ],
}

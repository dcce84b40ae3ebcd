"""The options of the simulate command."""

from pathlib import Path

import click

from epibayes.cli.options import group

_MATRIX = "a file, or a kernel such as 'gravity(0.05)'."

_running_options = group(
    click.option(
        "--method",
        default="gillespie",
        metavar="NAME",
        help="gillespie (the default), tau-leap, dtmc, binomial, sde, ode or difference.",
    ),
    click.option("--days", type=float, default=100, show_default=True, help="How long a run is."),
    click.option("--runs", type=int, default=1, show_default=True, help="How many."),
    click.option("--every", type=float, default=1, show_default=True, help="Days between rows."),
    click.option("--step", type=float, help="In days. By default chosen from the rates."),
    click.option("--tolerance", type=float, help="Of tau-leap (0.03) or ode (1e-9)."),
    click.option("--seed", type=int, default=1, show_default=True, help="Decides the runs."),
    click.option("--jobs", type=int, help="How many cores to use. By default all."),
)
_region_options = group(
    click.option("--regions", metavar="FILE", help="A table of region and population."),
    click.option("--contacts", metavar="X", help=f"Contacts between regions: {_MATRIX}"),
    click.option("--migration", metavar="X", help=f"Rates of moving for good: {_MATRIX}"),
    click.option("--leaving", metavar="X", help=f"Rates of leaving on a visit: {_MATRIX}"),
    click.option("--returning", metavar="X", help="Rates of returning: a number or a file."),
    click.option("--distances", metavar="FILE", help="For a kernel, if there are no coordinates."),
    click.option("--moving", multiple=True, metavar="NAME", help="Only these compartments move."),
)
_changing_options = group(
    click.option(
        "--change",
        "changes",
        multiple=True,
        metavar="DATE",
        help="Start a phase on this date or day, as for --set 'beta[2]=0.2'. Repeatable.",
    ),
    click.option(
        "--vary",
        multiple=True,
        type=click.Choice(["walk", "season"]),
        help="A weekly walk, with walk_sd; the season, with season_cos and season_sin. Repeatable.",
    ),
    click.option("--season-peak", metavar="DATE", help="With season_amplitude, in place of those."),
    click.option(
        "--covariate",
        "covariates",
        multiple=True,
        metavar="[RATE=]COL",
        help="A column that has an effect[COL], or that is a rate. Repeatable.",
    ),
    click.option("--covariate-file", metavar="FILE", help="A table of dates and those columns."),
    click.option("--rate", metavar="NAME", help="What --vary and --covariate multiply: beta."),
    click.option("--start", metavar="DATE", help="The date of the first day: 2024-01-01."),
)
_table_options = group(
    click.option("--flows", is_flag=True, help="Add a column for each flow's count."),
    click.option("--events", is_flag=True, help="Print every event instead."),
    click.option("--rates", is_flag=True, help="Print each day's changing rates instead."),
    click.option("--line-list", is_flag=True, help="Print a row for each infection instead."),
    click.option(
        "--observe",
        type=click.Choice(["incidence", "prevalence"]),
        help="Print reported counts instead, ready to fit.",
    ),
    click.option(
        "--counted",
        "counts",
        multiple=True,
        metavar="NAME",
        help="Report these flows or compartments.",
    ),
    click.option("--period", type=int, help="The days in a reported count."),
    click.option(
        "--noise",
        type=click.Choice(["negative-binomial", "poisson", "none"]),
        help="Of reported counts: negative-binomial if phi_inv is set, and otherwise poisson.",
    ),
    click.option("--incubation", type=float, metavar="DAYS", help="The mean wait until onset."),
    click.option(
        "--delay", metavar="DAYS", help="From then to report: a mean, or as 'lognormal(1.5,0.5)'."
    ),
    click.option("--weekday", metavar="LIST", help="Seven multipliers from Monday, with commas."),
    click.option("--reported", type=float, metavar="SHARE", help="The fraction reported."),
    click.option(
        "--incomplete", metavar="DAYS", help="The lag until a report is in, like --delay."
    ),
    click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write files here."),
)

simulate_options = group(_running_options, _changing_options, _region_options, _table_options)

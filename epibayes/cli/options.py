"""Options that several commands share, and what they turn into."""

from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from epibayes.errors import EpibayesError, listed

Decorator = Callable[[Any], Any]


def group(*options: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def names_in(options: Any) -> list[str]:
    return [parameter.name for parameter in options(lambda: None).__click_params__]


def typed(names: Iterable[str]) -> dict[str, str]:
    """Of these options, those that are on the command line, each with its flag."""
    context, wanted = click.get_current_context(), set(names)
    return {
        str(parameter.name): parameter.opts[0]
        for parameter in context.command.params
        if parameter.name in wanted
        and context.get_parameter_source(parameter.name) is click.core.ParameterSource.COMMANDLINE
    }


def refuse(names: Iterable[str], reason: str) -> None:
    """An option that would be ignored is an error."""
    if flags := typed(names).values():
        raise EpibayesError(f"{listed(flags)} cannot be used {reason}")


def assignments(flag: str, name: str, example: str, kind: type, description: str) -> Decorator:
    """A repeatable option of the form NAME=VALUE, which arrives as a dict."""

    def parse(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for text in given:
            try:
                key, value = (part.strip() for part in text.split("=", 1))
                if key in found and found[key] != kind(value):
                    raise click.BadParameter(f"{key} has two values. Keep one.")
                found[key] = kind(value)
            except ValueError:
                raise click.BadParameter(f"expected the form {example}, found {text!r}.") from None
        return found

    text = f"{description}, as in {example}. Repeatable."
    return click.option(flag, name, multiple=True, metavar="NAME=VALUE", callback=parse, help=text)


MODEL_HELP = (
    "sir, sirs, seir, seirs, sis or sird, each also +births, +imports, +hospital or +vaccination; "
    "or a TOML file."
)


def stages_option(command: Any) -> Any:
    """--stages, after which the command's `model` or `models` arrive with their stages."""

    @wraps(command)
    def staged(stages: dict[str, int], **options: Any) -> Any:
        if stages:
            from epibayes.model.compartments.catalogue import staged_models

            if "models" in options:
                options["models"] = staged_models(options["models"], stages)
            else:
                (options["model"],) = staged_models([options["model"]], stages)
        return command(**options)

    return assignments("--stages", "stages", "I=3", int, "An Erlang stay")(staged)


model_options = group(
    assignments("--initial", "initial", "I=148", float, "People at time 0, if known"),
    assignments("--prior", "priors", "'R0=1 to 3'", str, "A range or a Stan distribution"),
    assignments("--set", "fixed", "gamma=0.25", float, "Fix a parameter"),
    click.option(
        "--noise",
        type=click.Choice(["negative-binomial", "poisson"]),
        help="The scatter of the counts. The default is negative-binomial.",
    ),
)

METHOD_OPTIONS = "changes window objective duration incubation delay ahead rolling"
METHOD_OPTIONS += " vary rate weekday reported incomplete immune counts"


def _number_or_text(_: click.Context, __: click.Parameter, given: str | None) -> float | str | None:
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def _known_or_not(flag: str, metavar: str, description: str) -> Decorator:
    return click.option(flag, metavar=metavar, callback=_number_or_text, help=description)


_design_options = group(
    click.option(
        "--vary",
        multiple=True,
        metavar="HOW",
        help="walk (a weekly random walk) or season. Repeatable.",
    ),
    click.option(
        "--covariate",
        "covariate_columns",
        multiple=True,
        metavar="[RATE=]COL",
        help="A column that affects transmission, or that is a rate. Repeatable.",
    ),
    click.option("--covariate-file", metavar="FILE", help="Where those are, if not in DATA."),
    click.option("--rate", metavar="NAME", help="The rate that changes, if not transmission."),
    _known_or_not(
        "--delay",
        "DAYS",
        "Infection to report: a mean, or as in 'gamma(4,1)'. For events, onset to report.",
    ),
    click.option("--weekday", is_flag=True, help="Estimate an effect of each day of the week."),
    _known_or_not("--reported", "SHARE", "The fraction reported: 0.3, or a prior."),
    _known_or_not("--incomplete", "DAYS", "Until a report is in the data, as --delay: a nowcast."),
    _known_or_not("--immune", "SHARE", "The share immune at time 0: 0.3, or a prior."),
    click.option(
        "--counted",
        "counts",
        multiple=True,
        metavar="NAME",
        help="The flow or compartment that DATA counts. Repeatable.",
    ),
    click.option(
        "--stream",
        "stream_texts",
        multiple=True,
        metavar="COL=NAME",
        help="A further column and what it counts, as in 'deaths=death; delay=14'. Repeatable.",
    ),
)

method_options = group(
    click.option(
        "--method",
        default="nuts",
        metavar="NAME",
        help="nuts (the default), poisson, events, markov, difference or least-squares.",
    ),
    click.option(
        "--change", "changes", multiple=True, metavar="DATE", help="Start a phase. Repeatable."
    ),
    _design_options,
    click.option("--window", type=int, metavar="DAYS", help="Start a phase every so many days."),
    click.option("--objective", metavar="NAME", help="least-squares: squares (default) or norms."),
    click.option(
        "--duration",
        metavar="PRIOR",
        help="poisson: days ill if recoveries are not reported; 'lognormal(1.5,0.5)' by default.",
    ),
    click.option("--incubation", type=float, metavar="DAYS", help="events: infection to onset."),
    click.option(
        "--ahead", type=int, metavar="DAYS", help="poisson, markov, difference: days to project."
    ),
    click.option(
        "--rolling",
        type=(int, int),
        metavar="LAST EVERY",
        help="markov, difference: predict from the last 7 days, every 5, or as given.",
    ),
)

task_options = group(
    click.option(
        "--jobs", "--cores", type=int, metavar="N", help="How many processes. By default all cores."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
)

run_options = group(
    click.option(
        "--engine",
        type=click.Choice(["embedded", "cmdstan"]),
        default="embedded",
        help="The default, embedded, needs no compiler.",
    ),
    click.option("--seed", type=int, default=1, show_default=True, help="Decides the draws."),
    click.option("--chains", type=int, default=4, show_default=True, help="How many chains."),
    click.option("--draws", type=int, help="Per chain. By default as many as the checks need."),
    click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write files here."),
    click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object."),
)

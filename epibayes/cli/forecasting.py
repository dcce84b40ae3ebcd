"""What forecast and backtest share: the options of `fit` that serve them."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

import epibayes as eb
from epibayes.cli.design import design_settings
from epibayes.cli.options import (
    MODEL_HELP,
    group,
    method_options,
    model_options,
    run_options,
    stages_option,
)
from epibayes.errors import EpibayesError, listed

_OF_OTHER_METHODS = ("method", "window", "objective", "duration", "incubation", "ahead", "rolling")
_COLUMNS = ("covariate_columns", "covariate_file", "stream_texts")


def _nuts_options(command: Any) -> Any:
    others = command.__dict__.pop("__click_params__", [])
    every = method_options(command).__click_params__
    command.__click_params__ = others + [p for p in every if p.name not in _OF_OTHER_METHODS]
    return command


def names_in(options: Any) -> list[str]:
    return [parameter.name for parameter in options(lambda: None).__click_params__]


fitting_options = group(model_options, _nuts_options, run_options)
ahead_options = group(
    click.option(
        "--ahead",
        type=int,
        default=4,
        show_default=True,
        metavar="K",
        help="How many periods: days, weeks or months, as DATA has.",
    ),
    click.option("--model", metavar="M", help=f"{MODEL_HELP} Without it, the default forecast."),
    stages_option,
)
FITTING = [name for name in names_in(fitting_options) if name not in ("seed", "out", "as_json")]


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


def fitting_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The model and the arguments of `fit`, as `forecast` and `backtest` take them."""
    if options["model"] is None:
        refuse(FITTING, "without a model.\nGive one, as in --model sirs, or leave that out.")
        return {}
    model = eb.get_model(options["model"])
    settings = {name: options[name] for name in typed(FITTING) if name not in _COLUMNS}
    return {"model": model, **settings, **design_settings(options, [model])}

"""The options of `fit`, for the other commands that fit or pose a model."""

from collections.abc import Mapping
from typing import Any

import click

import epibayes as eb
from epibayes.cli.design import design_settings
from epibayes.cli.options import (
    MODEL_HELP,
    group,
    method_options,
    model_options,
    names_in,
    refuse,
    run_options,
    stages_option,
    typed,
)

_OF_OTHER_METHODS = ("method", "window", "objective", "duration", "incubation", "ahead", "rolling")
_COLUMNS = ("covariate_columns", "covariate_file", "stream_texts")


def _nuts_options(command: Any) -> Any:
    others = command.__dict__.pop("__click_params__", [])
    every = method_options(command).__click_params__
    command.__click_params__ = others + [p for p in every if p.name not in _OF_OTHER_METHODS]
    return command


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


def fitting_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The model and the arguments of `fit`, as `forecast` and `backtest` take them."""
    if options["model"] is None:
        refuse(FITTING, "without a model.\nGive one, as in --model sirs, or leave that out.")
        return {}
    model = eb.get_model(options["model"])
    settings = {name: options[name] for name in typed(FITTING) if name not in _COLUMNS}
    return {"model": model, **settings, **design_settings(options, [model])}

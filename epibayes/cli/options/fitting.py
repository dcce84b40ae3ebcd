"""The options of `eb.fit`, made from the table in fit_options.py, and their values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args, get_type_hints

import click

import epibayes as eb
from epibayes.cli.help import Sections
from epibayes.cli.options.columns import read_covariates, read_stream
from epibayes.cli.options.common import chosen_models, model_options
from epibayes.cli.options.declaring import assignments, names_in, option, refuse, switch, typed
from epibayes.errors import listed
from epibayes.fit_options import ABOUT, CHANGING, DEFAULTS, FitOptions
from epibayes.spelling import FLAGS

_HINTS = get_type_hints(FitOptions)


def _number_or_text(given: str) -> float | str:
    try:
        return float(given)
    except ValueError:
        return given


def _option(name: str) -> click.Option:
    about, default, choices = ABOUT[name], DEFAULTS[name], get_args(ABOUT[name].kind)
    names, text = f"--{FLAGS.get(name, name).replace('_', '-')} {name}", about.help
    if about.methods and "nuts" not in about.methods:
        text += f" For {listed(about.methods)}."
    if default is False:
        return switch(names, text)
    if about.metavar == "NAME=VALUE":
        return assignments(names, about.kind, text)
    if default == () or name == "covariates":
        return option(names, about.metavar, text, multiple=True)
    if choices and about.metavar:  # left to the library, which offers the nearest name
        return option(names, about.metavar, f"{text} {listed(choices, 'or')}.", default=default)
    takes_both = _HINTS[name] is Any or {str, float} <= {*get_args(_HINTS[name])}
    kind = _number_or_text if takes_both and about.kind is str else about.kind
    kind = click.Choice(choices) if choices else kind
    return option(names, about.metavar or None, text, type=kind, default=default)


def _sections(names: Iterable[str]) -> dict[str, list[click.Option]]:
    sections: dict[str, list[click.Option]] = {}
    for name in names:
        sections.setdefault(ABOUT[name].group, []).append(_option(name))
    return sections


_OF_NUTS = [k for k in ABOUT if k != "method" and "nuts" in (ABOUT[k].methods or ["nuts"])]
NUTS, OTHER_METHODS = _sections(_OF_NUTS), _sections(k for k in ABOUT if k not in _OF_NUTS)
NUTS[CHANGING].append(option("--covariate-file", "FILE", "Where covariates are, if not in DATA."))
FORECASTING: Sections = {
    "Forecast": [option("--ahead", "K", "How many of DATA's periods.", type=int, default=4)],
    **model_options(more="Without it, the default forecast.", required=False),
}
NEEDS_MODEL = [name for name in names_in(NUTS) if name != "seed"] + ["stages"]


def fit_settings(options: Mapping[str, Any], models: Sequence["eb.Model"]) -> dict[str, Any]:
    """The arguments of `eb.fit` that were typed, with the columns that they name."""
    settings = {name: options[name] for name in typed(ABOUT if "method" in options else _OF_NUTS)}
    if options["covariates"] or options["covariate_file"]:
        settings["covariates"] = read_covariates(options)
    if "streams" in settings:
        settings["streams"] = [read_stream(options, models, text) for text in options["streams"]]
    return settings


def model_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The model and its settings, as `forecast`, `backtest` and `calibrate` take them."""
    if options["model"] is None:
        refuse(NEEDS_MODEL, "without a model.\nGive one, as in --model sirs, or leave that out.")
        return {}
    models = chosen_models(options)
    return {"model": models[0], **fit_settings(options, models)}

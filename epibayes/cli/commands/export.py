"""epibayes export."""

import json
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import chosen_models, model_options
from epibayes.cli.options.data import DATA, SERIES, STATES_AND_TIMES, is_saved_fit, load_data
from epibayes.cli.options.declaring import refuse, switch
from epibayes.cli.options.fitting import NUTS, OTHER_METHODS, fit_settings
from epibayes.errors import EpibayesError

_MODEL = model_options(more="Not with a saved fit.", required=False)
_OWN = {"Output": [switch("--data wants_data", "Print the program's data, as JSON.")]}


@command(
    _MODEL, NUTS, DATA, *SERIES, STATES_AND_TIMES, OTHER_METHODS, _OWN, common="model wants_data"
)
def export(wants_data: bool, **options: Any) -> None:
    """Print the Stan program of a model and DATA, or of a saved fit.

    It takes the options of fit. The program runs in CmdStan, without epibayes.

    \b
    Examples:
      epibayes export delft --model sirs --weekday > model.stan
      epibayes export delft --model sirs --weekday --data > data.json
      epibayes export results/fit.nc
    """
    source: tuple[Any, ...]
    if is_saved_fit(options["data"]):
        refuse(options, "with a saved fit.\nLeave that out, or export from the data.")
        source, settings = (eb.load(options["data"]),), {}
    elif options["model"] is None:
        raise EpibayesError("export needs a model, as in --model sir, or a saved fit as DATA.")
    else:
        models = chosen_models(options)
        source = models[0], load_data(options)
        settings = fit_settings(options, models)
    if wants_data:
        click.echo(json.dumps(eb.stan_data(*source, **settings)))
    else:
        click.echo(eb.stan_code(*source, **settings), nl=False)

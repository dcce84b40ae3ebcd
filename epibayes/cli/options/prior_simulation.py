"""The options of priors and calibrate, which simulate from the priors and need no DATA."""

from collections.abc import Mapping
from typing import Any

import click

from epibayes.cli.help import Sections
from epibayes.cli.options.common import model_options
from epibayes.cli.options.data import SERIES, load_cases
from epibayes.cli.options.declaring import names_in, option, refuse
from epibayes.cli.options.fitting import model_settings
from epibayes.cli.output import printing

_WITHOUT_DATA = ("population", "observe", "days")


def simulation_options(default: int) -> Sections:
    own = [
        click.Argument(["data"], required=False),
        option("--simulations", "N", "How many outbreaks.", type=int, default=default),
        option("--days", "D", "Without DATA, how many days; 60 by default.", type=int),
    ]
    return {"Simulation": own, **model_options()}


def simulation_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    settings = {name: options[name] for name in ("simulations", "seed", "days")}
    if options["data"] is None:
        stray = {*names_in(*SERIES), "covariates", "streams"} - {*_WITHOUT_DATA}
        refuse(stray, "without DATA. Give it, or leave that out.")
        settings |= {name: options[name] for name in _WITHOUT_DATA}
    else:
        settings["cases"] = load_cases(options)
        printing.describe(settings["cases"])
    return settings | model_settings(options)

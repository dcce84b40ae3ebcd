"""epibayes theory."""

from dataclasses import asdict
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import JSON, chosen_models, model_options
from epibayes.cli.options.declaring import assignments, option
from epibayes.cli.output import printing

_OWN = [
    option("--population", "N", "The number of people.", type=float, required=True),
    assignments("--set fixed", float, "A parameter's value, as in beta=0.3."),
    assignments("--initial", float, "People at time 0, as in I=10. By default one case."),
]
_OPTIONS = {"Model and priors": _OWN, "Output": [JSON]}


@command(model_options(), _OPTIONS, common="model population fixed")
def theory(as_json: bool, **options: Any) -> None:
    """Print what a model's values imply, without simulating.

    R0, the threshold, the probability of a major outbreak, the final size and the endemic
    equilibrium.

    \b
    Examples:
      epibayes theory --model sir --population 1000 --set beta=0.3 --set gamma=0.1
    """
    values = {name: options[name] for name in ("population", "fixed", "initial")}
    found = eb.theory(chosen_models(options)[0], **values)
    if as_json:
        printing.print_json(asdict(found))
    else:
        click.echo(repr(found))

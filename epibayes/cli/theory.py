"""The theory command."""

from dataclasses import asdict
from typing import Any

import click

from epibayes.cli import output
from epibayes.cli.options import MODEL_HELP, assignments, stages_option


@click.command()
@click.option("--model", required=True, metavar="M", help=MODEL_HELP)
@stages_option
@click.option("--population", type=float, required=True, metavar="N", help="How many people.")
@assignments("--initial", "initial", "I=10", float, "People at time 0 (by default one infected)")
@assignments("--set", "fixed", "beta=0.3", float, "A parameter's value")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
def theory(as_json: bool, **options: Any) -> None:
    """Print what a model's values imply, without simulating.

    R0, the threshold, the probability of a major outbreak, the final size and the endemic
    equilibrium.

    \b
        epibayes theory --model sir --population 1000 --set beta=0.3 --set gamma=0.1
    """
    from epibayes.simulation.analytic.theory import theory as work_out

    found = work_out(**options)
    if as_json:
        output.print_json(asdict(found))
    else:
        click.echo(repr(found))

"""epibayes read."""

from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.data import DATA, SERIES, STATES_AND_TIMES, load_data
from epibayes.cli.options.declaring import option
from epibayes.cli.output import printing

_METHOD = option("--method", "NAME", "Read DATA as this method of fit does.", default="nuts")


@command(DATA, *SERIES, STATES_AND_TIMES, {"Other": [_METHOD]}, common="count date where start end")
def read(**options: Any) -> None:
    """Print DATA as it is understood, as CSV.

    \b
    Examples:
      epibayes read delft --weekly
      epibayes read cases.xlsx --where region=Delft --count confirmed --cumulative
    """
    from epibayes.series.quality import data_warnings
    from epibayes.series.states import state_warnings

    printing.describe(data := load_data(options))
    if not isinstance(data, eb.CaseSeries):
        printing.tell(
            "Warning",
            state_warnings(data) if isinstance(data, eb.StateTable) else data.warnings,
        )
        click.echo(printing.as_csv(data.to_frame()), nl=False)
        return
    printing.tell("Warning", data_warnings(data))
    click.echo("start,end,count")
    for start, end, count in zip(data.start, data.end, data.count, strict=True):
        click.echo(f"{start},{end},{format(count, '.15g').replace('nan', '')}")

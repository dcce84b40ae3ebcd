"""The commands, one in each file."""

from importlib import import_module
from pkgutil import iter_modules

import click

import epibayes as eb

_NAMES = [module.name for module in iter_modules(__path__)]


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    commands=[getattr(import_module(f"{__name__}.{name}"), name) for name in _NAMES],
)
@click.version_option(eb.__version__)
def epibayes() -> None:
    """Fit and compare epidemic models on case counts, and forecast them.

    DATA is a table (CSV, Excel, JSON or Parquet; - for standard input), a bundled data set (delft,
    boarding-school or suriname), or a publisher and a place (rivm:Delft, owid:Peru, jhu:India).

    \b
    Examples:
      epibayes fit boarding-school --model sir
      epibayes compare delft --model sir --model sirs --out results
      epibayes fit --help

    Exit status: 0 done, 2 bad input, 3 finished but not to be trusted.
    """

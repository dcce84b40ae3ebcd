"""The command line: parsing and printing, nothing else.

Numerical libraries are imported inside the commands, so that --help is instant.
"""

import sys
import warnings
from typing import NoReturn

import click

from epibayes.cli.commands import epibayes
from epibayes.cli.output import BAD_INPUT, INTERRUPTED
from epibayes.errors import EpibayesError, EpibayesWarning


def main(arguments: list[str] | None = None) -> NoReturn:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EpibayesWarning)  # the commands print them
            status = epibayes.main(arguments, "epibayes", standalone_mode=False, obj=arguments)
    except EpibayesError as error:
        click.echo(f"Error: {error}", err=True)
        status = BAD_INPUT
    except click.ClickException as error:
        error.show()
        status = BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Stopped.", err=True)
        status = INTERRUPTED
    sys.exit(status or 0)

"""The command line: parsing and printing, nothing else.

Numerical libraries are imported inside the commands, so that --help is instant.
"""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from epibayes.cli.commands import epibayes
from epibayes.cli.output import standard_streams
from epibayes.cli.output.printing import BAD_INPUT, INTERRUPTED, tell
from epibayes.errors import EpibayesError, EpibayesWarning
from epibayes.spelling import spelled_for


def main(arguments: list[str] | None = None) -> NoReturn:
    with standard_streams.forgiving(), _only_our_warnings(), spelled_for(command_line=True):
        status = _run(sys.argv[1:] if arguments is None else arguments)
        tell("Warning", standard_streams.output_warnings())
        if error := standard_streams.output_error():
            tell("Error", [error])
            status = BAD_INPUT
    sys.exit(status)


def _run(arguments: list[str]) -> int:
    try:
        return epibayes.main(arguments, "epibayes", standalone_mode=False, obj=arguments) or 0
    except EpibayesError as error:
        click.echo(f"Error: {error}", err=True)
        return BAD_INPUT
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Stopped.", err=True)
        return INTERRUPTED


@contextmanager
def _only_our_warnings() -> Iterator[None]:
    """Other libraries' warnings and logs are for developers, who see them with PYTHONWARNINGS."""
    before = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EpibayesWarning)  # the commands print them
        if not sys.warnoptions:
            warnings.showwarning = lambda *_, **__: None  # a library may add filters of its own
            logging.disable()
        try:
            yield
        finally:
            logging.disable(before)

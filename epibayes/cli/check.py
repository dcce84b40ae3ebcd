"""The check command."""

from itertools import chain
from typing import Any

import click

from epibayes.cli import output
from epibayes.cli.data import table_options


@click.command()
@click.option(
    "--identity",
    "identities",
    multiple=True,
    metavar="'A = B + C'",
    help="What must hold in each row. Repeatable; previous(A) is A one period earlier.",
)
@click.option("--repair", is_flag=True, help="Recompute the first part of each sum: B, above.")
@table_options
def check(data: str, repair: bool, **options: Any) -> None:
    """List the rows of DATA that do not add up, as CSV.

    With --repair, prints the repaired table, and each changed cell on standard error.
    Exit status 3 means that breaks remain. Try: epibayes check suriname-reported
    """
    from epibayes.series.readers.identities.checking import check_table
    from epibayes.series.safe_csv import csv_lines

    found = check_table(data, repair=repair, **options)
    click.echo(repr(found), err=True)
    changed = (
        f"{date}, {column!r}, from {old:.15g} to {new:.15g} (row {row})."
        for row, date, column, old, new in found.changes.itertuples(index=False)
    )
    output.tell("Changed", changed)
    output.tell("Warning", found.warnings)
    shown = found.table if repair else found.breaks
    rows = chain([shown.columns], shown.itertuples(index=False, name=None))
    click.echo("".join(csv_lines(rows)), nl=False)
    if len(found.breaks):
        click.get_current_context().exit(output.NOT_TRUSTED)

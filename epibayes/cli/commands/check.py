"""epibayes check."""

from itertools import chain
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.data import DATA, TABLE
from epibayes.cli.options.declaring import option, switch
from epibayes.cli.output import printing

_OWN = [
    option("--identity identities", "'A = B + C'", "What must hold in each row.", multiple=True),
    switch("--repair", "Recompute the first part of each sum: B, above."),
]


@command({"Common options": _OWN}, DATA, TABLE)
def check(data: str, repair: bool, **options: Any) -> None:
    """List the rows of DATA that do not add up, as CSV.

    In an identity, previous(A) is A one period earlier. With --repair, prints the repaired table,
    and each changed cell on standard error. Exit status 3 means that breaks remain.

    \b
    Examples:
      epibayes check suriname-reported
      epibayes check totals.csv --identity 'total = previous(total) + new' --repair
    """
    from epibayes.series.safe_csv import csv_lines

    found = eb.check_table(data, repair=repair, **options)
    click.echo(repr(found), err=True)
    changed = (
        f"{date}, {column!r}, from {old:.15g} to {new:.15g} (row {row})."
        for row, date, column, old, new in found.changes.itertuples(index=False)
    )
    printing.tell("Changed", changed)
    printing.tell("Warning", found.warnings)
    shown = found.table if repair else found.breaks
    rows = chain([shown.columns], shown.itertuples(index=False, name=None))
    click.echo("".join(csv_lines(rows)), nl=False)
    if len(found.breaks):
        click.get_current_context().exit(printing.NOT_TRUSTED)

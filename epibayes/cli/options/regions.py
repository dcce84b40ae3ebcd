"""--by: fit, compare or forecast for each region."""

from collections.abc import Mapping
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import Sections
from epibayes.cli.options.common import WORKERS
from epibayes.cli.options.data import STATES_AND_TIMES, is_published, reading_settings
from epibayes.cli.options.declaring import names_in, option, refuse, switch
from epibayes.cli.output import printing
from epibayes.errors import EpibayesError

BY_REGION: Sections = {
    "Many regions": [
        option("--by", "COL", "Do it for each region that this column names."),
        option("--populations", "FILE", "A table with that column and population."),
    ],
    **WORKERS,
}
POOL: Sections = {"Many regions": [switch("--pool", "Partially pool the regions' rates.")]}


def is_batch(options: Mapping[str, Any]) -> bool:
    if options["by"] is None:
        refuse(["populations", "jobs", "scheduler", "pool"], "without --by COL.")
    return options["by"] is not None


def batch_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The regions' series, and where to run and keep the work."""
    refuse(names_in(STATES_AND_TIMES), "with --by, which reads counts for each region.")
    if is_published(options["data"]):
        raise EpibayesError("--by needs a file. `epibayes download` gives a publisher's.")
    has_model = options.get("models") or options.get("model")
    if has_model and options["populations"] is None and options["population"] is None:
        raise EpibayesError(
            "Each region's population is needed.\n"
            f"Give --populations FILE, a table with the columns {options['by']} and population."
        )
    from epibayes.series.quality import warnings_by_region

    reading = reading_settings(options) | {"populations": options["populations"]}
    series = eb.read_cases_by(options["data"], options["by"], **reading)
    click.echo(f"Found {len(series)} regions. The first:", err=True)
    printing.describe(next(each for each in series.values() if isinstance(each, eb.CaseSeries)))
    printing.tell("Warning", warnings_by_region(series))
    return {"series": series, "folder": options["out"]} | {k: options[k] for k in names_in(WORKERS)}

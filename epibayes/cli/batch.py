"""--by: fit, compare or forecast for each region."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.data import is_published, reading_settings, state_options, time_options
from epibayes.cli.folder import REPORT, Folder
from epibayes.cli.options import group, names_in, refuse, task_options
from epibayes.errors import EpibayesError

by_options = group(
    click.option("--by", metavar="COL", help="Do it for each region that this column names."),
    click.option("--populations", metavar="FILE", help="A table with that column and population."),
    task_options,
)
pool_option = click.option("--pool", is_flag=True, help="Let regions borrow from each other.")


def is_batch(options: Mapping[str, Any]) -> bool:
    if options["by"] is None:
        refuse(["populations", "jobs", "scheduler", "pool"], "without --by COL.")
    return options["by"] is not None


def batch_folder(out: Path | None, subfolder: str, tables: Iterable[str]) -> Folder | None:
    kept = f"{subfolder}/**/*-{'[0-9a-f]' * 12}.*"  # as `file_stem` names them
    names = [*(f"{name}.csv" for name in ("regions", *tables)), REPORT, kept]
    return Folder(out, names) if out else None


def batch_settings(options: Mapping[str, Any], out: Path | None) -> dict[str, Any]:
    """The regions' series, and where to run and keep the work."""
    stray = [*names_in(state_options), *names_in(time_options), "stream_texts"]
    stray += ["covariate_columns"] * (not options["covariate_file"])
    refuse(stray, "with --by, which reads one column of counts for each region.")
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
    output.describe(next(each for each in series.values() if isinstance(each, eb.CaseSeries)))
    output.tell("Warning", warnings_by_region(series))
    return {"series": series, "folder": out} | {k: options[k] for k in ("jobs", "scheduler")}


def show_batch(
    batch: "eb.Batch", folder: Folder | None, as_json: bool, layout: str = "text"
) -> int:
    tables = {"regions": batch.table.reset_index(), **batch.tables}
    if "hub" in tables:  # whose own column names the region
        tables["hub"] = tables["hub"].drop(columns="region")

    def shown() -> str | dict[str, Any]:
        if as_json:
            return _as_dict(batch, tables)
        if layout == "text":
            return repr(batch)
        return output.as_csv(tables["hub" if layout == "hub" else "forecast"])

    files = output.table_files(tables) | output.report_file(batch)
    note = f"; {batch.reused} regions were already there" if batch.reused else ""
    return output.deliver(
        folder, files, shown, batch.warnings, is_trusted=batch.converged, note=note
    )


def _as_dict(batch: "eb.Batch", tables: Mapping[str, Any]) -> dict[str, Any]:
    records = {name: output.as_records(table) for name, table in tables.items()}
    rows = [row | {"warnings": row["warnings"].splitlines()} for row in records.pop("regions")]
    return {
        "converged": batch.converged,
        "warnings": list(batch.warnings),
        "seed": click.get_current_context().params["seed"],
        "reused": batch.reused,
        "regions": rows,
        "tables": records,
    }

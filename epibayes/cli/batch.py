"""--by: fit, compare or forecast for each region."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.data import is_published, reading_settings, state_options, time_options
from epibayes.cli.options import group, names_in, refuse, task_options
from epibayes.errors import EpibayesError
from epibayes.files import check_writable, write_text

_OF_SOME_RUNS = {"fit": ("separate", "common"), "forecast": ("averted", "hub")}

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


def batch_settings(options: Mapping[str, Any], out: Path | None) -> dict[str, Any]:
    """The regions' series, and where to run and keep the work."""
    stray = [*names_in(state_options), *names_in(time_options), "stream_texts"]
    stray += ["covariate_columns"] * (not options["covariate_file"])
    refuse(stray, "with --by, which reads one column of counts for each region.")
    if is_published(options["data"]):
        raise EpibayesError("--by needs a file. `epibayes download` gives a publisher's.")
    if out:
        check_writable(out.expanduser())
    has_model = options.get("models") or options.get("model")
    if has_model and options["populations"] is None and options["population"] is None:
        raise EpibayesError(
            "Each region's population is needed.\n"
            f"Give --populations FILE, a table with the columns {options['by']} and population."
        )
    reading = reading_settings(options) | {"populations": options["populations"]}
    series = eb.read_cases_by(options["data"], options["by"], **reading)
    click.echo(f"Found {len(series)} regions. The first:", err=True)
    output.describe(next(each for each in series.values() if isinstance(each, eb.CaseSeries)))
    return {"series": series, "folder": out} | {k: options[k] for k in ("jobs", "scheduler")}


def show_batch(batch: "eb.Batch", out: Path | None, as_json: bool, layout: str = "text") -> int:
    tables = {"regions": batch.table.reset_index(), **batch.tables}
    if "hub" in tables:  # whose own column names the region
        tables["hub"] = tables["hub"].drop(columns="region")
    if as_json:
        told = {"converged": batch.converged, "warnings": list(batch.warnings)}
        records = {name: output.as_records(table) for name, table in tables.items()}
        each = [row | {"warnings": row["warnings"].splitlines()} for row in records.pop("regions")]
        rows = {"regions": each, "tables": records}
        told |= {"seed": click.get_current_context().params["seed"]}
        output.print_json(told | {"reused": batch.reused} | rows)
    elif layout == "text":
        click.echo(repr(batch))
    else:
        click.echo(output.as_csv(tables["hub" if layout == "hub" else "forecast"]), nl=False)
    output.tell("Warning", batch.warnings)
    if out:
        for name, table in tables.items():
            write_text(out / f"{name}.csv", output.as_csv(table))
        # What an earlier run of this command wrote, and this one does not, is of older counts.
        for name in {*_OF_SOME_RUNS.get(str(click.get_current_context().command.name), ())} - {
            *tables
        }:
            (out.expanduser() / f"{name}.csv").unlink(missing_ok=True)
        eb.write_report(batch, out / "report.html", command=output.exact_command())
        beside = ", ".join(f"{name}.csv" for name in tables)
        reused = f"; {batch.reused} regions were already there" * bool(batch.reused)
        output.tell("Wrote", [f"{out / 'report.html'}, with {beside}{reused}"])
    return output.DONE if batch.converged else output.NOT_TRUSTED

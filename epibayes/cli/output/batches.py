"""The result of --by: a row for each region."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli.output import printing
from epibayes.cli.output.folder import REPORT, Folder


def batch_folder(out: Path | None, subfolder: str, tables: Iterable[str]) -> Folder | None:
    kept = f"{subfolder}/**/*-{'[0-9a-f]' * 12}.*"  # as `file_stem` names them
    names = [*(f"{name}.csv" for name in ("regions", *tables)), REPORT, kept]
    return Folder(out, names) if out else None


def show_batch(
    batch: "eb.Batch", folder: Folder | None, as_json: bool, layout: str = "text"
) -> int:
    tables = {"regions": batch.table.reset_index(), **batch.tables}
    if "hub" in tables:  # whose own column names the region
        tables["hub"] = tables["hub"].drop(columns="region")

    def shown() -> str | dict[str, Any]:
        if not as_json:
            return in_layout(batch, tables, layout)
        records = {name: printing.as_records(table) for name, table in tables.items()}
        rows = [row | {"warnings": row["warnings"].splitlines()} for row in records.pop("regions")]
        told = {key: getattr(batch, key) for key in ("converged", "warnings", "reused")}
        seed = click.get_current_context().params["seed"]
        return told | {"seed": seed, "regions": rows, "tables": records}

    files = printing.result_files(batch, tables)
    note = f"; {batch.reused} regions were already there" if batch.reused else ""
    return printing.deliver(
        folder, files, shown, batch.warnings, is_trusted=batch.converged, note=note
    )


def in_layout(result: "eb.Batch | eb.Forecast", tables: Mapping[str, Any], layout: str) -> str:
    if layout == "text":
        return repr(result)
    return printing.as_csv(tables["hub" if layout == "hub" else "forecast"])

"""epibayes backtest."""

from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import OUTPUT, WORKERS
from epibayes.cli.options.data import DATA, SERIES, load_cases, reading_settings
from epibayes.cli.options.declaring import option, refuse
from epibayes.cli.options.fitting import FORECASTING, NUTS, model_settings
from epibayes.cli.output import printing
from epibayes.cli.output.folder import REPORT, Folder

_OWN = ("ahead", "first", "last", "every", "jobs", "scheduler", "seed")
_FILES = ("scores.csv", "summary.csv", REPORT, "origins/*-??-??.json")
_ORIGINS = {
    "Forecast origins": [
        option("--as-of", "COL", "The date on which each row was known: its vintage."),
        option("--first", "DATE", "The earliest date to forecast from."),
        option("--last", "DATE", "The latest date to forecast from."),
        option("--every", "N", "Periods between origins; 7 of daily data, else 1.", type=int),
    ]
}
_COMMON = "ahead model population count where out as_json"


@command(_ORIGINS, FORECASTING, NUTS, DATA, *SERIES, WORKERS, OUTPUT, common=_COMMON)
def backtest(as_json: bool, **options: Any) -> int:
    """Forecast from past dates on what was known then, and score against a flat baseline.

    With --out, writes scores.csv, summary.csv and report.html, and keeps each forecast in
    origins/, so that the same command again does only what is missing or changed. Further
    streams are in scores_streams.csv and summary_streams.csv.

    \b
    Examples:
      epibayes backtest delft --ahead 7
      epibayes backtest known.csv --as-of as_of --where location=06 --out results
    """
    from epibayes.forecasting.result import with_streams

    out, further = options["out"], ["scores_streams.csv", "summary_streams.csv"]
    folder = Folder(out, [*_FILES, *(further if options["streams"] else [])]) if out else None
    (data, of_data), fitting = _data(options), model_settings(options)
    asked = {name: options[name] for name in _OWN}
    result = eb.backtest(data, **asked | fitting, folder=out and out / "origins")
    streams = {k: _tables(each) for k, each in result.streams.items()}

    def shown() -> str | dict[str, Any]:
        if not as_json:
            return repr(result)
        told = {key: getattr(result, key) for key in ("model", "converged", "failures", "reused")}
        told |= {"seed": options["seed"], "warnings": [*of_data, *result.warnings]}
        told["streams"] = {k: _tables(v, printing.as_records) for k, v in result.streams.items()}
        return told | _tables(result, printing.as_records)

    files = printing.result_files(result, with_streams(_tables(result), streams))
    note = f"; {result.reused} forecasts were already in origins/" if result.reused else ""
    return printing.deliver(
        folder, files, shown, result.warnings, is_trusted=result.converged, note=note
    )


def _tables(result: "eb.Backtest", form: Any = lambda table: table) -> dict[str, Any]:
    return {"scores": form(result.scores), "summary": form(result.summary().reset_index())}


def _data(options: dict[str, Any]) -> tuple[Any, list[str]]:
    """The series or its vintages, and the warnings that were printed about it."""
    from epibayes.series.quality import data_warnings

    said, data, as_of = [], options["data"], options["as_of"]
    if as_of is None:
        data = newest = load_cases(options)
        if options["negatives"] == "take-back":
            said = ["Corrections are taken back before they were known, which flatters the scores."]
    else:
        refuse(["streams"], "with --as-of, because only one column's vintages are read.")
        data = eb.read_vintages(data, as_of=as_of, **reading_settings(options))
        newest = data[max(data)]
        click.echo(f"Found {len(data)} vintages. The last is scored against:", err=True)
    printing.describe(newest)
    printing.tell("Warning", said := [*said, *data_warnings(newest)])
    return data, said

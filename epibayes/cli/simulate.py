"""The simulate command."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.options import MODEL_HELP, assignments, group, stages_option
from epibayes.errors import EpibayesError
from epibayes.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

_RUNNING = ("days", "method", "runs", "every", "step", "tolerance", "seed", "jobs")
_COUPLING = ("contacts", "migration", "leaving", "returning", "distances", "moving")
_DELAYS = ("incubation", "delay")
_REPORTING = ("period", "noise", "start", *_DELAYS)
_ROWS_AT_ONCE = 100_000
_MATRIX = "a file, or a kernel such as 'gravity(0.05)'."

_running_options = group(
    click.option(
        "--method",
        default="gillespie",
        metavar="NAME",
        help="gillespie (the default), tau-leap, dtmc, binomial, sde, ode or difference.",
    ),
    click.option("--days", type=float, default=100, show_default=True, help="How long a run is."),
    click.option("--runs", type=int, default=1, show_default=True, help="How many."),
    click.option("--every", type=float, default=1, show_default=True, help="Days between rows."),
    click.option("--step", type=float, help="In days. By default chosen from the rates."),
    click.option("--tolerance", type=float, help="Of tau-leap (0.03) or ode (1e-9)."),
    click.option("--seed", type=int, default=1, show_default=True, help="Decides the runs."),
    click.option("--jobs", type=int, help="How many cores to use. By default all."),
)
_region_options = group(
    click.option("--regions", metavar="FILE", help="A table of region and population."),
    click.option("--contacts", metavar="X", help=f"Contacts between regions: {_MATRIX}"),
    click.option("--migration", metavar="X", help=f"Rates of moving for good: {_MATRIX}"),
    click.option("--leaving", metavar="X", help=f"Rates of leaving on a visit: {_MATRIX}"),
    click.option("--returning", metavar="X", help="Rates of returning: a number or a file."),
    click.option("--distances", metavar="FILE", help="For a kernel, if there are no coordinates."),
    click.option("--moving", multiple=True, metavar="NAME", help="Only these compartments move."),
)
_table_options = group(
    click.option("--flows", is_flag=True, help="Add a column for each flow's count."),
    click.option("--events", is_flag=True, help="Print every event instead."),
    click.option("--line-list", is_flag=True, help="Print a row for each infection instead."),
    click.option(
        "--observe",
        type=click.Choice(["incidence", "prevalence"]),
        help="Print reported counts instead, ready to fit.",
    ),
    click.option("--period", type=int, help="The days in a reported count."),
    click.option(
        "--noise",
        type=click.Choice(["negative-binomial", "poisson", "none"]),
        help="Of reported counts: negative-binomial if phi_inv is set, and otherwise poisson.",
    ),
    click.option("--start", metavar="DATE", help="The date of the first reported day."),
    click.option("--incubation", type=float, metavar="DAYS", help="The mean wait until onset."),
    click.option("--delay", type=float, metavar="DAYS", help="The mean wait from then to report."),
    click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write files here."),
)


@click.command()
@click.option("--model", required=True, metavar="M", help=MODEL_HELP)
@stages_option
@click.option("--population", type=float, metavar="N", help="The number of people.")
@assignments("--set", "fixed", "beta=0.5", float, "A parameter's value")
@assignments("--initial", "initial", "I=10", float, "People at time 0; by default one infectious")
@_running_options
@_region_options
@_table_options
def simulate(model: str, out: Path | None, **options: Any) -> None:
    """Simulate a model, and print its runs as CSV.

    \b
        epibayes simulate --model sir --set beta=0.5 --set gamma=0.25 --population 1000 --runs 10

    With --regions, 'beta[Delft]=0.6' in --set or --initial is for that region alone.
    With --out, writes the table and its figures there instead.
    """
    _check_combinations(options)
    if out:
        check_writable(out.expanduser())
    declared, population = eb.get_model(model), options["population"]
    if options["regions"]:
        population = eb.Regions(options["regions"], **_given(options, _COUPLING))
    names = population.names if options["regions"] else ()
    result = eb.simulate(
        declared,
        _by_region(options["fixed"], names),
        population=population,
        initial=_by_region(options["initial"], names),
        events=options["events"] or options["line_list"],
        **{name: options[name] for name in _RUNNING},
    )
    name, tables = _tables(result, options)
    if out:
        with replacing(out / f"{name}.csv") as scratch, scratch.open("w", encoding="utf-8") as file:
            file.writelines(_csv(tables))
        click.echo(result._overview())
        output.tell("Wrote", [f"{out / name}.csv, with {', '.join(_draw(result, out))}"])
    else:
        for text in _csv(tables):
            click.echo(text, nl=False)
    output.tell("Warning", result.warnings)


def _given(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if options[name] not in (None, ())}


def _check_combinations(options: dict[str, Any]) -> None:
    tables = [name for name in ("flows", "events", "line_list", "observe") if options[name]]
    if len(tables) > 1:
        first, second = (name.replace("_", "-") for name in tables[:2])
        raise EpibayesError(f"--{first} and --{second} are different tables. Choose one.")
    if options["regions"] and options["population"] is not None:
        raise EpibayesError("--regions gives the populations. Leave --population out.")
    for name in _given(options, _COUPLING if not options["regions"] else ()):
        raise EpibayesError(f"--{name} needs --regions FILE, a table of region and population.")
    for name in _given(options, _REPORTING if not options["observe"] else ()):
        if not (name in _DELAYS and options["line_list"]):
            raise EpibayesError(f"--{name} applies to reported counts. Add --observe incidence.")


def _by_region(given: dict[str, float], regions: tuple[str, ...]) -> dict[str, Any]:
    """NAME[REGION] becomes a dict by region, in which a plain NAME fills the others."""
    found: dict[str, Any] = {key: value for key, value in given.items() if "[" not in key}
    for key, value in given.items():
        if "[" in key:
            if not (regions and (spelled := re.fullmatch(r"(.*?)\[(.*)\]", key))):
                raise EpibayesError(f"Cannot read {key!r}. With --regions, write NAME[REGION].")
            name, region = spelled.groups()
            if not isinstance(found.get(name), dict):
                found[name] = dict.fromkeys(regions, found[name]) if name in found else {}
            found[name][region] = value
    return found


def _tables(
    result: "eb.Simulation", options: dict[str, Any]
) -> tuple[str, Iterator["pd.DataFrame"]]:
    """The table's name, and the table in parts."""
    runs, reporting = range(result.runs), _given(options, _REPORTING)
    if options["events"]:
        return "events", iter([result.events])
    if options["line_list"]:
        lists = (result.line_list(run, **reporting).reset_index() for run in runs)
        return "line-list", (_led_by(table, run=run) for run, table in enumerate(lists))
    if options["observe"]:
        regions = result.regions.names if result.regions else [None]
        return "cases", (
            _led_by(
                result.observe(options["observe"], run=run, region=region, **reporting).to_frame(),
                run=run if result.runs > 1 else None,
                region=region,
            )
            for run in runs
            for region in regions
        )
    size = max(_ROWS_AT_ONCE // result._states[0, 0].size, 1)
    return "runs", (result._table(slice(k, k + size), options["flows"]) for k in runs[::size])


def _led_by(table: "pd.DataFrame", **columns: object) -> "pd.DataFrame":
    for name, value in reversed(columns.items()):
        if value is not None:
            table.insert(0, name, value)
    return table


def _csv(tables: Iterator["pd.DataFrame"]) -> Iterator[str]:
    from epibayes.series.writing import csv_lines, inert

    for number, table in enumerate(tables):
        if not number:
            yield from csv_lines([table.columns])
        for start in range(0, len(table), _ROWS_AT_ONCE):
            part = table.iloc[start : start + _ROWS_AT_ONCE].copy()
            for name in part.columns[[kind.kind == "O" for kind in part.dtypes]]:
                part[name] = part[name].astype("category").map(inert, na_action="ignore")
            yield part.to_csv(header=False, index=False, float_format="%.15g", lineterminator="\n")


def _draw(result: "eb.Simulation", folder: Path) -> list[str]:
    from epibayes.report.runs import kinds_for

    for kind in (kinds := kinds_for(result)):
        with replacing(folder / f"{kind}.png") as scratch:
            eb.plot(result, kind).savefig(scratch, format="png", dpi=150)
    return [f"{kind}.png" for kind in kinds]

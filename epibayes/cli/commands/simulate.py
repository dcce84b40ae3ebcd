"""epibayes simulate."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.columns import read_covariates
from epibayes.cli.options.common import chosen_models, model_options
from epibayes.cli.options.simulate import SIMULATE
from epibayes.cli.output import printing, standard_streams
from epibayes.cli.output.folder import Content, Folder
from epibayes.errors import EpibayesError

if TYPE_CHECKING:
    from pandas import DataFrame

_RUNNING = ("days", "method", "runs", "every", "step", "tolerance", "seed", "jobs")
_COUPLING = ("contacts", "migration", "leaving", "returning", "distances", "moving")
_DELAYS = ("incubation", "delay")
_REPORTING = ("period", "noise", "of", "weekday", "reported", "incomplete", *_DELAYS)
_CHANGING = ("changes", "vary", "rate", "start")
_FIGURES = ("runs.png", "final-size.png", "regions.png")
_ROWS_AT_ONCE = 100_000


@command(model_options(), SIMULATE, common="model population fixed initial days runs method out")
def simulate(out: Path | None, **options: Any) -> int:
    """Simulate a model, and print its runs as CSV.

    With --regions, 'beta[Delft]=0.6' in --set or --initial is for that region alone.
    With --out, writes the table and its figures there instead.

    \b
    Examples:
      epibayes simulate --model sir --set beta=0.5 --set gamma=0.25 --population 1000 --runs 10
      epibayes simulate --model sir --set beta=0.5 --set gamma=0.25 --population 50000 \\
          --initial I=20 --observe incidence --reported 0.4 > cases.csv
    """
    name = _chosen_table(options)
    _check_combinations(options, name)
    folder = Folder(out, [f"{name}.csv", *_FIGURES]) if out else None
    (declared,), population = chosen_models(options), options["population"]
    if options["regions"]:
        population = eb.Regions(options["regions"], **_given(options, _COUPLING))
    names = population.names if options["regions"] else ()
    covariates = read_covariates(options)
    result = eb.simulate(
        declared,
        _values(options, names, list(covariates)),
        population=population,
        initial=_by_region(options["initial"], names),
        events=options["events"] or options["line_list"],
        covariates=covariates,
        **_given(options, (*_RUNNING, *_CHANGING)),
    )
    lines = _csv(_tables(result, name, options))
    # What is refused of the table shows in its first part, and is no failure to save.
    lines = chain([next(lines)], lines)
    if folder:
        from epibayes.report.figures.simulation import kinds_for
        from epibayes.report.text.simulation import overview

        files: dict[str, Content] = {f"{name}.csv": partial(_write, lines)}
        files |= {f"{kind}.png": partial(_draw, result, kind) for kind in kinds_for(result)}
        return printing.deliver(folder, files, partial(overview, result), result.warnings)
    for text in lines:
        click.echo(text, nl=False)
        if standard_streams.is_output_lost():
            break
    printing.tell("Warning", result.warnings)
    return printing.DONE


def _given(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if options[name] not in (None, ())}


def _chosen_table(options: dict[str, Any]) -> str:
    reports = "observe" if options["observe"] else "counts"
    asked = [name for name in ("flows", "events", "rates", "line_list", reports) if options[name]]
    flags = [name.replace("_", "-").replace("counts", "counted") for name in asked] or ["flows"]
    if len(flags) > 1:
        raise EpibayesError(f"--{flags[0]} and --{flags[1]} are different tables. Choose one.")
    return {"flows": "runs", "observe": "cases", "counted": "cases"}.get(flags[0], flags[0])


def _check_combinations(options: dict[str, Any], table: str) -> None:
    if options["regions"] and options["population"] is not None:
        raise EpibayesError("--regions gives the populations. Leave --population out.")
    for name in _given(options, _COUPLING if not options["regions"] else ()):
        raise EpibayesError(f"--{name} needs --regions FILE, a table of region and population.")
    if bool(options["covariates"]) != bool(options["covariate_file"]):
        raise EpibayesError("--covariate COL and --covariate-file FILE go together. Give both.")
    changing = options["changes"] or options["vary"] or options["covariates"]
    if options["rates"] and not changing:
        raise EpibayesError("--rates shows rates that change. Add --change, --vary or --covariate.")
    applying = _REPORTING if changing else (*_REPORTING, "start")
    for name in _given(options, applying if table != "cases" else ()):
        if not (name in _DELAYS and options["line_list"]):
            raise EpibayesError(f"--{name} applies to reported counts. Add --observe incidence.")


def _values(options: dict[str, Any], regions: Sequence[str], columns: list[str]) -> dict[str, Any]:
    phases = [str(k + 1) for k in range(len(options["changes"]) + 1) if options["changes"]]
    if both := [phase for phase in phases if phase in regions]:
        raise EpibayesError(f"beta[{both[0]}] could be a phase or a region. Rename the region.")
    values = _by_region(options["fixed"], regions, [*phases, *columns])
    return values | _given(options, ("season_peak",))


def _by_region(given: dict, regions: Sequence[str], labels: Sequence[str] = ()) -> dict[str, Any]:
    """NAME[REGION] becomes a dict by region, in which a plain NAME fills the others.

    One of the `labels` is part of a name, as in beta[2] and beta[2][Delft].
    """
    plain = r"[^\[]*" + (rf"(?:\[(?:{'|'.join(map(re.escape, labels))})\])?" if labels else "")
    found: dict[str, Any] = {k: value for k, value in given.items() if re.fullmatch(plain, k)}
    for key in [key for key in given if key not in found]:
        if not (regions and (spelled := re.fullmatch(rf"({plain})\[(.*)\]", key))):
            raise EpibayesError(
                f"Cannot read {key!r}. With --regions, write NAME[REGION]; with --change, "
                "NAME[PHASE]; with --covariate, effect[COL]."
            )
        name, region = spelled.groups()
        if not isinstance(found.get(name), dict):
            found[name] = dict.fromkeys(regions, found[name]) if name in found else {}
        found[name][region] = given[key]
    return found


def _tables(result: "eb.Simulation", name: str, options: dict[str, Any]) -> Iterator["DataFrame"]:
    """The table, in parts."""
    runs, reporting = range(result.runs), _given(options, (*_REPORTING, "counts"))
    if name == "events":
        yield result.events
    elif name == "rates":
        yield result.rates.to_dataframe().reset_index()
    elif name == "line-list":
        for run in runs:
            yield _led_by(result.line_list(run, **reporting).reset_index(), run=run)
    elif name == "cases":
        for run, region in product(runs, result.regions.names if result.regions else [None]):
            cases = result.observe(options["observe"], run=run, region=region, **reporting)
            yield _led_by(cases.to_frame(), run=run if result.runs > 1 else None, region=region)
    else:
        size = max(_ROWS_AT_ONCE // result.output.states[0, 0].size, 1)
        for first in runs[::size]:
            yield result.to_frame(flows=options["flows"], runs=slice(first, first + size))


def _led_by(table: "DataFrame", **columns: object) -> "DataFrame":
    for name, value in reversed(columns.items()):
        if value is not None:
            table.insert(0, name, value)
    return table


def _csv(tables: Iterator["DataFrame"]) -> Iterator[str]:
    from epibayes.series.safe_csv import csv_lines, inert

    for number, table in enumerate(tables):
        if not number:
            yield from csv_lines([table.columns])
        for start in range(0, len(table), _ROWS_AT_ONCE):
            part = table.iloc[start : start + _ROWS_AT_ONCE].copy()
            for name in part.columns[[kind.kind == "O" for kind in part.dtypes]]:
                part[name] = part[name].astype("category").map(inert, na_action="ignore")
            yield part.to_csv(header=False, index=False, float_format="%.15g", lineterminator="\n")


def _write(lines: Iterator[str], path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(lines)


def _draw(result: "eb.Simulation", kind: str, path: Path) -> None:
    eb.plot(result, kind).savefig(path, format="png", dpi=150)

"""Which columns and rows of a table hold the times of cases."""

import re
from collections.abc import Mapping

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.case_times import INFECTION, KINDS, ONSET, REMOVAL, REPORT
from epibayes.series.readers.cells import text
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.text import folded, is_number, names_a, words_in
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.line_lists.times import is_missing
from epibayes.series.readers.options import Options
from epibayes.series.wording import args
from epibayes.spelling import either, option

_WORDS = {
    INFECTION: "infection infected",
    ONSET: "onset symptom symptoms",
    REPORT: "report reported reporting notification notified confirmation confirmed diagnosis",
    REMOVAL: "removal removed recovery recovered isolation isolated outcome",
}
_NOT_A_MOMENT = "period duration delay length days by id source age count cases total new week year"


def column_named(table: Table, *names: str) -> str | None:
    return next((column for column in table.columns if folded(column) in names), None)


def log_columns(table: Table) -> list[str]:
    """Those of the time, the source and the target; none unless it is an event log."""
    found = [column_named(table, name) for name in ("time", "source", "target")]
    return [name for name in found if name] if all(found) else []


def time_columns(table: Table, asked: Mapping[str, str], options: Options) -> dict[str, str]:
    """Naming any of infection, onset and report leaves the others out. A removal of 'none' too."""
    skip_removal = folded(asked.get(REMOVAL, "")) == "none" and not column_named(table, "none")
    asked = {kind: name for kind, name in asked.items() if not (kind == REMOVAL and skip_removal)}
    found = {kind: table.column_called(name) for kind, name in asked.items()}
    sought = [REMOVAL] if found.keys() - {REMOVAL} else list(KINDS)
    for kind in sought:
        if kind in found or (kind == REMOVAL and skip_removal):
            continue
        fitting = [c for c in table.columns if c not in found.values() and _suits(kind, c)]
        fitting = [column for column in fitting if _holds_times(table, column, options)]
        if len(fitting) > 1:
            raise EpibayesError(
                f"In {table.name}, the times of {kind} could be {listed(map(repr, fitting), 'or')}."
                f"\nChoose with {option(kind, 'COL')}."
            )
        found |= {kind: fitting[0]} if fitting else {}
    if not found.keys() - {REMOVAL}:
        header = f"{table.sheet.unit} {table.header_number}"
        raise EpibayesError(
            f"{table.name} has no column of infection, onset or report times. Its header "
            f"({header}) has: {', '.join(table.columns[:25])[:600]}.\n"
            f"Name one with {args(INFECTION, ONSET, REPORT, last='or')}. {_for_counts()}"
        )
    if len(set(found.values())) < len(found):
        raise EpibayesError("One column is named for two kinds of time. Name it once.")
    if not asked.keys() - {REMOVAL}:
        _refuse_counts(table, found)
    return {kind: found[kind] for kind in KINDS if kind in found}


def untimed(table: Table, columns: Mapping[str, str], options: Options) -> np.ndarray:
    """The cases without a time. One with only an earlier kind of time is just not listed yet."""
    first = min(map(KINDS.index, columns))
    names = [name for kind, name in columns.items() if kind != REMOVAL]
    earlier = [name for name in table.columns if any(_suits(k, name) for k in KINDS[:first])]
    names += [name for name in earlier if _holds_times(table, name, options)]
    absent = {cell for name in names for cell in table.distinct(name) if is_missing(cell, options)}
    return table.cells[list(set(names))].isin(absent).all(axis=1).to_numpy()


def _suits(kind: str, column: str) -> bool:
    words = words_in(column)
    return bool(words & set(_WORDS[kind].split())) and words.isdisjoint(_NOT_A_MOMENT.split())


def _holds_times(table: Table, column: str, options: Options) -> bool:
    cells = [cell for cell in table.distinct(column) if not is_missing(cell, options)]
    if len(table.cells) > 5 and cells and set(cells) <= {"0", "1"}:
        return False  # yes or no
    return 2 * sum(is_number(cell) or bool(spelling_of(cell)) for cell in cells) >= len(cells)


def _refuse_counts(table: Table, found: Mapping[str, str]) -> None:
    """In date,infected,recovered the numbers are people, though they would pass for days."""
    cells = [cell for column in found.values() for cell in table.distinct(column) if cell]
    if any(map(spelling_of, cells)):
        return
    for column in table.columns:
        is_time = any(names_a(kind, column) for kind in ("date", "day", "week"))
        is_dated = is_time or any(map(spelling_of, table.distinct(column)[:3]))
        if is_dated and column not in found.values() and table.cells[column].is_unique:
            kind, name = next(iter(found.items()))
            raise EpibayesError(
                f"{table.name} seems to have a row per {column!r}, not per case.\n{_for_counts()} "
                f"If {name!r} does hold times, give {option(kind, name)}."
            )


def _for_counts() -> str:
    reader = either(command_line="", python="`read_cases` and ")
    return f"For counts per day, use {reader}{option('method', 'nuts')} or poisson."


def one_outbreak(table: Table, columns: list[str]) -> tuple[Table, list[str]]:
    """The table without notes and totals, which must be of one run, and what to say about it."""
    rows = table.cells.to_numpy(dtype=object)
    is_case = np.array([not _is_note(row) for row in rows])
    numbers = list(map(str, table.cells.index[~is_case]))
    note = f"Left out as notes or totals: {table.sheet.unit} {listed(numbers[:5])}."
    notes, table = [note] if numbers else [], table.only(is_case)
    if not is_case.any():
        raise EpibayesError(f"{table.name} has no row with a time. It needs a row for each case.")
    table.refuse_overlong()
    if (run := column_named(table, "run")) and len(runs := table.distinct(run)) > 1:
        example = option("where", {run: runs[0]})
        raise EpibayesError(f"{table.name} holds {len(runs):,} runs.\nChoose one, as in {example}.")
    if (region := column_named(table, "region")) and len(regions := table.distinct(region)) > 1:
        notes.append(f"The {len(regions):,} regions are taken as one population that mixes evenly.")
    label = column_named(table, "case", "id", "case_id", "case id")
    if label and label not in columns:
        repeated = table.cells[label][table.cells[label].duplicated() & (table.cells[label] != "")]
        if len(repeated):
            raise EpibayesError(
                f"{table.place(repeated.index[0])} repeats the {label} {repeated.iloc[0]!r}.\n"
                f"Keep one row for each case, or choose one outbreak with {args('where')}."
            )
    return table, notes


def _is_note(row: np.ndarray) -> bool:
    if len(row) > 1 and text.is_rule(row):
        return True
    if not row[0] or row[0][0].isdigit() or spelling_of(row[0]):
        return False
    is_remark = row[0][0] in "#*`" or ":" in row[0] or len(re.findall(r"[^\W\d]{2,}", row[0])) > 2
    return text.is_total(row[0]) or (is_remark and not any(row[1:]))

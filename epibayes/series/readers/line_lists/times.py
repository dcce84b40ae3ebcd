"""Which columns and rows hold the times of cases, and those times on one scale."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.case_times import INFECTION, KINDS, ONSET, REMOVAL, REPORT
from epibayes.series.readers.cells import text
from epibayes.series.readers.cells.date_spellings import mostly_dates, spelling_of
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import MISSING, folded, is_number, names_a, words_in
from epibayes.series.readers.dates.parsing import Reading, read_dates
from epibayes.series.readers.dates.serial_numbers import UNIX_ZERO, origin_of
from epibayes.series.readers.layout.tables import Table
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
Columns = Mapping[str, str]  # what the table calls each kind of time
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(?:utc|gmt)?([-+])(\d\d):?(\d\d)?)?"
)


def column_named(table: Table, *names: str) -> str | None:
    return next((column for column in table.columns if folded(column) in names), None)


def time_columns(table: Table, asked: Columns, options: Options) -> dict[str, str]:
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


def untimed(table: Table, columns: Columns, options: Options) -> np.ndarray:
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


def _refuse_counts(table: Table, found: Columns) -> None:
    """In date,infected,recovered the numbers are people, though they would pass for days."""
    cells = [cell for column in found.values() for cell in table.distinct(column) if cell]
    if any(map(spelling_of, cells)):
        return
    for column in table.columns:
        is_time = names_a(("date", "day", "week"), column)
        is_dated = is_time or any(map(spelling_of, table.distinct(column)[:3]))
        if is_dated and column not in found.values() and table.cells[column].is_unique:
            kind, name = next(iter(found.items()))
            fault = f"{table.name} seems to have a row per {column!r}, not per case."
            remedy = f"{_for_counts()} If {name!r} does hold times, give {option(kind, name)}."
            raise EpibayesError(f"{fault}\n{remedy}")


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
    ids = table.cells[label] if label and label not in columns else pd.Series(dtype=object)
    if (repeated := np.flatnonzero(ids.duplicated() & (ids != ""))).size:
        fault = f"{table.place(repeated[0])} repeats the {label} {ids.iloc[repeated[0]]!r}."
        remedy = f"Keep one row for each case, or choose one outbreak with {args('where')}."
        raise EpibayesError(f"{fault}\n{remedy}")
    return table, notes


def _is_note(row: np.ndarray) -> bool:
    if len(row) > 1 and text.is_rule(row):
        return True
    if not row[0] or row[0][0].isdigit() or spelling_of(row[0]):
        return False
    is_remark = row[0][0] in "#*`" or ":" in row[0] or len(re.findall(r"[^\W\d]{2,}", row[0])) > 2
    return text.is_total(row[0]) or (is_remark and not any(row[1:]))


@dataclass(frozen=True)
class Moments:
    """By column: days, counted from 1970 if `dated`, and whether each stands for a whole day."""

    days: dict[str, np.ndarray]
    whole: dict[str, np.ndarray]
    dated: bool
    notes: list[str]


def is_missing(cell: str, options: Options) -> bool:
    return cell.casefold() in MISSING or cell.casefold() in map(str.casefold, options.na)


def read_moments(table: Table, names: Sequence[str], options: Options) -> Moments:
    present = {n: [c for c in table.distinct(n) if not is_missing(c, options)] for n in names}
    cells = list(dict.fromkeys(cell for name in names for cell in present[name]))
    if dated := any(map(mostly_dates, present.values())):
        written = [cell for cell in cells if spelling_of(cell) or re.fullmatch(r"\d{5}", cell)]
        reading = read_dates(written, " and ".join(names), options, table.sheet)
        value_of, notes = _from_dates(reading, names[0]), reading.notes
    else:
        # No outbreak lasts thousands of days, so 1,234 has decimals.
        commas, points = (sum(mark in cell for cell in cells) for mark in ",.")
        numbers, _ = read_numbers(cells, "", options.decimal or ("," if commas > points else "."))
        value_of, notes = dict(zip(cells, numbers.tolist(), strict=True)), []
    days, whole = {}, {}
    for name in names:
        column = table.coded(name)
        if broken := [cell for cell in present[name] if np.isnan(value_of.get(cell, np.nan))]:
            raise EpibayesError(
                f"{table.place((column == broken[0]).argmax())}: expected "
                f"{'a date' if dated else 'a number of days'} under {name!r}, found "
                f"{broken[0][:60]!r}.\nWrite all times alike, as in 2022-03-01 or 12.5. "
                f"If it means that there is none, give {option('na', broken[0][:60])}."
            )
        values = np.array([value_of.get(cell, np.nan) for cell in column.cat.categories])
        days[name] = values[column.cat.codes]
        # Midnight in every row is a date. So is a date without a clock among date-times.
        timed = np.array([dated and ":" in cell for cell in column.cat.categories])
        is_round = days[name] % 1 == 0
        all_round = (is_round | np.isnan(days[name])).all()
        whole[name] = is_round & (all_round | (dated & ~timed[column.cat.codes]))

    middle = 0.0 if dated or not value_of else float(np.nanmedian(list(value_of.values())))
    if not dated and (origin := origin_of(middle, names[0], options, table.sheet.excel_zero)):
        days = {n: v / origin.per_day + (origin.zero - UNIX_ZERO).days for n, v in days.items()}
        if origin.per_day > 1:
            whole = {n: (v % 1 == 0) & (np.nan_to_num(v) % 1 == 0).all() for n, v in days.items()}
        return Moments(days, whole, True, [origin.note])
    if not dated and any((values % 1 > 0).any() for values in days.values()):
        # A few round numbers beside fractions are chance, not whole days.
        whole = {name: flags & (flags.sum() > 2) for name, flags in whole.items()}
    if not dated and options.day_one is not None:
        days = {name: values + options.day_one.astype(int) - 1 for name, values in days.items()}
        dated, notes = True, [f"The times count days, with day 1 on {options.day_one}."]
    return Moments(days, whole, dated, notes)


def _from_dates(reading: Reading, name: str) -> dict[str, float]:
    if reading.unit != "date":
        raise EpibayesError(
            f"The times in {name!r} are {reading.unit}s, too coarse for single cases.\n"
            f"Count the cases with {option('line_list', True, of='read_cases')}, and fit those "
            f"with {option('method', 'nuts')}."
        )
    clocks = {cell: _clock(cell) for cell in reading.spans}
    # Across a change of the clocks, all are put on the zone that is furthest behind.
    zone = min((offset for _, offset in clocks.values() if offset is not None), default=0.0)
    return {
        cell: (reading.spans[cell][0] - UNIX_ZERO).days
        + (clock if offset is None or not clock else clock - offset + zone)
        for cell, (clock, offset) in clocks.items()
    }


def _clock(cell: str) -> tuple[float, float | None]:
    """The time of day and that of the zone, both in days."""
    if not (found := _CLOCK.search(cell.lower())):
        return 0.0, None
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = found.groups("")
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    clock = hour / 24 + int(minutes) / 1440 + float(seconds.replace(",", ".") or 0) / 86_400
    offset = int(zone_hours or 0) / 24 + int(zone_minutes or 0) / 1440
    zone = int(sign + "1") * offset if sign else None
    return (clock if clock <= 1 and int(minutes) < 60 else np.nan), zone

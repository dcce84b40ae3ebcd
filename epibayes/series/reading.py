"""read_cases: a tidy table of dates and counts as a CaseSeries."""

from collections.abc import Mapping
from datetime import date as Date
from os import PathLike

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.series.cases import CaseSeries
from epibayes.series.periods import cut_window, infer_periods, iso_days
from epibayes.series.tables import load_table

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"


def read_cases(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    date: str | None = None,
    count: str | None = None,
    start: str | Date | None = None,
    end: str | Date | None = None,
    population: float | None = None,
    observe: str = "incidence",
    initial: Mapping[str, float] | None = None,
    name: str | None = None,
) -> CaseSeries:
    """Read counts from a CSV file or a DataFrame.

    A date is the last day of its period; columns named `start` and `end` give periods exactly.

    Args:
        date, count: the columns, where the table has more than one candidate.
        start, end: keep the periods that overlap this window (--from and --to).
        population: the number of people, which a fit needs.
        observe: 'incidence' (new cases per period) or 'prevalence' (current cases).
        initial: people per compartment at the start of the first period kept, as {'I': 10}.
        name: what results call the series.
    """
    label, table = load_table(source)
    by_lower_case = {column.lower(): column for column in table.columns}
    if date is None and {"start", "end"} <= by_lower_case.keys():
        date_columns = [by_lower_case["start"], by_lower_case["end"]]
    else:
        dated = [c for c in table.columns if not np.isnat(iso_days(table[c])).all()]
        date_columns = [_pick(label, table, "date", date, dated)]
    numeric = [c for c in table.columns if table[c].str.fullmatch(_NUMBER).any()]
    count_column = _pick(label, table, "count", count, numeric)

    days = [_read_days(label, table[column]) for column in date_columns]
    _refuse_repeats(label, table, days[-1])
    order = np.argsort(days[-1])
    counts = _read_counts(label, table[count_column])[order]
    if len(days) == 2:
        starts, ends, notes = days[0][order], days[1][order], list[str]()
    else:
        starts, ends, counts, notes = infer_periods(days[0][order], counts)

    cases = CaseSeries(
        starts,
        ends,
        counts,
        population=population,
        observe=observe,
        initial=initial or {},
        name=name or label,
        notes=tuple(notes),
    )
    return cut_window(cases, start, end)


def _pick(
    label: str, table: pd.DataFrame, role: str, asked: str | None, candidates: list[str]
) -> str:
    if role == "date" and not np.isnat(iso_days(table.columns.to_series())).all():
        raise EpibayesError(
            f"The first row of {label} holds dates, not column names.\n"
            "Give it a header such as 'date,cases', and then one row for each period."
        )
    if asked is not None:
        wanted = str(asked).strip()
        alike = [column for column in table.columns if column.lower() == wanted.lower()]
        if wanted not in alike and len(alike) != 1:
            raise unknown(f"column of {label}:", asked, table.columns)
        return wanted if wanted in alike else alike[0]
    if len(candidates) > 1:
        raise EpibayesError(
            f"{label} has {len(candidates)} columns that could be the {role}: "
            f"{listed(map(repr, candidates))}.\nChoose one with --{role} COLUMN."
        )
    if not candidates:
        example = "dates such as 2022-03-01" if role == "date" else "numbers"
        raise EpibayesError(
            f"{label} has no {role} column; it has {listed(map(repr, table.columns))}.\n"
            f"One of them must hold {example}."
        )
    return candidates[0]


def _read_days(label: str, cells: pd.Series) -> np.ndarray:
    days = iso_days(cells)
    _refuse_cells(label, cells, np.isnat(days), "a date", "Write it as in 2022-03-01.")
    return days


def _read_counts(label: str, cells: pd.Series) -> np.ndarray:
    missing = cells.str.lower().isin(_MISSING).to_numpy()
    unreadable = ~missing & ~cells.str.fullmatch(_NUMBER).to_numpy(dtype=bool)
    # 1.200 is a whole number whether it means 1.2 or 1200, so nothing later would catch it.
    unreadable |= cells.str.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}").to_numpy(dtype=bool)
    remedy = "Write it in digits alone, or leave the cell empty if it is missing."
    _refuse_cells(label, cells, unreadable, "a count", remedy)
    return cells.mask(missing, "nan").to_numpy(dtype=object).astype(float)


def _refuse_cells(label: str, cells: pd.Series, bad: np.ndarray, wanted: str, remedy: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise EpibayesError(
            f"{label}, {cells.index[row]}: expected {wanted} under {cells.name!r}, "
            f"found {cells.iloc[row][:60]!r}.\n{remedy}"
        )


def _refuse_repeats(label: str, table: pd.DataFrame, days: np.ndarray) -> None:
    distinct, times = np.unique(days, return_counts=True)
    if times.max() > 1:
        day = distinct[(times > 1).argmax()]
        rows = table.index[days == day]
        raise EpibayesError(
            f"{label} has {len(rows)} rows for {day} ({listed(rows[:3])}).\n"
            "Keep one row for each period: choose one, or add them up."
        )

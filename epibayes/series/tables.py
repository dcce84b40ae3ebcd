"""A CSV file or a DataFrame as a table of text, so that one set of rules reads both."""

import csv
import io
import os
from pathlib import Path

import pandas as pd

from epibayes.errors import EpibayesError


def load_table(source: object) -> tuple[str, pd.DataFrame]:
    """The source's name, and its cells. The index says where each row is, for messages."""
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "count")
    if isinstance(source, pd.DataFrame):
        name, table = "the table", _from_frame(source)
    elif isinstance(source, str | os.PathLike):
        name, table = Path(source).name, _from_csv(Path(source).expanduser())
    else:
        raise EpibayesError(f"Expected a CSV file or a DataFrame, found a {type(source).__name__}.")

    table = table.map(str.strip)
    table.columns = [str(column).strip() for column in table.columns]
    filled = table.ne("")
    table = table.loc[filled.any(axis=1), filled.any(axis=0) | (table.columns != "")]
    if table.empty:
        raise EpibayesError(
            f"{name} has no rows. It needs a header, then a date and a count a row."
        )
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise EpibayesError(f"{name} has two columns called {twice!r}. Rename one of them.")
    return name, table


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names):
        frame = frame.reset_index(drop=any(name in frame.columns for name in frame.index.names))
    cells = frame.astype(object).map(lambda cell: "" if pd.isna(cell) is True else str(cell))
    return cells.set_axis([f"row {number + 1}" for number in range(len(cells))])


def _from_csv(path: Path) -> pd.DataFrame:
    try:
        text = path.read_text(encoding="utf-8-sig")
        reader = csv.reader(io.StringIO(text), strict=True, skipinitialspace=True)
        rows = {f"line {reader.line_num}": row for row in reader if any(row)}
    except OSError as error:
        raise EpibayesError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise EpibayesError(
            f"{path.name} is not CSV in UTF-8 ({error}).\nSave it as 'CSV UTF-8'."
        ) from None
    if not rows:
        return pd.DataFrame()
    header = rows.pop(next(iter(rows)))
    if len(header) < 2:
        raise EpibayesError(
            f"The first line of {path.name} has one column, {header[0][:60]!r}.\n"
            "It should name a date column and a count column, with a comma between them."
        )
    for place, row in rows.items():
        if any(row[len(header) :]):
            raise EpibayesError(
                f"{path.name}, {place}, has {len(row)} cells under a header of {len(header)}.\n"
                "Take the commas out of its numbers, or put such text in quotes."
            )
    padded = [(row + [""] * len(header))[: len(header)] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=header, dtype=object)

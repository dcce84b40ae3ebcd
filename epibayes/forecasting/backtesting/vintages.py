"""read_vintages: a table that says what was known at each date, as a series for each."""

from datetime import date
from typing import Any, Unpack

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.cases import CaseSeries
from epibayes.series.readers.counts import EmptyWindowError, read_as_known
from epibayes.series.readers.dates.row_dates import bad_date, date_rows
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.columns import date_columns
from epibayes.series.readers.layout.tables import Table, open_table
from epibayes.series.readers.options import Options, ReadOptions, as_day, as_texts
from epibayes.spelling import option


def read_vintages(
    source: Source, *, as_of: str, **options: Unpack[ReadOptions]
) -> dict[date, CaseSeries]:
    """Read a series as it was known on each of several dates, its vintages, for `backtest`.

    Args:
        source: what `read_cases` takes. A vintage may repeat the whole series, or hold only its
            new and revised periods.
        as_of: the column that says when each row was published.
        **options: those of `read_cases`.

    Returns:
        By date of publication, the series as it was known then.

    Raises:
        EpibayesError: if a vintage cannot be read, or has counts from after its date.

    Examples:
        >>> import epibayes as eb
        >>> import pandas as pd
        >>> rows = [("2022-03-01", "2022-03-01", 3), ("2022-03-02", "2022-03-01", 5)]
        >>> rows += [("2022-03-02", "2022-03-02", 4)]
        >>> table = pd.DataFrame(rows, columns=["known", "date", "cases"])
        >>> [each.count.tolist() for each in eb.read_vintages(table, as_of="known").values()]
        [[3.0], [5.0, 4.0]]
    """
    dated_by = as_texts(options.get("date"))
    with open_table(source, {**options, "count": None}, as_of) as table:
        column = table.column_called(as_of)
        calendar: dict[str, Any] = {name: options.get(name) for name in ("date_order", "weeks")}
        calendar["day_one"] = as_day(options["day_one"]) if options.get("day_one") else None
        _, published, _ = date_rows(table, [column], Options(**calendar))
        if np.isnat(published).any():
            raise bad_date(table, [column], int(np.isnat(published).argmax()))
        table.refuse_overlong()
    cells = table.cells.drop(columns=column)
    rest = Table(table.sheet, table.header_number, cells, table.overlong, table.filtered)
    dates = date_columns(rest, dated_by)
    period = cells.groupby(dates, observed=True).ngroup().to_numpy()
    chosen = [name for name in table.filtered - {column} if len(table.distinct(name)) == 1]
    cells = cells.drop(columns=[name for name in chosen if name not in dates]).astype(object)
    reading: dict[str, Any] = {"name": table.name, **options, "date": dates, "quiet": True}
    reading |= dict.fromkeys(("sheet", "encoding", "where"))
    is_pooled = options.get("sum") or options.get("line_list")

    vintages, faults = {}, []
    latest = np.full(period.max() + 1, np.datetime64("NaT", "D"))
    for day in np.unique(published):
        latest[period[published == day]] = day
        if is_pooled and np.sum(latest < day) > np.sum(latest == day):
            raise EpibayesError(
                f"The vintage of {day} has only some of the periods, so its rows cannot be added "
                f"up.\nGive each vintage in full, or keep one series with {option('where')}."
            )
        known = published == (day if is_pooled else latest[period])
        try:
            vintages[day.item()] = read_as_known(cells[known], **reading)
        except EpibayesError as error:
            fault = EpibayesError(f"In {table.name} as of {day}: {error}")
            if not isinstance(error, EmptyWindowError):  # else it is from before the window
                raise fault from None
            faults.append(fault)
    if not vintages:
        raise faults[-1]
    for when, cases in vintages.items():
        if cases.start[0] > np.datetime64(when) and (cases.count > 0).any():
            raise EpibayesError(
                f"The vintage of {when} starts on {cases.start[0]}, so it cannot have been known "
                f"then.\nCheck that {column!r} holds the date on which each row was published."
            )
    return vintages

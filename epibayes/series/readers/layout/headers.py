"""Which row is the header, below any titles and notes."""

from collections.abc import Sequence
from functools import cache

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.text import MISSING, folded, names_a
from epibayes.series.readers.layout.description_rows import Row, describes, is_value

_ENOUGH = 1000  # cells to judge a row by


def find_header(name: str, rows: Sequence[Row], named: Sequence[str]) -> int:
    """`rows` are the first that are not empty."""
    wanted = {folded(str(column)) for column in named}
    is_data = [
        (_has_values(row) and not _is_wide_header(row, rows[k + 1 : k + 2]))
        or (k > 0 and _lacks_values(row, rows[k + 1 : k + 2]))
        or (k > 0 and _is_sparse(row, rows[k - 1], rows[k + 1 : k + 2]))
        for k, row in enumerate(rows)
    ]

    @cache
    def rank(k: int) -> tuple[bool, bool, int]:
        run = next((j for j in range(k + 1, len(rows)) if not is_data[j]), len(rows)) - k - 1
        beneath = rows[k + 1 : k + 1 + max(min(run, 5), 1)]
        spans = _filled(rows[k]) >= max(min(map(_filled, beneath), default=1) / 2, min(2, widest))
        return spans, bool(wanted) and wanted <= set(map(folded, rows[k])), run

    for k, row in enumerate(rows[:-1]):
        if not is_data[k] and sum(bool(spelling_of(cell)) for cell in row) > 2:
            return k  # the dates of a wide table
    widest = sorted(map(_filled, rows))[len(rows) // 2]
    best = max((k for k in range(len(rows) - 1) if not is_data[k]), key=rank, default=None)
    # Rows of data above it mean that this is a subtotal or a footnote, not the header.
    if (
        best is not None
        and rank(best)[0]
        and (rank(best)[1] or rank(best)[2] >= sum(is_data[:best]))
    ):
        while (
            best
            and not (is_data[best - 1] or rank(best)[1])
            and describes(rows[best], rows[best - 1])
        ):
            best -= 1
        earlier = [k for k in range(best) if rows[k] == rows[best]]
        return earlier[0] if earlier else best

    first = next(k for k, row in enumerate(rows) if _filled(row) >= min(2, widest))
    cells = [cell for cell in rows[first] if cell]
    if is_data[first] and (all(map(is_value, cells)) or any(map(spelling_of, cells))):
        raise EpibayesError(
            f"{name} has no header: its first row holds {', '.join(cells[:3])[:80]}.\n"
            "Add a first row that names the columns, such as 'date,cases'."
        )
    return first


def holds_dates(rows: Sequence[Row]) -> bool:
    dates = sum(bool(spelling_of(cell)) for row in rows for cell in row)
    kinds = ("date", "day", "week", "month")
    timed = any(
        names_a(k, cell) for row in rows[:10] for cell in row if len(cell) < 20 for k in kinds
    )
    return dates >= 3 or (timed and sum(map(_has_values, rows)) >= 3)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _has_values(row: Row) -> bool:
    return any(map(is_value, row))


def _lacks_values(row: Row, following: Sequence[Row]) -> bool:
    """A row of data that has only 'n/a' or the like where the next has its values."""
    below = [k for each in following for k, cell in enumerate(each) if is_value(cell)]
    cells = {folded(row[k]) for k in below if k < len(row)}
    return bool(cells - {"", "x"}) and cells <= MISSING  # x is as likely to be a name


def _is_sparse(row: Row, above: Row, following: Sequence[Row]) -> bool:
    """A few units between a header and its data, which must not part the two."""
    is_between = any(map(_has_values, following)) and not _has_values(above)
    return is_between and not row[0] and 2 * _filled(row) < _filled(above)


def _is_wide_header(row: Row, following: Sequence[Row]) -> bool:
    """A run of dates, with none below them."""
    row = row[:_ENOUGH]
    dated = [k for k, cell in enumerate(row) if spelling_of(cell)]
    if len(dated) < 2 or not following or sum(map(is_value, row)) > len(dated):
        return False
    below = [following[0][k] for k in dated if k < len(following[0])]
    return sum(bool(spelling_of(cell)) and not cell.isdigit() for cell in below) == 0 and (
        not row[dated[0]].isdigit() or len(dated) > 3
    )

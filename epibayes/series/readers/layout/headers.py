"""Which row is the header: below any titles and notes, and above any units or descriptions."""

import re
from collections.abc import Sequence
from functools import cache

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.text import MISSING, folded, is_count, is_rule, names_a

_ENOUGH = 1000  # cells to judge a row by
Row = Sequence[str]

_TAG = re.compile(r"#[a-z][a-z_]+\d?( ?\+\w+)*", re.IGNORECASE)
_DATE_FORMAT = re.compile(r"\W?([dtjmya])\1+\W?(mm+|dd|w?ww)(\W?([dtjya])\4+)?\W?", re.IGNORECASE)
_UNIT = re.compile(
    r"(?i)[(\[<].*[)\]>]|%|#|(per|in) .*|units?|n|days|weeks|years|persons|people|count|number"
    r"|int(eger)?|float|double|numeric|str(ing)?|text|char(acter)?|categorical|iso.?8601"
)
_UNKNOWN = re.compile(
    r"(?i)(no(?! of)|not|non|nicht|keine?|niet|geen|pas|sin|sem) .*"
    r"|(un(kn|bek)|onbek|inconnu|desconoc|asym|asint).*"
)
_MOST = 4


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
    spans, is_named, run = (False, False, 0) if best is None else rank(best)
    # Rows of data above it mean that this is a subtotal or a footnote, not the header.
    if best is not None and spans and (is_named or run >= sum(is_data[:best])):
        while best and not (is_data[best - 1] or rank(best)[1]):
            if not _describes(rows[best], rows[best - 1]):
                break
            best -= 1
        return rows.index(rows[best])

    first = next(k for k, row in enumerate(rows) if _filled(row) >= min(2, widest))
    cells = [cell for cell in rows[first] if cell]
    if is_data[first] and (all(map(_is_value, cells)) or any(map(spelling_of, cells))):
        fault = f"{name} has no header: its first row holds {', '.join(cells[:3])[:80]}."
        remedy = "Add a first row that names the columns, such as 'date,cases'."
        raise EpibayesError(f"{fault}\n{remedy}")
    return first


def holds_dates(rows: Sequence[Row]) -> bool:
    dates = sum(bool(spelling_of(cell)) for row in rows for cell in row)
    kinds = ("date", "day", "week", "month")
    timed = any(names_a(kinds, cell) for row in rows[:10] for cell in row if len(cell) < 20)
    return dates >= 3 or (timed and sum(map(_has_values, rows)) >= 3)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _has_values(row: Row) -> bool:
    return any(map(_is_value, row))


def _lacks_values(row: Row, following: Sequence[Row]) -> bool:
    """A row of data that has only 'n/a' or the like where the next has its values."""
    below = [k for each in following for k, cell in enumerate(each) if _is_value(cell)]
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
    if len(dated) < 2 or not following or sum(map(_is_value, row)) > len(dated):
        return False
    below = [following[0][k] for k in dated if k < len(following[0])]
    has_dates_below = any(spelling_of(cell) and not cell.isdigit() for cell in below)
    return not has_dates_below and (not row[dated[0]].isdigit() or len(dated) > 3)


def _is_value(cell: str) -> bool:
    return is_count(cell) or bool(spelling_of(cell))


def _describes(row: Row, above: Row) -> bool:
    """Of two rows without values, whether the lower describes the upper. Else it has the names."""
    cells, names = [cell for cell in row if cell], [cell for cell in above if cell]
    if len(set(names)) < max(len(cells), 1):  # a title, or headings that span columns
        return False
    if _is_unmistakable(cells):
        return True
    if any(names_a("week", cell) for cell in cells):  # it may say which day a date is
        return False
    words, heading_words = (len(" ".join(each).split()) for each in (cells, names))
    is_wordier = words > max(heading_words, 2 * len(cells) - 1)
    is_unlike = is_wordier or any(map(_UNIT.fullmatch, cells)) or not _names_a_time(cells)
    return len(names) > 1 and _names_a_time(names) and is_unlike


def count_descriptions(header: Row, rows: Sequence[Row]) -> int:
    """How many of the rows right under the header are no data."""
    most = min(_MOST, len(rows) - 1)
    data = (k for k in range(most) if not _is_description(header, rows[k], rows[k + 1 :]))
    return next(data, most)


def _names_a_time(cells: Row) -> bool:
    kinds = ("date", "day", "week", "moment")
    return any(names_a(kinds, cell) for cell in cells if cell.count(" ") < 4)


def _is_unmistakable(cells: Row) -> bool:
    is_tags = all(_TAG.fullmatch(cell) and cell.casefold() not in MISSING for cell in cells)
    return is_tags or any(map(_DATE_FORMAT.fullmatch, cells))


def _is_description(header: Row, row: Row, below: Sequence[Row]) -> bool:
    filled = {k: cell for k, cell in enumerate(row) if cell}
    if len(row) > 3:  # a cell that is the same in every row, as a source is, tells nothing
        own = {k: c for k, c in filled.items() if any(each[k : k + 1] != [c] for each in below)}
        filled = own or filled
    cells = list(filled.values())
    if _is_unmistakable(cells) and not any(map(spelling_of, cells)):
        return True
    if any(map(_is_value, cells)) or not any(_is_value(cell) for each in below for cell in each):
        return False
    if is_rule(cells):
        return True

    # A case without a date has no values either, but its other cells are like those below.
    has_words = False
    for k, cell in filled.items():
        column = [each[k] for each in below if k < len(each) and each[k]]
        is_unit = bool(_UNIT.fullmatch(cell))
        if any(map(_is_value, column)):
            if cell.casefold() not in MISSING:
                if _UNKNOWN.fullmatch(cell) or column.count(cell) > is_unit:
                    return False
                has_words = True
        elif re.search(r"\w", cell) and not is_unit:
            is_wide = k == 0 and sum(bool(spelling_of(name)) for name in header[:20]) > 1
            # C0001 has the shape of C0002 and C0013.
            shape, *shapes_below = (re.sub(r"\d+", "0", each) for each in (cell, *column))
            if is_wide or shape in shapes_below:
                return False
            has_words = has_words or (not row[0] and all(each[0] for each in below))
        else:
            has_words = has_words or is_unit
    return has_words

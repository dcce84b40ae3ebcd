"""Rows under a header that describe its columns: units, types, descriptions or HXL tags."""

import re
from collections.abc import Sequence

from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.text import MISSING, is_count, is_rule, names_a

Row = Sequence[str]

_TAG = re.compile(r"#[a-z][a-z_]+\d?( ?\+\w+)*", re.IGNORECASE)
_DATE_FORMAT = re.compile(r"\W?([dtjmya])\1+\W?(mm+|dd|w?ww)(\W?([dtjya])\4+)?\W?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[<].*[)\]>]|%|#|(per|in) .*|units?|n|days|weeks|years|persons|people|count|number"
    r"|int(eger)?|float|double|numeric|str(ing)?|text|char(acter)?|categorical|iso.?8601",
    re.IGNORECASE,
)
_UNKNOWN = re.compile(
    r"(no(?! of)|not|non|nicht|keine?|niet|geen|pas|sin|sem) .*"
    r"|(un(kn|bek)|onbek|inconnu|desconoc|asym|asint).*",
    re.IGNORECASE,
)
_MOST = 4


def is_value(cell: str) -> bool:
    return is_count(cell) or bool(spelling_of(cell))


def describes(row: Row, above: Row) -> bool:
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
    for k, row in enumerate(rows[: min(_MOST, len(rows) - 1)]):
        if not _is_description(header, row, rows[k + 1 :]):
            return k
    return min(_MOST, len(rows) - 1)


def _names_a_time(cells: Row) -> bool:
    kinds = ("date", "day", "week", "moment")
    return any(names_a(kind, cell) for cell in cells if cell.count(" ") < 4 for kind in kinds)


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
    if any(map(is_value, cells)) or not any(is_value(cell) for each in below for cell in each):
        return False
    if is_rule(cells):
        return True

    # A case without a date has no values either, but its other cells are like those below.
    has_words = False
    for k, cell in filled.items():
        column = [each[k] for each in below if k < len(each) and each[k]]
        is_unit = bool(_UNIT.fullmatch(cell))
        if any(map(is_value, column)):
            if cell.casefold() not in MISSING:
                if _UNKNOWN.fullmatch(cell) or column.count(cell) > is_unit:
                    return False
                has_words = True
        elif re.search(r"\w", cell) and not is_unit:
            is_wide = k == 0 and sum(bool(spelling_of(name)) for name in header[:20]) > 1
            if is_wide or cell in column or _is_code_among(cell, column):
                return False
            has_words = has_words or (not row[0] and all(each[0] for each in below))
        else:
            has_words = has_words or is_unit
    return has_words


def _is_code_among(cell: str, column: Row) -> bool:
    """As C0001 is among C0002 and C0013."""
    shape = re.sub(r"\d+", "0", cell)
    return any(re.sub(r"\d+", "0", other) == shape for other in column)

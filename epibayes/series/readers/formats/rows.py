"""What every format is turned into."""

import datetime
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real

NumberedRows = Iterator[tuple[int, list[str]]]
EXCEL_ZERO = datetime.date(1899, 12, 30)
# In a DataFrame's attrs: what messages call it, and fields of the Sheet that its rows are from.
NAME, OF_SHEET = "epibayes_name", "epibayes_sheet"


@dataclass(frozen=True)
class Sheet:
    """Rows of text, each with the number that a user would find it by. They can be read again."""

    name: str
    rows: Callable[[], NumberedRows]
    unit: str = "row"
    starts_with_header: bool = False
    separator: str = ""
    notes: tuple[str, ...] = ()
    excel_zero: datetime.date = EXCEL_ZERO  # from which a date without a format is counted
    repeats: dict[str, str] = field(default_factory=dict)  # by column, a heading that it repeats
    # A quicker way to at least those rows that have one of these folded values.
    rows_with: Callable[[Collection[str]], NumberedRows] | None = None


def as_text(value: object) -> str:
    """A typed value as text that cannot be mistaken for anything else."""
    if isinstance(value, str):
        return value
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real | Decimal):
        number = float(value)
        if math.isnan(number):
            return ""
        if number.is_integer():
            return str(int(number))
        # The exponent keeps 1.234 from being read as a thousand and more.
        return f"{number!r}e0" if len(repr(number).partition(".")[2]) == 3 else repr(number)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00").replace("NaT", "")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)

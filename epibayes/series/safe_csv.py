"""CSV in which no text can run as a spreadsheet formula."""

import re
from collections.abc import Iterable, Iterator

# Spreadsheets with East Asian settings accept the full-width signs too.
_SIGN = "[-=+@\uff0d\uff1d\uff0b\uff20]"
_HARMLESS = re.compile(r"[-+][.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?|-+")
# A spreadsheet that is set to semicolons or tabs starts a new cell inside ours.
_BOUNDARY = re.compile(r"([;\t\r\n])")
_FORMULA = re.compile(rf'[\s"\x00-\x1f\ufeff\u200b-\u200f]*{_SIGN}')


def inert(text: str) -> str:
    """With an apostrophe before anything that could start a formula. Numbers stay as they are."""
    if _HARMLESS.fullmatch(text):
        return text
    return "".join(f"'{part}" if _FORMULA.match(part) else part for part in _BOUNDARY.split(text))


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """A line for each row, the header too, with its line end. None and NaN are empty cells."""
    for row in rows:
        yield ",".join(map(_cell, row)) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0").replace("nan", "")
    text = "" if value is None else inert(str(value))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,";\t\r\n]', text) else text

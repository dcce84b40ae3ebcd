"""A column of text as numbers, with its decimal and thousands marks decided as a whole."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.text import MISSING
from epibayes.spelling import either, option

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# By decimal mark. Groups are of three, or of two before the last as in India.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?<=[\d{mark}])(?:[eE][-+]?\d{{1,2}})?"
    )
    for mark, other in (".,", ",.")
}
_LOCAL_DECIMAL = {",": ".", ";": ","}  # by the file's separator
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


def read_numbers(
    cells: Sequence[str], separator: str, decimal: str | None, missing: Collection[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN where there is none, and which cells are neither number nor missing."""
    texts = {cell: cell.translate(_PLAIN_SIGNS).lstrip("'") for cell in set(cells)}
    absent = {c for c in texts if c.casefold() in MISSING or c.casefold() in missing}
    present = [texts[cell] for cell in cells if cell not in absent]
    mark = decimal or _decimal_mark(present, separator)
    value_of = {c: np.nan if c in absent else _value(text, mark) for c, text in texts.items()}
    values = np.array([value_of[cell] for cell in cells], dtype=float)
    return values, np.isnan(values) & np.array([cell not in absent for cell in cells], dtype=bool)


def _mark_option(mark: str) -> str:
    # Quoted on the command line too, where a bare mark would pass for punctuation.
    return either(command_line=f"{option('decimal')} {mark!r}", python=option("decimal", mark))


def _value(text: str, mark: str) -> float:
    if len(text) <= 40 and text.isdecimal():
        return float(text)
    if len(text) > 40 or not _FORMS[mark].fullmatch(text):
        return np.nan
    try:
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    except ValueError:
        return np.nan


def _decimal_mark(texts: Sequence[str], separator: str) -> str:
    marked = {text for text in texts if "." in text or "," in text}
    unreadable = {mark: sum(np.isnan(_value(text, mark)) for text in marked) for mark in ".,"}
    doubtful = [found for text in sorted(marked) if (found := _EITHER.fullmatch(text))]
    if unreadable["."] != unreadable[","] or not doubtful:
        return min(".,", key=unreadable.__getitem__)

    # Only cells such as 1.234 have a mark. The wrong reading jumps a thousandfold at each.
    def roughness(mark: str) -> float:
        values = np.abs([_value(text, mark) for text in texts[:5000]])
        return float(np.abs(np.diff(np.log(values[values > 0]))).sum())

    example, seen = doubtful[0][0], doubtful[0][1]
    other = "," if seen == "." else "."
    smoother = roughness(seen) - roughness(other)
    is_foreign = seen != _LOCAL_DECIMAL.get(separator, ".")
    # A few such cells among small whole numbers are spikes, not fractions.
    common = sum(text in marked for text in texts) > len(texts) / 3
    if smoother < -3 and common:
        return seen
    if smoother > 3 or (is_foreign and not (common and all(t[-3:] == "000" for t in marked))):
        return other
    raise EpibayesError(
        f"Cannot tell whether the count {example} is {example.replace(seen, '')} or has decimals.\n"
        f"Give {_mark_option(other)} for the first reading, or {_mark_option(seen)} for the second."
    )

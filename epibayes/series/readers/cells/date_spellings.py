"""The ways in which one date is written. What is ambiguous is left for the column to decide."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from epibayes.series.readers.cells.text import without_accents

# English, Dutch, German, French, Spanish, Italian and Portuguese.
_MONTHS = [
    "january januari januar janvier enero gennaio janeiro",
    "february februari februar fevrier febrero febbraio fevereiro",
    "march maart mrt marz mrz maerz mars marzo marco",
    "april avril abril aprile",
    "may mei mai mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_MONTH_OF = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(r"(?:,? (?:at )?|t|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?[-+a-z0-9:./_ ()]*$")
_FILLER = {"st", "nd", "rd", "th", "er", "de", "of"}
_WEEK = {"w", "wk", "week", "kw", "ew", "s", "se"}
_SEASON = re.compile(
    r"(?:[^\W\d]+ ){0,2}(?:(\d\d|\d{4}) ?[-/_\u2010-\u2015] ?(\d\d|\d{4})|(\d{4})(\d\d|\d{4}))"
    r"(?: [^\W\d]+){0,2}\*?"
)


class Spelling(NamedTuple):
    """Kinds: `day` (year, month, day), `week` and `month` (year, number), `weekday` (year, week,
    day), `triple` (in an unknown order), `named triple` (with the month in the middle),
    `pair` (year, and a week or month), `short month`."""

    kind: str
    numbers: tuple[int, ...]


@lru_cache(maxsize=100_000)
def spelling_of(cell: str) -> Spelling | None:
    if not 4 < len(cell) < 60 or (cell.isdecimal() and len(cell) not in (6, 8)):
        return None
    text = without_accents(cell).lower().lstrip("'")
    text = _TIME.sub("", _WEEKDAY.sub("", text)).rstrip(".z*\u2020 ")
    text = re.sub(r"^x(?=\d)", "", text)  # R puts X before a name that starts with a digit
    if compact := re.fullmatch(r"(1[5-9]\d\d|2[01]\d\d)([0-5]\d)([0-3]\d)?(?:t\d{4,6})?", text):
        numbers = tuple(int(part) for part in compact.groups() if part)
        return Spelling("day" if len(numbers) == 3 else "pair", numbers)
    text = re.sub("[\u5e74\u6708\u65e5\u2010-\u2015]", "-", text)  # CJK date signs, and dashes
    if not re.fullmatch(r"[0-9a-z][-0-9a-z/._, ']*", text):
        return None
    digits = re.findall("[0-9]+", text)
    words = [word for word in re.findall("[a-z]+", text) if word not in _FILLER]
    shape = "".join("Y" if len(part) == 4 else "n" if len(part) < 3 else "?" for part in digits)
    numbers = tuple(map(int, digits))
    if shape == "nY":
        shape, numbers = "Yn", numbers[::-1]
    if "Y" in shape and not 1500 <= numbers[shape.index("Y")] <= 2200:
        return None

    if not words:
        kinds = {"Ynn": "day", "nnY": "triple", "nnn": "triple"}
        if not re.fullmatch(r"\d+[.,' ]\d+", text):  # 1999.5 is a number
            kinds["Yn"] = "pair"
        return Spelling(kinds[shape], numbers) if shape in kinds else None
    if len(words) == 1 and words[0] in _WEEK and shape in ("Yn", "Ynn"):
        return Spelling("week" if shape == "Yn" else "weekday", numbers)
    if words == ["m"] and shape == "Yn":
        return Spelling("month", numbers)
    if not (month := month_number(words[-1])) or len(words) > 2:  # a weekday may come first
        return None
    if shape == "Yn":
        return Spelling("day", (numbers[0], month, numbers[1]))
    if shape == "nn":
        if text[0].isdigit():
            return Spelling("named triple", (numbers[0], month, numbers[1]))
        return Spelling("day", (full_year(numbers[1]), month, numbers[0]))
    if shape in ("Y", "n"):
        return Spelling("month" if shape == "Y" else "short month", (full_year(numbers[0]), month))
    return None


def mostly_dates(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(spelling_of(cell)) for cell in cells) > len(cells)


def season_of(cell: str) -> int | None:
    """The year in which a season such as 2022/23, 2022-2023 or 22/23 starts."""
    if not (found := _SEASON.fullmatch(cell)):
        return None
    first, second = full_year(int(found[1] or found[3])), int(found[2] or found[4])
    return first if second in (first + 1, (first + 1) % 100) else None


def month_number(word: str) -> int | None:
    return _MONTH_OF.get(without_accents(word).lower().rstrip("."))


def full_year(year: int) -> int:
    return year if year > 99 else year + (1900 if year >= 69 else 2000)

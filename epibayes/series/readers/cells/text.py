"""What a single cell or column name looks like."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

_ABSENT = (
    "na n/a n.a. #n/a #na <na> nan nat null none x - -- \u2013 \u2014 . .. ... ? * : missing "
    "unknown nr nd #value! #div/0! #ref! #num! #null! #name?"
)
MISSING = frozenset([*_ABSENT.split(), ""])

_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019 ]*(?:[eE][-+]?\d{1,3})?")
_TOTAL = re.compile(
    r"(.* |sub)?(totals?|totaal|totale|totaux|totales|summe|gesamt|insgesamt)( \S+){0,2} ?:?"
    r"|all( \w+)?|overall"
)
_BOUND = re.compile(r"[<>\u2264\u2265]=? ?\d+")
_FOOTNOTE_MARKS = "[\u00b9\u00b2\u00b3\u2070-\u2079]"

# Words in column names, in the languages of the larger publishers.
_WORDS = {
    "date": "date dates datum fecha data dato timestamp datetime",
    "day": "day days dd dag tag jour dia giorno t time",
    "week": "week weeks wk epiweek epiwk isoweek mmwrweek yearweek weeknumber weeknummer weeknr "
    "woche kalenderwoche meldewoche kw semaine semana settimana vecka uke uge viikko tydzien tyden",
    "season": "season seasons seizoen saison temporada stagione epoca sasong sesong kausi sezon",
    "moment": "onset infection removal",
    "month": "month months mm yearmonth maand monat mois mes mese",
    "year": "year yr yyyy epiyear jaar jahr annee ano anno",
    "start": "start starts starting begin begins beginning commencing from first",
    "end": "end ends ending ended to until last",
    "label": "id uid code fips zip postcode age edad leeftijd alter sex gender lat latitude long "
    "lon longitude population pop index unnamed row",
}
WORDS = {kind: frozenset(words.split()) for kind, words in _WORDS.items()}


def clean(text: str) -> str:
    """Without stray or unusual spaces, invisible marks, or a spreadsheet's ="..." wrapping."""
    if text.isascii() and text.isalnum():
        return text
    if not text.isascii():
        # In an ASCII locale, a command's arguments arrive as escaped bytes.
        with suppress(UnicodeError):
            text = text.encode(errors="surrogateescape").decode()
        text = re.sub(_FOOTNOTE_MARKS, "", text)  # or they would turn into digits
        text = re.sub("[\ufeff\u200b-\u200f\u00ad]", "", unicodedata.normalize("NFKC", text))
    text = " ".join(text.strip("\x1a\0 ").split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def folded(text: str) -> str:
    """The form in which names and filter values are compared."""
    return clean(text).casefold().replace("\u2019", "'")


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def is_number(text: str) -> bool:
    return text.isdecimal() or bool(_NUMBER.fullmatch(text))


def is_count(text: str) -> bool:
    """A number, or one that is withheld, as in '<5'."""
    return is_number(text) or bool(_BOUND.fullmatch(text))


def is_rule(cells: Iterable[str]) -> bool:
    """Whether a row has only dashes or the like."""
    return not re.search(r"[\w?]", "".join(cells))


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text.casefold()))


@lru_cache(maxsize=50_000)
def words_in(name: str) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", without_accents(name))
    return frozenset(re.findall("[a-z]+", spaced.lower()))


def names_a(kind: str | tuple[str, ...], name: str) -> bool:
    """Whether a column's name has a word for this kind of thing, or for one of these kinds."""
    kinds = [kind] if isinstance(kind, str) else kind
    return any(words_in(name) & WORDS[each] for each in kinds)

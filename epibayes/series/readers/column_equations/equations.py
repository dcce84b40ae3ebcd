"""Identity: an equation between sums of a table's columns, parsed and never evaluated as code."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.text import clean, without_accents
from epibayes.series.readers.layout.filters import loose
from epibayes.series.readers.layout.tables import Table

EXAMPLE = "active = isolation + ward"
_LONGEST = 4000  # characters
_MOST_SIGNS = 400
_RUNNING = {"total", "cumulative", "cum", "totale", "totaal", "cumulatief"}
_NEW = {"new", "daily", "weekly", "nuovi", "nieuw", "nieuwe"}


class Term(NamedTuple):
    """A column, in this row or in the previous period's; or a constant."""

    column: str | None
    previous: bool = False
    constant: float = 0.0
    sign: int = 1


@dataclass(frozen=True)
class Identity:
    text: str
    left: tuple[Term, ...]
    right: tuple[Term, ...]

    @property
    def terms(self) -> list[Term]:
        """All moved to the left, where they add up to zero."""
        return [*self.left, *(term._replace(sign=-term.sign) for term in self.right)]

    @property
    def columns(self) -> list[str]:
        return [term.column for term in self.terms if term.column is not None]

    @property
    def adjusted(self) -> Term:
        """What a repair changes: the first part of the total, however the sum is arranged."""
        parts = 1 if sum(term.sign for term in self.terms) > 0 else -1
        current = [term for term in self.terms if term.column is not None and not term.previous]
        return next((term for term in current if term.sign == parts), current[0])


def difference(new: str, total: str) -> Identity:
    """The identity between a column of new counts and their running total."""
    right = Term(total), Term(total, previous=True, sign=-1)
    return Identity(f"{new} = {total} - previous({total})", (Term(new),), right)


def new_and_total_pairs(columns: Sequence[str]) -> list[tuple[str, str]]:
    """Columns named like new_deaths and total_deaths, or like new_deaths and deaths."""
    found: dict[tuple[str, ...], tuple[list[str], list[str], list[str]]] = {}
    for name in columns:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(name))
        words = set(re.findall(r"[^\W_]+|[+<>%]", spaced.casefold()))
        new, total, plain = found.setdefault(tuple(sorted(words - _NEW - _RUNNING)), ([], [], []))
        (new if words & _NEW else total if words & _RUNNING else plain).append(name)
    sides = [(new or plain, total or plain) for new, total, plain in found.values()]
    single = [(new[0], total[0]) for new, total in sides if len(new) == len(total) == 1]
    return [(new, total) for new, total in single if new != total]


def parse_identity(text: str, table: Table) -> Identity:
    text = clean(text).replace("\u2212", "-")
    if len(text) > _LONGEST or len(re.findall("[-+=]", text)) > _MOST_SIGNS:
        fault = f"An identity may have {_LONGEST:,} characters and {_MOST_SIGNS} signs"
        raise EpibayesError(f"{fault}. Shorten it.")
    reading = _only_reading(text, table)
    terms = tuple(term._replace(sign=-1 if operator == "-" else 1) for operator, term in reading)
    equals = [at for at, (operator, _) in enumerate(reading) if operator == "="]
    if len(equals) != 1:
        raise EpibayesError(f"The identity {text!r} needs one '='.\nWrite it as in {EXAMPLE!r}.")

    used = [(term.column, term.previous) for term in terms if term.column is not None]
    if twice := [column for column, previous in used if used.count((column, previous)) > 1]:
        raise EpibayesError(f"The identity {text!r} has {twice[0]!r} twice. Name it once.")
    if all(previous for _, previous in used):
        raise EpibayesError(f"The identity {text!r} needs a column outside previous(). Add one.")
    return Identity(text, terms[: equals[0]], terms[equals[0] :])


def _only_reading(text: str, table: Table) -> list[tuple[str, Term]]:
    """Each term with the operator before it. Any sign may be an operator or part of a name."""

    def constants(reading: list[tuple[str, Term]]) -> int:
        return sum(term.column is None for _, term in reading)

    known = set(map(_loose, table.columns))
    ends = [*(found.start() for found in re.finditer("[-+=]", text)), len(text)]
    # The two best readings of the text up to each sign: enough to see whether there is a tie.
    readings: dict[int, list[list[tuple[str, Term]]]] = {-1: [[]]}
    for end in ends:
        found = [
            [*reading, (text[start] if reading else "+", term)]
            for start, earlier in readings.items()
            if (term := _term(text[start + 1 : end].strip(), table, known))
            for reading in earlier
        ]
        # One constant at most, or a mistyped age group such as 15-64 would be a subtraction.
        if found := [reading for reading in found if constants(reading) < 2]:
            readings[end] = sorted(found, key=constants)[:2]

    if len(text) not in readings:
        stuck = max(readings) + 1
        name = text[stuck : next(end for end in ends if end >= stuck)].strip()
        if name and not _term(name, table, known):
            table.column_called(_unwrapped(name)[0])  # raises, with the nearest name
        remedy = f"Join columns of {table.name}, and at most one number, as in {EXAMPLE!r}."
        raise EpibayesError(f"Cannot read the identity {text!r}.\n{remedy}")
    best, *others = readings[len(text)]
    if others and constants(others[0]) == constants(best):
        fault = f"The identity {text!r} can be read in two ways, as a column's name holds a sign."
        raise EpibayesError(f"{fault}\nPut double quotes around each name.")
    return best


def _term(text: str, table: Table, known: set[str]) -> Term | None:
    for name, previous in ((text, False), _unwrapped(text)):
        if _loose(name) in known:
            spelled = (column for column in table.columns if column.replace("\u2212", "-") == name)
            return Term(table.column_called(next(spelled, name)), previous)
    is_constant = re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", text)
    return Term(None, constant=float(text)) if is_constant else None


def _unwrapped(text: str) -> tuple[str, bool]:
    """The name without quotes, and whether it stood in previous()."""
    inside = re.fullmatch(r"previous ?\((.*)\)", text, re.IGNORECASE)
    name = inside[1].strip() if inside else text
    is_quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "\"'`"
    return name[1:-1] if is_quoted else name, bool(inside)


def _loose(name: str) -> str:
    return loose(name).replace("\u2212", "-")

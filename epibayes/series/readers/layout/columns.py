"""Which columns hold the dates and the counts. Where several could, the user is asked."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.date_spellings import season_of, spelling_of
from epibayes.series.readers.cells.text import MISSING, WORDS, folded, is_count, names_a, words_in
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.series.wording import args, some_names
from epibayes.spelling import option

_PARTS = ("year", "month", "week", "day")
_PADDED = re.compile(r"0\d")
_TIMESTAMP = re.compile(r"\d{5}0{2}\d{3}(000)?|\d{8}00(000)?")
_ENDS = WORDS["start"] | WORDS["end"]
_QUALIFIERS = frozenset(
    "iso mmwr epi epidemiological calendar surveillance report reporting onset of number no nr num "
    f"{' '.join(_ENDS)}".split()
)


def dated_columns(table: Table) -> list[str]:
    """The columns of a wide table, whose names are dates; none for a long one."""
    found = [name for name in table.columns if spelling_of(table.sheet.repeats.get(name, name))]
    numbered = [name for name in table.columns if re.fullmatch(r"[1-5]\d{4}|(19|20)\d\d", name)]
    others = set(table.columns).difference(numbered)
    dating = (_is_part(n, "date", *_PARTS) or holds_written_dates(table, n) for n in others)
    if len(numbered) > 2 and not any(dating):  # else they may be the codes of regions
        found += numbered
    if len(found) < 2:
        return []
    dated = set(found)
    for name in table.columns[table.columns.index(found[0]) :]:
        if name not in dated and name[0].isdigit():
            raise not_a_date(table, name)
    return found


def not_a_date(table: Table, column: str) -> EpibayesError:
    return EpibayesError(f"{table.name} has a column {column!r}, which is no date. Correct it.")


def date_columns(table: Table, asked: Sequence[str]) -> list[str]:
    """One column; a start and an end; or a year with a week, a month, or a month and a day."""
    if len(asked) > 3:
        raise EpibayesError(f"{args('date')} takes at most three columns: year, month and day.")
    if asked:
        chosen = [table.column_called(name) for name in asked]
        return _with_other_end(table, chosen[0]) if len(chosen) == 1 else chosen

    seasons = [name for name in table.columns if holds_seasons(table, name)]
    found = [n for n in table.columns if holds_written_dates(table, n) and n not in seasons]
    found = [name for name in found if len(_values(table, name)) > 1] or found
    if len(found) == 2 and set(pair := _with_other_end(table, found[0])) == set(found):
        return pair
    parts = {kind: [name for name in table.columns if _is_part(name, kind)] for kind in _PARTS}
    parts["year"] = parts["year"] or seasons
    if not found and len(parts["year"]) == 1:
        for kinds in (("month", "day"), ("week",), ("month",)):
            if all(len(parts[kind]) == 1 for kind in kinds):
                return [parts[kind][0] for kind in ("year", *kinds)]
    if seasons and not found and not any(parts[kind] for kind in ("month", "week", "day")):
        return seasons[:1]  # unless they are months after all, this is refused with the remedy
    timed = [name for name in table.columns if _is_part(name, "date", *_PARTS)]
    found = found or [n for n in timed if any(map(str.isdigit, "".join(_values(table, n))))]
    found = found or [n for n in table.columns if _share(table, n, _TIMESTAMP.fullmatch) > 0.9]
    remedy = f"Name it with {option('date', 'COL')}, and write dates as in 2022-03-01."
    if not found:
        fault = f"{table.name} has no column of dates; it has {some_names(table.columns)}."
        raise EpibayesError(f"{fault}\n{remedy}")
    return [_only(table, "date", found)]


def count_column(table: Table, dates: Sequence[str], options: Options) -> str | None:
    """None for a line list."""
    if options.count is not None:
        if (chosen := table.column_called(options.count)) in dates:
            raise EpibayesError(f"{chosen!r} holds the dates. Give {args('count')} another column.")
        return chosen
    if options.line_list:
        return None
    repeats = bool(table.cells.duplicated(list(dates)).any())
    others = [name for name in table.columns if name not in dates]
    withheld = {folded(text) for text in options.na}
    shares = {n: _share(table, n, lambda c: is_count(c) or folded(c) in withheld) for n in others}
    found = [n for n in others if shares[n] >= 0.5 and not _is_label(table, n, repeats)]
    plain = [name for name in found if not any(map(_PADDED.match, _values(table, name)))]
    whole = [name for name in plain if not any(map(_has_fraction, _values(table, name)))]
    or_cases = f", or use {option('line_list', True)} if each row is one case"
    if found:
        return _only(table, "count", whole or plain or found, or_cases if repeats else "")
    empty = [name for name in others if words_in(name) & {"cases", "count", "value", "n"}]
    if repeats and not empty and not options.cumulative and options.observe == "incidence":
        return None
    fault = f"{table.name} has no column of counts; it has {some_names(table.columns)}."
    raise EpibayesError(f"{fault}\nName it with {option('count', 'COL')}{or_cases}.")


def holds_written_dates(table: Table, name: str) -> bool:
    # 202001 and 20200131 could be counts, so they need every cell, and the shorter a name too.
    if not _has_long_cell(table, name):
        return False
    if _share(table, name, str.isdigit) < 0.5:
        return _share(table, name, spelling_of) >= 0.5
    named = names_a(("date", "week", "month"), name)
    return _share(table, name, lambda v: (named or len(v) == 8) and spelling_of(v)) >= 0.9


def holds_seasons(table: Table, name: str) -> bool:
    """As 2022/23 is a season, though it is spelled like week 23."""
    if names_a(("week", "month"), name):
        return False
    is_named = names_a(("season", "year"), name)
    if not is_named and (len(table.cells) < 2 or "".join(table.first_cells[name]).isdigit()):
        return False
    if not _has_long_cell(table, name) or _share(table, name, season_of) < 0.5:
        return False
    return all(season_of(value) or not spelling_of(value) for value in _values(table, name))


def _has_long_cell(table: Table, name: str) -> bool:
    """A quick way past thousands of columns of counts: no date has under five characters."""
    cells = table.first_cells[name]
    return len(cells) < len(table.cells.index) or max(map(len, cells), default=0) > 4


def _values(table: Table, name: str) -> list[str]:
    return [value for value in table.distinct(name)[:500] if value.casefold() not in MISSING]


def _share(table: Table, name: str, test: Callable[[str], object]) -> float:
    """Of the rows that have something in this column, judged from the first of them."""
    cells = [cell for cell in table.first_cells[name] if cell.casefold() not in MISSING]
    cells = cells or _values(table, name)
    return sum(map(bool, map(test, cells))) / len(cells) if cells else 0.0


def _has_fraction(value: str) -> bool:
    if value.isdecimal():
        return False
    if re.fullmatch(r"\d\.\d+[eE][-+]?\d\d?", value):
        return not float(value).is_integer()
    return bool(re.search(r"[.,](?!0*$|\d{3}$)\d+(e0)?$", value))


def _is_part(name: str, *kinds: str) -> bool:
    """Whether the name is that of a date's part, as 'MMWR week' is and 'cases per week' is not."""
    return any(names_a(k, name) and words_in(name) - _QUALIFIERS <= WORDS[k] for k in kinds)


def _is_label(table: Table, name: str, dates_repeat: bool) -> bool:
    """Whether a column of numbers names or describes its rows instead of counting cases."""
    if _is_part(name, *_PARTS) or holds_written_dates(table, name):
        return True
    labels, words = WORDS["label"], words_in(name)
    qualifiers = {"group", "years", "months", "at", "in", "onset", "data"}
    is_named = words & labels and (words <= labels | qualifiers or words & {"id", "code", "fips"})
    if is_named and not re.search(r"age.*\d", name.lower()):  # age_0_14 holds counts
        return True
    unnamed = name.startswith("column ") or name == "#"
    values = _values(table, name) if dates_repeat or unnamed else []
    if len(values) < 3 or not all(value.isdecimal() and len(value) < 19 for value in values):
        return False
    steps = np.diff([int(value) for value in values])
    is_telling = len(values) >= 20 or bool(words & {"case", "no", "nr", "patient", "record"})
    numbered = is_telling and bool(np.all(steps > 0) and np.mean(steps == 1) >= 0.5)
    is_first = unnamed and name == table.columns[0]
    return is_first or (numbered and dates_repeat and table.cells[name].is_unique)


def _with_other_end(table: Table, name: str) -> list[str]:
    """The column with its partner, if the table has both ends of each period."""
    ends = _ENDS - {"first", "last"}
    stem = words_in(name) - ends
    alike = [c for c in table.columns if words_in(c) & ends and words_in(c) - ends == stem]
    pair = [[c for c in alike if names_a(kind, c)] for kind in ("start", "end")]
    is_pair = name in alike and all(len(side) == 1 for side in pair) and pair[0] != pair[1]
    if is_pair and all(holds_written_dates(table, side[0]) for side in pair):
        return [pair[0][0], pair[1][0]]
    return [name]


def _only(table: Table, role: str, found: Sequence[str], other_way: str = "") -> str:
    if len(found) > 1:
        fault = f"{table.name} has {len(found)} columns that could be the {role}"
        remedy = f"Choose one with {option(role, 'COL')}{other_way}."
        raise EpibayesError(f"{fault}: {some_names(found)}.\n{remedy}")
    return found[0]

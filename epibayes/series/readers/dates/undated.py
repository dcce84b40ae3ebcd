"""Cases that have no date: they cannot be counted, so the user must hear how many there are."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import WarningNote
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import is_rule
from epibayes.series.readers.layout.columns import holds_written_dates
from epibayes.series.readers.layout.tables import Table
from epibayes.spelling import option

WORTH_A_WARNING = 0.05  # of all cases


def is_remark(row: Sequence[str], is_amid: bool) -> bool:
    """Whether a line list's row without a date is a footnote or a rule, and not a case."""
    cells = [cell for cell in row if cell]
    if len(row) > 1 and is_rule(cells):
        return True
    if re.match(r"[#*]+ ?[^\W\d]{2}(?!/)", cells[0]) and not cells[0].isupper():
        return True
    is_wordy = len(re.findall(r"[^\W\d]{2,}", cells[0])) > 2
    if is_amid:
        return is_wordy and len(cells) == 1 < len(row)
    is_headed = re.match(r"(?i)(notes?|sources?)\b|[^\d:]+:", cells[0])
    return bool(is_headed) or (is_wordy and len(cells) <= max(1, len(row) / 2))


def about_undated(
    table: Table, dated: np.ndarray, rows: list[int], names: Sequence[str], count_name: str | None
) -> list[str]:
    """A note on the `rows` that have cases but no date, and a warning if they have many."""
    if not rows:
        return []
    if count_name and len(rows) > max(2, len(dated) / 5):
        raise EpibayesError(
            f"{table.place(table.cells.index[rows[0]])} and {len(rows) - 1} more have a count but "
            "no date.\nIf the date above is meant, fill it down; else delete those rows."
        )
    notes = [f"Left out as rows without a date: {table.some_rows(rows)}."]
    lost, kept = _cases(table, dated, rows, count_name)
    if not lost > 0 or lost < WORTH_A_WARNING * (lost + kept):
        return notes
    other = option("date", _fuller_column(table, rows, names) or "COL")
    warning = (
        f"{lost:,.0f} of {lost + kept:,.0f} cases ({lost / (lost + kept):.0%}) have no date under "
        f"{listed(map(repr, names))} and are left out, so the counts are too low. "
        f"Fill in their dates, or count by another column of dates with {other}."
    )
    return [*notes, WarningNote(warning, "undated cases")]


def _cases(
    table: Table, dated: np.ndarray, rows: list[int], count_name: str | None
) -> tuple[float, float]:
    """How many have no date, and how many have one."""
    if count_name is None:
        return len(rows), dated.sum()
    with suppress(EpibayesError):  # the decimal mark is asked for when the counts are read
        counts = read_numbers(list(table.cells[count_name]), table.sheet.separator, None)[0]
        known = counts[dated & (counts >= 0)]
        # A total or an average, under a label in any language.
        summaries = [known.sum(), known.mean()] if known.size else []
        lost = [n for n in counts[rows] if not any(abs(n - each) <= 0.5 for each in summaries)]
        return float(np.nansum(lost)), float(known.sum())
    return 0, 0


def _fuller_column(table: Table, rows: list[int], names: Sequence[str]) -> str | None:
    """Another column that dates most of these rows."""
    for name in table.columns:
        if name not in names and holds_written_dates(table, name):
            cells = table.cells[name].iloc[rows[:200]]
            if 2 * sum(bool(spelling_of(cell)) for cell in cells) > len(cells):
                return name
    return None

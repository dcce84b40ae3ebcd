"""check_table: the rows of a table that do not add up, and their repair."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, did_you_mean, warn
from epibayes.series.publishers.bundled import entry_of, published_settings
from epibayes.series.readers import options as opt
from epibayes.series.readers.column_equations import equations
from epibayes.series.readers.column_equations.equations import Identity
from epibayes.series.readers.column_equations.repair import DatedRows, in_repair_order
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.columns import dated_columns
from epibayes.series.readers.layout.tables import open_table
from epibayes.series.readers.options import Filters, Options, Texts, as_texts
from epibayes.series.wording import args, counted
from epibayes.spelling import option


@dataclass(frozen=True, eq=False, repr=False)
class TableCheck:
    """What `check_table` found. `row` is a row's number in the file; `date` is as written there.

    Attributes:
        table: the dated rows, with any repairs.
        breaks: row, date, identity, left and right, for each break that `table` still has.
        changes: row, date, column, reported and repaired, for each changed cell.
        notes: what was checked, and the result for each identity.
        warnings: the cells that could not be repaired.
    """

    table: pd.DataFrame
    breaks: pd.DataFrame
    changes: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n  ".join(self.notes)


def check_table(
    source: Source,
    identities: Texts = (),
    *,
    repair: bool = False,
    date: Texts = (),
    sheet: str | None = None,
    where: Filters | None = None,
    date_order: opt.DateOrder | None = None,
    weeks: opt.Weeks | None = None,
    encoding: str | None = None,
    decimal: opt.DecimalMark | None = None,
    na: Texts = (),
) -> TableCheck:
    """Find the rows that break identities such as 'active = isolation + ward'.

    Args:
        source: what `read_cases` takes, or the name of a bundled data set.
        identities: sums and differences of columns; previous(total) is a column one period
            earlier. A bundled data set brings its own.
        repair: recompute the first part of each broken sum, then the new counts of any running
            total that changed. A cell that would become negative is left, with a warning.
        date: as in `read_cases`.
        sheet: as in `read_cases`.
        where: as in `read_cases`.
        date_order: as in `read_cases`.
        weeks: as in `read_cases`.
        encoding: as in `read_cases`.
        decimal: as in `read_cases`.
        na: as in `read_cases`.

    Returns:
        The DataFrames `breaks`, `changes` and `table`, with `notes` and `warnings`.

    Raises:
        EpibayesError: if the table or an identity cannot be read, or repairs would undo each other.

    Examples:
        >>> import epibayes as eb
        >>> import pandas as pd
        >>> days = ["2020-06-01", "2020-06-02"]
        >>> table = pd.DataFrame({"date": days, "ill": [5, 9], "home": [4, 5], "ward": [1, 2]})
        >>> eb.check_table(table, "ill = home + ward", repair=True).changes
           row        date column  reported  repaired
        0    2  2020-06-02   home       5.0       7.0
    """
    given = dict(locals())
    entry = _bundled_entry(source)
    if not (texts := as_texts(identities) or entry.get("identities")):
        example = option("identities", equations.EXAMPLE)
        raise EpibayesError(f"There is nothing to check. Give one or more, as in {example}.")
    options = Options.among(given)
    with open_table(entry.get("path", source), given) as raw:
        if dated_columns(raw):
            fault = f"{raw.name} has a column for each date, but identities are between columns."
            raise EpibayesError(f"{fault}\nTranspose it, so that each date has a row.")
        parsed = list(dict.fromkeys(equations.parse_identity(text, raw) for text in texts))
        dated = DatedRows(raw, [name for identity in parsed for name in identity.columns], options)

    dated.notes += [_verdict(dated, identity) for identity in parsed]
    if repair:
        for identity in in_repair_order(parsed):
            dated.repair(identity)
        implied = _implied(dated, parsed)
        dated.notes += [f"Added {new.text!r}, since that total changed." for new in implied]
        for identity in implied:
            dated.repair(identity)
        parsed += implied
    for warning in dated.warnings[:20]:
        warn(warning)
    notes = [f"Checked {raw.name}: {counted(len(dated.rows), 'row')}.", *raw.sheet.notes]
    notes += [*dated.notes, f"Data: {entry['credit']}"] if entry else dated.notes
    broken = [row for identity in parsed for row in dated.breaks(identity)]
    breaks = _by_row(broken, "row date identity left right")
    changes = _by_row(dated.changes, "row date column reported repaired")
    return TableCheck(dated.to_frame(), breaks, changes, tuple(notes), tuple(dated.warnings))


def _bundled_entry(source: Source) -> dict:
    """The settings of the data set that `source` names, if any. A file wins over a name."""
    if not isinstance(source, str) or source == "-" or os.path.isfile(source):
        return {}
    if not (entry := entry_of(source)) and not os.path.exists(os.path.expanduser(source)):
        hint = did_you_mean(source, published_settings())
        fault = f"There is no file or data set {source!r}.{hint}"
        raise EpibayesError(f"{fault}\nGive the path of a file, or try suriname-reported.")
    return entry


def _verdict(dated: DatedRows, identity: Identity) -> str:
    gap = dated.sides(identity)[2]
    unchecked, broken = np.flatnonzero(np.isnan(gap)), int((np.abs(gap) > 0).sum())
    if len(unchecked) == len(gap):
        fault = f"No row of {dated.table.name} has every value that {identity.text!r} needs."
        remedy = "An empty cell is not zero: fill it in, or leave its column out."
        raise EpibayesError(f"{fault}\n{remedy}")
    checked = counted(len(gap) - len(unchecked), "row")
    verdict = f"breaks in {broken} of {checked}" if broken else f"holds in {checked}"
    some = ", ".join(dated.dates[unchecked[:3]]) + (", ..." if len(unchecked) > 3 else "")
    rest = f" Not checked, as a value is missing: {counted(len(unchecked), 'row')} ({some})."
    return f"{identity.text!r} {verdict}.{rest if some else ''}"


def _implied(dated: DatedRows, given: Sequence[Identity]) -> list[Identity]:
    """New counts follow a repaired total, where the names and the reported numbers pair them."""
    changed = {column for _, _, column, *_ in dated.changes}
    implied, warnings = [], dated.warnings
    for new, total in equations.new_and_total_pairs(dated.table.columns):
        if total not in changed or any({new, total} <= {*known.columns} for known in given):
            continue
        identity = equations.difference(new, total)
        stale = f"{total!r} changed, but {new!r} was not recomputed"
        remedy = f"To recompute it, add {option('identities', identity.text)}."
        if dated.before is None:
            warnings.append(f"{stale}, as dates repeat. Keep one series with {args('where')}.")
        elif any(new in known.columns for known in given):
            warnings.append(f"{stale}, as another identity uses it. {remedy}")
        elif not dated.grows_by(total, new):
            warnings.append(f"{stale}, as it does not look like that total's growth. {remedy}")
        else:
            implied.append(identity)
            unknown = np.isnan(dated.sides(identity)[2]) & ~np.isnan(dated.column(new))
            moved = np.abs(dated.column(total) - dated.reported[total]) > 0
            warnings += [
                f"{dated.where(at)}: {stale}, as there is no previous total. Check it by hand."
                for at in np.flatnonzero(unknown & moved)
            ]
    return implied


def _by_row(records: list[tuple], header: str) -> pd.DataFrame:
    return pd.DataFrame(sorted(records, key=lambda record: record[0]), columns=header.split())

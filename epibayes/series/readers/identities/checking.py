"""check_table: the rows of a table that do not add up, and their repair."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from warnings import warn

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, EpibayesWarning, did_you_mean
from epibayes.files import bundled
from epibayes.series.publishers.bundled import dataset_key, published_settings
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.identities.equations import (
    EXAMPLE,
    Identity,
    difference,
    parse_identity,
)
from epibayes.series.readers.identities.repair import (
    Ledger,
    in_repair_order,
    new_and_total_pairs,
    tidy,
)
from epibayes.series.readers.layout.columns import dated_columns
from epibayes.series.readers.layout.tables import Filters, open_table
from epibayes.series.readers.options import Options, as_texts


@dataclass(frozen=True, eq=False, repr=False)
class TableCheck:
    """What `check_table` found. `row` is a row's number in the file; `date` is as written there.

    Attributes:
        table: the dated rows, with any repairs.
        breaks: row, date, identity, left and right, for each break that `table` still has.
        changes: row, date, column, reported and repaired, for each changed cell.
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
    identities: str | Sequence[str] = (),
    *,
    repair: bool = False,
    date: str | Sequence[str] = (),
    sheet: str | None = None,
    where: Filters | None = None,
    date_order: str | None = None,
    weeks: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: str | Sequence[str] = (),
) -> TableCheck:
    """Find the rows that break identities such as 'active = isolation + ward'.

    The result has the DataFrames `breaks`, `changes` and `table`, and `notes` and `warnings`.

    Args:
        source: what `read_cases` takes, or the name of a bundled data set.
        identities: sums and differences of columns; previous(total) is a column one period
            earlier. A bundled data set brings its own.
        repair: recompute the first part of each broken sum, then the new counts of any running
            total that changed. A cell that would become negative is left, with a warning.

    The other options are those of `read_cases`.
    """
    source, own, credit = _find(source)
    texts = as_texts(identities) or own
    if not texts:
        raise EpibayesError(f"There is nothing to check. Give one or more --identity {EXAMPLE}.")
    options = Options(
        date=as_texts(date), date_order=date_order, weeks=weeks, decimal=decimal, na=as_texts(na)
    )
    with open_table(source, sheet=sheet, encoding=encoding, where=where, named=options.date) as raw:
        if dated_columns(raw):
            raise EpibayesError(
                f"{raw.name} has a column for each date, but identities are between columns.\n"
                "Transpose it, so that each date has a row."
            )
        parsed = list(dict.fromkeys(parse_identity(text, raw) for text in texts))
        ledger = Ledger(raw, [name for identity in parsed for name in identity.columns], options)

    notes = [f"Checked {raw.name}: {_count(len(ledger.rows), 'row')}.", *raw.sheet.notes]
    notes += [*ledger.notes, *(_verdict(ledger, identity) for identity in parsed)]
    changes: list[tuple] = []
    warnings: list[str] = []
    if repair:
        _repair(ledger, in_repair_order(parsed), changes, notes, warnings)
        implied = _implied(ledger, parsed, {column for _, _, column, *_ in changes}, warnings)
        notes += [f"Added {new.text!r}, since that total changed." for new in implied]
        _repair(ledger, implied, changes, notes, warnings)
        parsed += implied
    for warning in warnings[:20]:
        warn(warning, EpibayesWarning, stacklevel=2)
    return TableCheck(
        ledger.to_frame(),
        _by_row(_breaks(ledger, parsed), "row date identity left right"),
        _by_row(changes, "row date column reported repaired"),
        (*notes, *credit),
        tuple(warnings),
    )


def _find(source: Source) -> tuple[Source, tuple[str, ...], list[str]]:
    """The file, with a bundled data set's identities and credit. A file wins over a name."""
    if not isinstance(source, str) or source == "-" or os.path.isfile(source):
        return source, (), []
    every = published_settings()
    if entry := every.get(dataset_key(source)):
        own = tuple(entry.get("identities", ()))
        return bundled("data") / entry["file"], own, [f"Data: {entry['credit']}"]
    if not os.path.exists(os.path.expanduser(source)):
        raise EpibayesError(
            f"There is no file or data set {source!r}.{did_you_mean(source, every)}\n"
            "Give the path of a file, or try suriname-reported."
        )
    return source, (), []


def _verdict(ledger: Ledger, identity: Identity) -> str:
    gap = ledger.sides(identity)[2]
    unchecked, broken = np.flatnonzero(np.isnan(gap)), int((np.abs(gap) > 0).sum())
    if len(unchecked) == len(gap):
        raise EpibayesError(
            f"No row of {ledger.table.name} has every value that {identity.text!r} needs.\n"
            "An empty cell is not zero: fill it in, or leave its column out."
        )
    checked = _count(len(gap) - len(unchecked), "row")
    verdict = f"breaks in {broken} of {checked}" if broken else f"holds in {checked}"
    some = ", ".join(ledger.dates[unchecked[:3]]) + ", ..." * (len(unchecked) > 3)
    rest = f" Not checked, as a value is missing: {_count(len(unchecked), 'row')} ({some})."
    return f"{identity.text!r} {verdict}.{rest if some else ''}"


def _repair(
    ledger: Ledger,
    identities: Sequence[Identity],
    changes: list[tuple],
    notes: list[str],
    warnings: list[str],
) -> None:
    for identity in identities:
        changed, refused = ledger.repair(identity)
        notes.append(f"Recomputed {_count(len(changed), 'cell')} of {identity.adjusted.column!r}.")
        changes += changed
        warnings += refused


def _implied(
    ledger: Ledger, given: Sequence[Identity], changed: set[str], warnings: list[str]
) -> list[Identity]:
    """New counts follow a repaired total, where the names and the reported numbers pair them."""
    implied = []
    for new, total in new_and_total_pairs(ledger.table.columns):
        if total not in changed or any({new, total} <= {*known.columns} for known in given):
            continue
        identity = difference(new, total)
        stale = f"{total!r} changed, but {new!r} was not recomputed"
        remedy = f"To recompute it, add --identity {identity.text!r}."
        if ledger.before is None:
            warnings.append(f"{stale}, as dates repeat. Repair one series at a time with --where.")
        elif any(new in known.columns for known in given):
            warnings.append(f"{stale}, as another identity uses it. {remedy}")
        elif not ledger.grows_by(total, new):
            warnings.append(f"{stale}, as it does not look like that total's growth. {remedy}")
        else:
            implied.append(identity)
            unknown = np.isnan(ledger.sides(identity)[2]) & ~np.isnan(ledger.column(new))
            moved = np.abs(ledger.column(total) - ledger.reported[total]) > 0
            warnings += [
                f"{ledger.where(at)}: {stale}, as there is no previous total. Check it by hand."
                for at in np.flatnonzero(unknown & moved)
            ]
    return implied


def _breaks(ledger: Ledger, identities: Sequence[Identity]) -> list[tuple]:
    found = []
    for identity in identities:
        left, right, gap = ledger.sides(identity)
        found += [
            (ledger.rows[at], ledger.dates[at], identity.text, tidy(left[at]), tidy(right[at]))
            for at in np.flatnonzero(np.abs(gap) > 0)
        ]
    return found


def _by_row(records: list[tuple], header: str) -> pd.DataFrame:
    return pd.DataFrame(sorted(records, key=lambda record: record[0]), columns=header.split())


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"

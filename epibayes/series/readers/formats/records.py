"""Formats whose columns have names of their own: DataFrames, JSON and Parquet."""

import json
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.series import limits
from epibayes.series.readers.formats.rows import NAME, OF_SHEET, NumberedRows, Sheet, as_text


def from_frame(frame: pd.DataFrame) -> Sheet:
    name = frame.attrs.get(NAME, "the table")
    if isinstance(frame.index, pd.PeriodIndex):
        ends = {"start": frame.index.start_time.date, "end": frame.index.end_time.date}
        frame = frame.reset_index(drop=True).assign(**ends)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        repeated = any(level in frame.columns for level in frame.index.names)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)

    def rows() -> NumberedRows:
        yield 0, [as_text(column) for column in frame.columns]
        for number, values in enumerate(frame.itertuples(index=False, name=None), start=1):
            yield number, ["" if value is pd.NA else as_text(value) for value in values]

    return Sheet(name, rows, starts_with_header=True, **frame.attrs.get(OF_SHEET, {}))


def from_parquet(name: str, file: IO[bytes], size: int) -> Sheet:
    import pyarrow as pa
    from pyarrow import compute, parquet

    def as_column(values: Any) -> list[str]:
        if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
            return [""] * len(values)
        coded = compute.dictionary_encode(values)
        texts = [as_text(value) for value in coded.dictionary.to_pylist()]
        return list(map([*texts, ""].__getitem__, coded.indices.fill_null(-1).to_pylist()))

    def rows() -> NumberedRows:
        try:
            stored = parquet.ParquetFile(file)
            described = stored.metadata
            groups = map(described.row_group, range(described.num_row_groups))
            limits.check_size(name, sum(group.total_byte_size for group in groups), packed=size)
            if described.num_rows > limits.ROWS:
                raise limits.too_large(name, f"{limits.ROWS:,} rows")
            yield 0, stored.schema_arrow.names
            number = 1
            for batch in stored.iter_batches(batch_size=10_000):
                by_row = map(list, zip(*map(as_column, batch.columns), strict=True))
                yield from enumerate(by_row, start=number)
                number += len(batch)
        except EpibayesError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            reason = str(error).splitlines()[0][:100]
            raise EpibayesError(f"{name} is damaged Parquet ({reason}).\nGet it again.") from None

    return Sheet(name, rows, starts_with_header=True)


def from_json(name: str, text: str) -> Sheet:
    """JSON or JSON Lines. Nested objects give columns such as `attributes.cases`."""
    try:
        documents = list(_documents(text))
        found = _find_records(documents[0]) if len(documents) == 1 else documents
        flat = [_flatten(record) if isinstance(record, dict) else record for record in found or []]
    except (ValueError, TypeError, RecursionError) as error:
        fault = f"{name} is not valid JSON: {error}."
        raise EpibayesError(f"{fault}\nCorrect it, or get it again.") from None
    if flat and all(isinstance(row, list) for row in flat):
        return Sheet(name, lambda: enumerate(([as_text(v) for v in row] for row in flat), start=1))
    if not flat or not all(isinstance(record, dict) for record in flat):
        remedy = 'Give a list of records, as in [{"date": "2022-03-01", "cases": 12}].'
        raise EpibayesError(f"Cannot find one table in {name}.\n{remedy}")
    columns = list(dict.fromkeys(key for record in flat for key in record))

    def rows() -> NumberedRows:
        yield 0, columns
        for number, record in enumerate(flat, start=1):
            yield number, [as_text(record.get(column)) for column in columns]

    return Sheet(name, rows, unit="record", starts_with_header=True)


def _documents(text: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(), 0
    while (position := json.decoder.WHITESPACE.match(text, position).end()) < len(text):  # type: ignore[attr-defined]
        document, position = decoder.raw_decode(text, position)
        yield document


def _find_records(document: Any) -> list[Any] | None:
    """The document's one table, in any of the layouts that pandas and web services use."""
    if isinstance(document, list):
        return document if document and isinstance(document[0], dict | list) else None
    if not isinstance(document, dict) or not document:
        return None
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        index = document.get("index") or range(len(document["data"]))
        named = (dict(zip(document["columns"], row, strict=True)) for row in document["data"])
        return [{"index": key} | row for key, row in zip(index, named, strict=True)]
    if all(key[:1].isdigit() for key in document):  # keyed by date or by row
        rows = {k: v if isinstance(v, dict) else {"count": v} for k, v in document.items()}
        return [{"index": key} | row for key, row in rows.items()]
    lists = {k: v for k, v in document.items() if isinstance(v, list) and not _find_records(v)}
    if len(lists) > 1 and len({len(values) for values in lists.values()}) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if all(isinstance(v, dict) and all(k[:1].isdigit() for k in v) for v in document.values()):
        keys = dict.fromkeys(key for column in document.values() for key in column)
        if len(keys) * len(document) > limits.KEPT_CELLS // 10:
            raise ValueError("its keys make far too large a table")
        return [{"index": key} | {k: v.get(key) for k, v in document.items()} for key in keys]

    inside = {key: found for key, value in document.items() if (found := _find_records(value))}
    usual = [key for key in inside if key.lower() in ("data", "records", "features", "results")]
    chosen = usual or list(inside)
    if len(chosen) == 1:
        return inside[chosen[0]]
    # Several tables, perhaps one for each region: a filter on `group` picks one.
    grouped = [(key, record) for key in chosen for record in inside[key]]
    return [{"group": key} | record for key, record in grouped if isinstance(record, dict)] or None


def _flatten(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat

"""From the regions' results to one table, and what to say of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from epibayes.batch.result import ASIDE, FAILED, OK, UNCONVERGED, Batch, Kind, file_stem
from epibayes.errors import EpibayesError, listed, warn
from epibayes.forecasting.result import Tables, stacked
from epibayes.series.cases import period_name
from epibayes.series.wording import first_few
from epibayes.spelling import option
from epibayes.tasks import Outcome

_MOST_NAMED, _MOST_LISTED = 5, 20
_PAST = {FAILED: "failed", UNCONVERGED: "did not converge"}


def gathered(
    kind: Kind, title: str, series: Mapping[str, Any], done: Outcome, root: Path | None
) -> Batch:
    if not done.results:
        raise EpibayesError(next(iter(done.failures.values())))
    rows, panels, parts = {}, {}, dict[str, Tables]()
    for name, cases in series.items():
        if (stem := file_stem(name)) in done.failures:
            rows[name] = {"status": FAILED, "reason": " ".join(done.failures[stem].split())}
            continue
        result = done.results[stem]
        is_saved = root and result["file"] and stem not in done.unsaved
        said = [text for text in result["warnings"] if text not in result["row"]["reason"]]
        rows[name] = result["row"] | {"population": cases.population, "warnings": "\n".join(said)}
        rows[name] |= {"from": str(cases.start[0]), "to": str(cases.end[-1])}
        rows[name]["periods"] = {"day": "days", "week": "weeks"}.get(period_name(cases), "other")
        rows[name]["file"] = f"{kind}/{stem}{result['file']}" if is_saved else ""
        panels[name] = result["panel"]
        for key, columns in result["tables"].items():
            parts.setdefault(key, {})[name] = pd.DataFrame(columns)

    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="region"))
    texts = [name for name in ("verdict", "best", *ASIDE) if name != "population" and name in table]
    table[texts] = table[texts].fillna("")
    last = [name for name in ASIDE[1:] if name in table]
    table = table[[*table.columns.drop(last), *last]]
    tables = {key: stacked(each, "region") for key, each in parts.items()}
    return Batch(kind, title, table, tables, done.reused, root, done.warnings, panels)


def warned(batch: Batch, done: Outcome) -> Batch:
    said = (*_troubles(batch.table, done), *_differences(batch.table), *batch.warnings)
    for warning in said:
        warn(warning, stacklevel=4)
    return replace(batch, warnings=said)


def _troubles(table: pd.DataFrame, done: Outcome) -> list[str]:
    bad = table[table["status"] != OK]
    said = [f"{name} {_PAST[row['status']]}: {row['reason']}" for name, row in bad.iterrows()]
    if len(said) > _MOST_NAMED + 1:
        rest = first_few([*bad.index[_MOST_NAMED:]], _MOST_LISTED)
        said[_MOST_NAMED:] = [f"Also not ok: {rest}. The table has each reason."]
    if full := [k for k in table.index if done.results.get(file_stem(k), {}).get("too_many_cases")]:
        said.append(
            f"There are more cases than the model has people for in {first_few(full, _MOST_LISTED)}"
            ". Noise in the counts could explain that; if not, R0 is far too high. Check "
            f"{option('populations', of='read_cases_by')}."
        )
    return said


def _differences(table: pd.DataFrame) -> Iterator[str]:
    for column, what in (("to", "end on different days"), ("periods", "differ in their periods")):
        values = table[column][table[column] != ""]
        usual = values.mode().iloc[-1]
        if len(odd := values[values != usual]):
            yield f"The series {what}: most have {usual}, but {odd.index[0]} has {odd.iloc[0]}."
    if twins := list(table.index[table.index.str.casefold().duplicated(keep=False)]):
        yield f"Names that differ only in case are separate regions: {listed(twins[:6])}."

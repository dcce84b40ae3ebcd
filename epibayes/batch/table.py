"""From the regions' results to one table, and what to say of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from epibayes.batch.result import ASIDE, FAILED, OK, UNCONVERGED, Batch, file_stem
from epibayes.errors import EpibayesError, listed, warn
from epibayes.inference.population_check import PERHAPS_NOISE
from epibayes.series.cases import CaseSeries, period_name
from epibayes.tasks import Outcome

ByRegion = Mapping[str, CaseSeries | EpibayesError]
_MOST_NAMED = 5
_PAST = {FAILED: "failed", UNCONVERGED: "did not converge"}


def gathered(
    title: str, series: ByRegion, done: Outcome, root: Path | None, subfolder: str
) -> Batch:
    rows, panels, parts = {}, {}, dict[str, dict[str, pd.DataFrame]]()
    for name, cases in series.items():
        if not isinstance(cases, CaseSeries) or (stem := file_stem(name)) in done.failures:
            reason = done.failures.get(file_stem(name), str(cases))
            rows[name] = {"status": FAILED, "reason": " ".join(reason.split())}
            continue
        result = done.results[stem]
        is_saved = root and result["file"] and stem not in done.unsaved
        file = f"{subfolder}/{stem}{result['file']}" if is_saved else ""
        said = "\n".join(text for text in result["warnings"] if text not in result["row"]["reason"])
        rows[name] = result["row"] | {
            "population": cases.population,
            "warnings": said,
            "file": file,
        }
        rows[name] |= {"from": str(cases.start[0]), "to": str(cases.end[-1])}
        rows[name]["periods"] = f"{period_name(cases)}s".replace("periods", "other")
        panels[name] = result["panel"]
        for kind, columns in result.get("tables", {}).items():
            parts.setdefault(kind, {})[name] = pd.DataFrame(columns)

    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="region"))
    texts = [name for name in ("verdict", "best", *ASIDE) if name != "population" and name in table]
    table[texts] = table[texts].fillna("")
    last = [name for name in ASIDE[1:] if name in table]
    return Batch(
        title=title,
        table=table[[*table.columns.drop(last), *last]],
        tables={
            kind: pd.concat(each, names=["region"]).reset_index(0).reset_index(drop=True)
            for kind, each in parts.items()
        },
        reused=done.reused,
        folder=root,
        warnings=done.warnings,
        panels=panels,
    )


def warned(batch: Batch) -> Batch:
    said = (*_troubles(batch.table), *_differences(batch.table), *batch.warnings)
    batch = replace(batch, warnings=said)
    for warning in batch.warnings:
        warn(warning, stacklevel=3)
    return batch


def _troubles(table: pd.DataFrame) -> list[str]:
    bad = table[table["status"] != OK]
    said = [f"{name} {_PAST[row['status']]}: {row['reason']}" for name, row in bad.iterrows()]
    if len(said) > _MOST_NAMED + 1:
        rest = listed(bad.index[_MOST_NAMED:][:20]) + " and more" * (len(said) > _MOST_NAMED + 20)
        said[_MOST_NAMED:] = [f"Also not ok: {rest}. The table has each reason."]
    texts = table.get("warnings", [""] * len(table))
    if len(full := table.index[[PERHAPS_NOISE in text for text in texts]]):
        said.append(
            f"There are more cases than the model has people for in {listed(full[:20])}"
            f"{' and more' if len(full) > 20 else ''}. {PERHAPS_NOISE} Check --populations."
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

"""A fit's tables, as rows of text."""

from typing import Any

import numpy as np
import pandas as pd

from epibayes.results.draws import INTERVAL, is_constant
from epibayes.results.fit import Fit
from epibayes.text import Rows, rounded

# The tables that are short enough to print; the rest have a row a day.
_SHOWN = {
    "phases": "By phase",
    "errors": "Absolute errors of the fitted values",
    "t_test": "The two methods' mean absolute errors, and Welch's t-test",
    "nowcast": "Nowcast of the counts that are still incomplete, with 95% intervals",
    "rolling_errors": "Absolute errors of the rolling predictions",
}
_HEADINGS = {"lower": "2.5%", "upper": "97.5%"}


def least_sd(value: float, draws: np.ndarray) -> float:
    """Near the sd, but not swayed by a long tail. A perfect fit still has readable digits."""
    sd = 0.0 if is_constant(draws) else min(draws.std(), np.ptp(np.quantile(draws, INTERVAL)) / 2)
    return sd and max(sd, 1e-6 * abs(value))


def summary_rows(fit: Fit) -> Rows:
    table = fit.summary()
    columns = [key for key in ("estimate", "mean", "sd", "lower", "upper") if key in table]
    sampled = bool(fit.mixing and not fit.exact)
    rows = [["parameter", *(_HEADINGS.get(key, key) for key in columns)]]
    rows[0] += ["R-hat", "bulk ESS", "tail ESS"] if sampled else []
    for name, row in table.iterrows():
        if name in fit.draws:
            sd = least_sd(row[columns[0]], fit.draws[name])
            rows.append([name, *(rounded(row[key], sd) for key in columns)])
        else:
            rows.append([name, *(_cell(row[key]) for key in columns)])
        if sampled:
            sizes = [rounded(row[key], sd=10) for key in ("ess_bulk", "ess_tail")]
            rows[-1] += [rounded(row["r_hat"], sd=0.05), *sizes]
    return rows


def sensitivity_rows(fit: Fit) -> Rows:
    rows = [["parameter", "to the priors", "to the data", "spread kept", "tension", "diagnosis"]]
    said = {"prior": "driven by the priors", "conflict": "moved by a conflict", "neither": "fine"}
    for name, *numbers, at_bound, diagnosis in fit.verdict.sensitivity.itertuples():
        note = "held by its prior's bound" if at_bound else said[diagnosis]
        rows.append([name, *("" if np.isnan(x) else f"{x:.2f}" for x in numbers), note])
    return rows if rows[1:] else []


def check_rows(fit: Fit) -> Rows:
    rows = [["check", "worst value", "rule", "result"]] if fit.checks else []
    said = {True: "passed", False: "FAILED"}
    return rows + [[c.name, f"{c.value:,.4g}", c.rule, said[c.passed]] for c in fit.checks]


def shown_tables(fit: Fit) -> dict[str, Rows]:
    return {heading: _rows(fit.tables[k]) for k, heading in _SHOWN.items() if k in fit.tables}


def _rows(table: pd.DataFrame) -> Rows:
    body = [[_cell(v, key) for key, v in row.items()] for row in table.to_dict("records")]
    return [[str(column).replace("_", " ") for column in table], *body]


def _cell(value: Any, column: str = "") -> str:
    if column == "major_outbreak" and value > 0.99:
        return "> 0.99999" if value > 0.99999 else f"{value:.5f}"
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    if isinstance(value, float):
        return f"{value:,.0f}" if value.is_integer() else rounded(value, abs(value) / 100)
    return "n/a" if value is None else str(value)

"""A back-test in words and tables."""

import math

from epibayes.forecasting.backtesting.result import COVERED, Backtest
from epibayes.report.text.fit import wrapped
from epibayes.series.wording import counted
from epibayes.text import Rows, html_summary, rounded, text_table

LEGEND = (
    "The weighted interval score (WIS) and the CRPS are in counts, and lower is better; relative "
    "is against the flat baseline. Bias runs from -1, always too low, to 1, always too high."
)


def as_text(backtest: Backtest) -> str:
    lead = wrapped(f"{title(backtest)}. {verdict(backtest)}")
    further = [f"{name}:\n{text_table(rows)}" for name, rows in stream_tables(backtest).items()]
    return "\n\n".join([lead, text_table(score_rows(backtest)), *further, wrapped(LEGEND)])


def as_html(backtest: Backtest) -> str:
    lead = f"{title(backtest)}. {verdict(backtest)} {LEGEND}"
    return html_summary(lead, score_rows(backtest), backtest.warnings, stream_tables(backtest))


def title(backtest: Backtest) -> str:
    made_by = "the default forecast" if backtest.model == "default" else backtest.model
    return f"Back-test of {made_by} on {backtest.stream or backtest.cases.name}"


def verdict(backtest: Backtest) -> str:
    origins, total = backtest.scores["origin"], backtest.summary().loc["all"]
    relative, held, lead = (
        total["relative_wis"],
        total["coverage_90"],
        f"For {backtest.stream}, over",
    )
    score = "cannot be set against" if math.isnan(relative) else f"is {relative:.2f} times"
    said = (
        f"{lead if backtest.stream else 'Over'} {counted(origins.nunique(), 'origin')}, "
        f"{origins.min():%Y-%m-%d} to {origins.max():%Y-%m-%d}, the weighted interval score "
        f"{score} that of a flat baseline, and the 90% bands held {held:.0%} of the counts."
    )
    return " ".join([said, *map(verdict, backtest.streams.values())])


def stream_tables(backtest: Backtest) -> dict[str, Rows]:
    return {f"Scores of {name}": score_rows(each) for name, each in backtest.streams.items()}


def score_rows(backtest: Backtest) -> Rows:
    header = ["horizon", "n", "WIS", "relative", "CRPS", "relative"]
    rows = [[*header, *(f"in {size}%" for size in COVERED), "bias"]]
    for horizon, row in backtest.summary().iterrows():
        cells = [str(horizon), f"{row['forecasts']:.0f}"]
        for name in ("wis", "crps"):
            cells += [rounded(row[name]), f"{row[f'relative_{name}']:.2f}".replace("nan", "n/a")]
        cells += [f"{row[f'coverage_{size}']:.0%}" for size in COVERED]
        rows.append([*cells, f"{row['bias']:+z.2f}"])
    return rows

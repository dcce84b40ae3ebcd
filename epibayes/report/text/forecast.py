"""A forecast in words and tables, for a terminal, a notebook or the report."""

from collections.abc import Mapping

from epibayes.forecasting.periods import unit_of
from epibayes.forecasting.result import Forecast
from epibayes.forecasting.scenarios import NO_CHANGE
from epibayes.report.text.fit import wrapped
from epibayes.series.cases import DAY
from epibayes.series.wording import counted
from epibayes.text import Rows, html_summary, text_table

# Of each trend that has no peak: in a table, and in a sentence.
_TRENDS = {
    "rising": ("still rising", "Counts are expected to rise, and any peak may come later"),
    "falling": ("no peak ahead", "Counts are expected to fall, with no peak ahead"),
    "returns": ("falls, then rises", "Counts are expected to fall, and then to rise again"),
    "level": ("no clear peak", "The forecast shows no clear rise, fall or peak"),
}


def as_text(forecast: Forecast) -> str:
    parts = [wrapped(_headline(forecast)), text_table(band_rows(forecast))]
    tables = scenario_tables(forecast) | stream_tables(forecast)
    return "\n\n".join(parts + [f"{name}:\n{text_table(rows)}" for name, rows in tables.items()])


def as_html(forecast: Forecast) -> str:
    tables = scenario_tables(forecast) | stream_tables(forecast)
    return html_summary(_headline(forecast), band_rows(forecast), forecast.warnings, tables)


def _headline(forecast: Forecast) -> str:
    fit = forecast.fit
    verdict = [f"Verdict on the fit: {fit.verdict.text}"] if fit and fit.converged else []
    return " ".join([f"{title(forecast)}.", *findings(forecast), *verdict])


def title(forecast: Forecast) -> str:
    ahead = counted(len(forecast.end), unit_of(forecast.start, forecast.end))
    by = f", by {forecast.model}" if forecast.fit else ""
    return f"Forecast of {forecast.stream or forecast.cases.name}, {ahead} ahead{by}"


def findings(forecast: Forecast) -> list[str]:
    said = [] if forecast.converged else ["The fit did not converge, so do not rely on this."]
    said.append(_expectation(forecast))
    if len(forecast.end) > 1 and forecast.peak()["size"]["median"]:
        said.append(_outlook(forecast))
    if (threshold := forecast.threshold) is not None:
        chance = percent(forecast.probability_above(threshold))
        said.append(f"The chance that any count ahead is above {threshold:,.10g} is {chance}.")
    said += [_effect(forecast, name) for name in forecast.scenarios]
    return said + [_expectation(each) for each in forecast.streams.values()]


def _expectation(forecast: Forecast) -> str:
    last, end = forecast.summary().iloc[-1], forecast.end[-1]
    is_new = forecast.cases.observe == "incidence"
    when = f"{_when(forecast, end) if is_new else f'on {end}'} (95% interval {_span(last)})"
    if forecast.stream:
        return f"For {forecast.stream}, expect {_count(last['median'])} {when}."
    return f"Expect {_count(last['median'])} {'new cases' if is_new else 'cases'} {when}."


def _when(forecast: Forecast, end: object) -> str:
    unit = unit_of(forecast.start, forecast.end)
    return f"on {end}" if unit == "day" else f"in the {unit} to {end}"


def _outlook(forecast: Forecast) -> str:
    peak, is_long = forecast.peak(), forecast.start[0] - forecast.cases.start[0] > 365 * DAY
    day, size, chance = peak["date"], peak["size"], percent(peak["probability_record"])
    record = f"{peak['record']:,.0f}, the highest {'of the past year' if is_long else 'so far'}"
    if peak["trend"] in _TRENDS:
        return f"{_TRENDS[peak['trend']][1]}. The chance that a count tops {record}, is {chance}."
    said = f"The highest count ahead is {size['median']:,.0f} ({_span(size)}), "
    said += _when(forecast, day["median"])
    if day["lower"] != day["upper"]:
        said += f" ({day['lower']} to {day['upper']})"
    said += f"; the chance that it tops {record}, is {chance}."
    if peak["probability_last"] > max(0.25, 1.2 / len(forecast.end)):
        said += " Counts may still be rising at the end, so the peak may come later."
    return said


def _effect(forecast: Forecast, name: str) -> str:
    row = forecast.averted[forecast.averted["scenario"] == name].iloc[0]
    if row["median"] >= 0:
        return f"{name} averts {_count(row['median'])} {row['quantity']} ({_span(row)})."
    added = {"lower": -row["upper"], "upper": -row["lower"]}
    return f"{name} adds {_count(-row['median'])} {row['quantity']} ({_span(added)})."


def stream_tables(forecast: Forecast) -> dict[str, Rows]:
    return {f"Forecast of {name}": band_rows(each) for name, each in forecast.streams.items()}


def band_rows(forecast: Forecast) -> Rows:
    unit, threshold = unit_of(forecast.start, forecast.end), forecast.threshold
    rows = [["day" if unit == "day" else f"{unit} to", "median", "50% band", "95% band"]]
    rows[0] += [] if threshold is None else [f"above {threshold:,.10g}"]
    for end, row in zip(forecast.end, forecast.summary().to_dict("records"), strict=True):
        rows.append([str(end), _count(row["median"]), _span(row, "_50"), _span(row)])
        rows[-1] += [] if threshold is None else [percent(row["probability_above"])]
    return rows


def scenario_tables(forecast: Forecast) -> dict[str, Rows]:
    if not forecast.scenarios:
        return {}
    threshold = forecast.threshold
    peaks = [["scenario", "highest count", "95% interval", "date"]]
    peaks[0] += [] if threshold is None else [f"above {threshold:,.10g}"]
    for name, each in {NO_CHANGE: forecast, **forecast.scenarios}.items():
        peak = each.peak()
        day = _TRENDS[peak["trend"]][0] if peak["trend"] in _TRENDS else str(peak["date"]["median"])
        peaks.append([name, _count(peak["size"]["median"]), _span(peak["size"]), day])
        peaks[-1] += [] if threshold is None else [percent(each.probability_above(threshold))]
    averted = [["scenario", "of", "up to", "median", "95% interval"]] + [
        [row["scenario"], row["quantity"], str(each.end[-1]), _count(row["median"]), _span(row)]
        for each in [forecast, *forecast.streams.values()]
        for row in each.averted.to_dict("records")
    ]
    return {"Scenarios": peaks, "Averted": averted}


def percent(chance: float) -> str:
    """A few thousand draws cannot show that something is certain."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def _count(value: float) -> str:
    return f"{round(value):,}"


def _span(row: Mapping[str, float], suffix: str = "") -> str:
    return f"{_count(row['lower' + suffix])} to {_count(row['upper' + suffix])}"

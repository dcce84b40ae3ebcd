"""A forecast in words and tables, for a terminal, a notebook or the report."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from epibayes.forecasting.periods import unit_of
from epibayes.text import Rows, html_summary, text_table

if TYPE_CHECKING:
    from epibayes.forecasting.result import Forecast

PEAKS, RETURNS, RISING, FALLING, LEVEL = "peaks", "returns", "rising", "falling", "level"


def as_text(forecast: "Forecast") -> str:
    parts = [textwrap.fill(_headline(forecast), 88), text_table(band_rows(forecast))]
    parts += [f"{name}:\n{text_table(rows)}" for name, rows in scenario_tables(forecast).items()]
    return "\n\n".join(parts)


def as_html(forecast: "Forecast") -> str:
    lead, rows = _headline(forecast), band_rows(forecast)
    return html_summary(lead, rows, forecast.warnings, scenario_tables(forecast))


def _headline(forecast: "Forecast") -> str:
    fit = forecast.fit
    verdict = [f"Verdict on the fit: {fit.verdict.text}"] if fit and fit.converged else []
    return " ".join([f"{title(forecast)}.", *findings(forecast), *verdict])


def title(forecast: "Forecast") -> str:
    periods, unit = len(forecast.end), unit_of(forecast.start, forecast.end)
    by = f", by {forecast.model}" if forecast.fit else ""
    return f"Forecast of {forecast.cases.name}, {periods} {unit}{'s' * (periods > 1)} ahead{by}"


def findings(forecast: "Forecast") -> list[str]:
    unit, last = unit_of(forecast.start, forecast.end), forecast.summary().iloc[-1]
    peak, end = forecast.peak(), forecast.end[-1]
    when = f"on {end}" if unit == "day" else f"in the {unit} to {end}"
    what = f"new cases {when}" if forecast.cases.observe == "incidence" else f"cases on {end}"
    said = ["The fit did not converge, so do not rely on this."] * (not forecast.converged)
    said.append(f"Expect {last['median']:,.0f} {what} (95% interval {_span(last)}).")
    if len(forecast.end) > 1 and peak["size"]["median"]:
        said.append(_outlook(forecast, peak, unit))
    if (threshold := forecast.threshold) is not None:
        chance = percent(forecast.probability_above(threshold))
        said.append(f"The chance that any count ahead is above {threshold:,.10g} is {chance}.")
    return said + [_effect(forecast, name) for name in forecast.scenarios]


def _outlook(forecast: "Forecast", peak: Mapping[str, Any], unit: str) -> str:
    day, days = peak["date"], (forecast.start[0] - forecast.cases.start[0]).astype(int)
    record = f"{peak['record']:,.0f}, the highest {'of the past year' if days > 365 else 'so far'}"
    chance = percent(peak["probability_record"])
    if peak["trend"] != PEAKS:
        course = {
            RISING: "Counts are expected to rise, and any peak may come later",
            FALLING: "Counts are expected to fall, with no peak ahead",
            RETURNS: "Counts are expected to fall, and then to rise again",
            LEVEL: "The forecast shows no clear rise, fall or peak",
        }[peak["trend"]]
        return f"{course}. The chance that a count tops {record}, is {chance}."
    when = f"{'on' if unit == 'day' else f'in the {unit} to'} {day['median']}"
    if day["lower"] != day["upper"]:
        when += f" ({day['lower']} to {day['upper']})"
    said = (
        f"The highest count ahead is {peak['size']['median']:,.0f} ({_span(peak['size'])}), "
        f"{when}; the chance that it tops {record}, is {chance}."
    )
    if peak["probability_last"] > max(0.25, 1.2 / len(forecast.end)):
        said += " Counts may still be rising at the end, so the peak may come later."
    return said


def _effect(forecast: "Forecast", name: str) -> str:
    row = forecast.averted[forecast.averted["scenario"] == name].iloc[0]
    if row["median"] >= 0:
        return f"{name} averts {_count(row['median'])} {row['quantity']} ({_span(row)})."
    added = {"lower": -row["upper"], "upper": -row["lower"]}
    return f"{name} adds {_count(-row['median'])} {row['quantity']} ({_span(added)})."


def band_rows(forecast: "Forecast") -> Rows:
    unit, threshold = unit_of(forecast.start, forecast.end), forecast.threshold
    rows = [["day" if unit == "day" else f"{unit} to", "median", "50% band", "95% band"]]
    rows[0] += [] if threshold is None else [f"above {threshold:,.10g}"]
    for end, row in zip(forecast.end, forecast.summary().to_dict("records"), strict=True):
        rows.append([str(end), _count(row["median"]), _span(row, "_50"), _span(row)])
        rows[-1] += [] if threshold is None else [percent(row["probability_above"])]
    return rows


def scenario_tables(forecast: "Forecast") -> dict[str, Rows]:
    if not forecast.scenarios:
        return {}
    threshold = forecast.threshold
    peaks = [["scenario", "highest count", "95% interval", "date"]]
    peaks[0] += [] if threshold is None else [f"above {threshold:,.10g}"]
    for name, each in {"no change": forecast, **forecast.scenarios}.items():
        peak = each.peak()
        when = {FALLING: "no peak ahead", LEVEL: "no clear peak", RISING: "still rising"}
        when[RETURNS] = "falls, then rises"
        day = when.get(peak["trend"], str(peak["date"]["median"]))
        peaks.append([name, _count(peak["size"]["median"]), _span(peak["size"]), day])
        peaks[-1] += [] if threshold is None else [percent(each.probability_above(threshold))]
    averted = [["scenario", "of", "median", "95% interval"]] + [
        [row["scenario"], row["quantity"], _count(row["median"]), _span(row)]
        for row in forecast.averted.to_dict("records")
    ]
    return {"Scenarios": peaks, f"Averted up to {forecast.end[-1]}": averted}


def percent(chance: float) -> str:
    """A few thousand draws cannot show that something is certain."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def _count(value: float) -> str:
    return f"{round(value):,}"


def _span(row: Mapping[str, float], suffix: str = "") -> str:
    return f"{_count(row['lower' + suffix])} to {_count(row['upper' + suffix])}"

"""epibayes forecast."""

from dataclasses import replace
from functools import partial
from typing import Any

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import OUTPUT
from epibayes.cli.options.data import DATA, SERIES, is_saved_fit, load_cases
from epibayes.cli.options.declaring import choice, names_in, option, refuse
from epibayes.cli.options.fitting import FORECASTING, NEEDS_MODEL, NUTS, model_settings
from epibayes.cli.options.hub_location import codes_by_region, load_with_location, name_warnings
from epibayes.cli.options.regions import BY_REGION, batch_settings, is_batch
from epibayes.cli.output import fits, printing
from epibayes.cli.output.batches import batch_folder, in_layout, show_batch
from epibayes.cli.output.folder import REPORT, Content, Folder

_OF_HUB = ("location", "target", "reference_date")
_OWN = {
    "Forecast": [
        option("--threshold", "COUNT", "Give the probability of passing this.", type=float),
        option("--scenario scenarios", "CHANGE", "As in 'R0=-30%@2022-05-20'.", multiple=True),
        choice("--format layout", "text csv hub", "hub is the hubverse's layout.", default="text"),
    ],
    "With --format hub": [
        option("--location", "TEXT", "By default DATA's code, or as in --where."),
        option("--target", "TEXT", "By default as in 'wk inc cases'."),
        option("--reference-date", "DATE", "The end of horizon 0; by default, the next period's."),
    ],
}
_COMMON = "ahead model population count where out as_json"


@command(_OWN, FORECASTING, NUTS, DATA, *SERIES, BY_REGION, OUTPUT, common=_COMMON)
def forecast(as_json: bool, layout: str, **options: Any) -> int:
    """Forecast the periods after DATA, which may be a saved fit.nc.

    With --out, writes forecast.csv and report.html; also fit.nc after fitting a model, averted.csv
    with scenarios, and hub.csv with --format hub. Further streams are in forecast_streams.csv and
    averted_streams.csv.

    \b
    Examples:
      epibayes forecast delft --ahead 14
      epibayes forecast results/fit.nc --ahead 28 --scenario 'beta=-30%' --threshold 100
      epibayes forecast target.csv --count value --by location --format hub
    """
    from epibayes.forecasting.hub import check_hub
    from epibayes.forecasting.result import forecast_tables
    from epibayes.series.quality import data_warnings

    if as_json:
        refuse(["layout"], "with --json. Keep one.")
    if layout == "hub":
        refuse(["scenarios", "threshold"], "with --format hub, which has only quantiles.")
    else:
        refuse(_OF_HUB, "without --format hub.")

    asked = {name: options[name] for name in ("ahead", "threshold", "scenarios", "seed")}
    kinds = ["forecast", "averted"] if options["scenarios"] else ["forecast"]
    is_saved = is_saved_fit(options["data"])
    kinds += [f"{name}_streams" for name in kinds if options["streams"] or is_saved]
    kinds += ["hub"] if layout == "hub" else []
    if is_batch(options):
        refuse(["location"], "with --by, whose column gives each location.")
        folder = batch_folder(options["out"], "forecasts", kinds)
        settings = batch_settings(options) | model_settings(options)
        return show_batch(_each(asked | settings, layout, options), folder, as_json, layout)
    names = [*(f"{name}.csv" for name in kinds), REPORT]
    names += ["fit.nc"] if options["model"] and not is_saved else []
    folder = Folder(options["out"], names) if options["out"] else None
    naming = {name: options[name] for name in _OF_HUB}
    source: eb.CaseSeries | eb.Fit
    if is_saved:
        stray = [*names_in(*SERIES), *NEEDS_MODEL, "model"]
        refuse(stray, "with a saved fit.\nLeave that out, or forecast from the data.")
        source = eb.load(options["data"])
    elif layout == "hub":
        source, naming["location"] = load_with_location(options)
    else:
        source = load_cases(options)
    fitting, of_data = model_settings(options), []
    if isinstance(source, eb.CaseSeries):
        printing.describe(source)
        of_data = [] if fitting else data_warnings(source)  # a fit repeats them
        printing.tell("Warning", of_data)
    if layout == "hub":
        check_hub(source.cases if isinstance(source, eb.Fit) else source, asked["ahead"], naming)
    result = eb.forecast(source, **asked | fitting)

    tables, said = forecast_tables(result), list(result.warnings)
    if layout == "hub":
        tables["hub"] = result.to_hub(**naming)
        said += name_warnings(options, {*tables["hub"]["location"]})
    files: dict[str, Content] = {"fit.nc": result.fit.save} if fitting and result.fit else {}
    files |= printing.result_files(result, tables)
    as_text, warned = partial(in_layout, result, tables, layout), [*of_data, *said]
    shown = partial(_as_dict, result, warned) if as_json else as_text
    return printing.deliver(folder, files, shown, said, is_trusted=result.converged)


def _each(asked: dict[str, Any], layout: str, options: dict[str, Any]) -> "eb.Batch":
    if layout != "hub":
        return eb.forecast_each(**asked)
    codes = codes_by_region(options)
    batch = eb.forecast_each(**asked, hub={name: options[name] for name in _OF_HUB[1:]})
    hub = batch.tables["hub"]
    hub["location"] = [codes.get(region, region) for region in hub["region"]]
    return replace(batch, warnings=(*batch.warnings, *name_warnings(options, {*hub["location"]})))


def _outcome(result: "eb.Forecast") -> dict[str, Any]:
    peak, threshold = result.peak(), result.threshold
    return {
        "periods": printing.as_records(result.summary()),
        "peak": {**peak} | {"date": {key: str(day) for key, day in peak["date"].items()}},
        "probability_above": None if threshold is None else result.probability_above(threshold),
    }


def _with_scenarios(result: "eb.Forecast") -> dict[str, Any]:
    def averted(name: str) -> dict[str, Any]:
        rows = result.averted[result.averted["scenario"] == name].drop(columns="scenario")
        return rows.set_index("quantity").to_dict(orient="index")

    each = [{"name": k, "averted": averted(k), **_outcome(v)} for k, v in result.scenarios.items()]
    return _outcome(result) | {"scenarios": each}


def _as_dict(result: "eb.Forecast", warnings: list[str]) -> dict[str, Any]:
    told = {key: getattr(result, key) for key in ("model", "seed", "converged", "threshold")}
    told["verdict"] = result.fit and fits.verdict_as_dict(result.fit)
    told["streams"] = {name: _with_scenarios(each) for name, each in result.streams.items()}
    return told | {"warnings": list(dict.fromkeys(warnings))} | _with_scenarios(result)

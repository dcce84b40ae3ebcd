"""Kaswan and others (2020): least squares on India's first months, and the SIS curve fit."""

from pathlib import Path

import numpy as np

import epibayes as eb
from studies.findings import Findings, Row
from studies.national import totals

COLUMNS = ("beta", "gamma", "objective", "R0", "major_outbreak", "final_size")
PUBLISHED = {
    "whole": "0.22454 0.14943 12,584.09 1.5026 0.99996 79,785,783",
    "before the lockdown": "0.15832 0.00947 12.6782 16.718 1 135,358,634",
    "lockdown": "0.15798 0.079575 3,296.02 1.9853 1 108,218,837",
    "after the lockdown": "0.089125 0.060028 1,778.90 1.4847 1 77,715,368",
}
LIMIT = (
    "The report gives the number removed when its simulation stops, by a solver with a tolerance "
    "of 0.1%. Ours is the limit, and counts those removed before the phase."
)
SIS = {"beta": 2.857e-7, "gamma": 0.02011, "mu": 0.00137363}
CHILDREN, CARRIERS = 150_000, 5000


def reproduce(folder: Path | None) -> Findings:
    window = {"start": "2020-03-04", "end": "2020-07-10", "population": 136_641_750}
    states = totals(folder, "India", ["confirmed", "recovered", "deaths"], **window)
    whole, phased = (
        eb.fit("sir", states, method="least-squares", objective="norms", changes=changes)
        for changes in ([], ["2020-03-25", "2020-05-31"])
    )
    found = [whole.estimates | whole.tables["phases"].iloc[0].to_dict()]
    found[0]["objective"] = whole.objective
    for phase in phased.tables["phases"].to_dict("records"):
        found.append(phase | {k: phased.estimates[f"{k}[{phase['phase']}]"] for k in COLUMNS[:2]})
    rows = [
        Row(f"{span}: {name.replace('_', ' ')}", text, ours[name], LIMIT * (name == "final_size"))
        for (span, published), ours in zip(PUBLISHED.items(), found, strict=True)
        for name, text in zip(COLUMNS, published.split(), strict=True)
    ]
    sis = _sis_fit()
    removal = sis.estimates["gamma"] + sis.estimates["mu"]
    rows.append(Row("SIS: transmission per pair", "2.857e-7", sis.estimates["beta"] / CHILDREN))
    rows.append(Row("SIS: gamma + mu", "0.021484", removal))
    return Findings(
        "Least squares with the report's objective, from 4 March to 10 July 2020. Its "
        "pneumococcus data were never published, so the SIS rows refit the curve of its constants.",
        rows,
        {"Each phase, fitted from its own first row.": eb.plot(phased, "compartments")},
        [
            "The report's population, used here, is a tenth of India's.",
            *(f"Over the whole span: {text}" for text in whole.warnings if "lower still" in text),
            *(f"Of the SIS fit: {text}" for text in sis.warnings if "apart" in text),
        ],
    )


def _sis_fit() -> eb.Fit:
    days, rates = np.arange(1, 366), SIS | {"beta": SIS["beta"] * CHILDREN}
    ill = eb.sis_prevalence(days, **rates, population=CHILDREN, initial=CARRIERS).round()
    dates = np.datetime64("2020-01-01") + days
    about = {"population": CHILDREN, "observe": "prevalence", "initial": {"I": CARRIERS}}
    cases = eb.CaseSeries(dates, dates, ill, **about)
    return eb.fit("sis+births", cases, method="least-squares", draws=50)

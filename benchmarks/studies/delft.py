"""Bergen (2022): SIR against SIRS on the Delft wave."""

import epibayes as eb
from studies.findings import Findings, Row

PUBLISHED = {
    "sir": {"beta": "1.35", "gamma": "1.28", "phi_inv": "0.14", "RMSE": "53.9"},
    "sirs": {"beta": "1.70", "gamma": "1.60", "xi": "0.012", "phi_inv": "0.07"}
    | {"R0": "1.067", "RMSE": "42.8"},
}
COUNTS = (
    "Our counts are differences of RIVM's running total, and so include its corrections: "
    "18 March is 367, against 286 in the thesis."
)


def reproduce() -> Findings:
    cases, rows = eb.dataset("delft"), []
    comparison = eb.compare([eb.fit(model, cases) for model in PUBLISHED])
    for model, published in PUBLISHED.items():
        fit = comparison.fits[model]
        ours = fit.summary()["mean"].to_dict() | {"RMSE": fit.rmse}
        rows += [Row(f"{model.upper()} {k}", v, ours[k], COUNTS) for k, v in published.items()]
    sirs, sir = (eb.evidence(comparison.fits[model]).log_evidence for model in ("sirs", "sir"))
    rows.append(Row("log Bayes factor, SIRS over SIR", "16.52", sirs - sir, COUNTS))
    return Findings(
        "Posterior means by nuts, from 25 February to 12 May 2022, with the thesis's priors.",
        rows,
        {"The counts, each model's mean, and its predictive bands.": eb.plot(comparison)},
        ["The thesis reads new daily cases as the number infectious, and so do we here."],
    )

"""Sreenath, Johnston and Kwon (2022): daily Poisson moves in five periods."""

from pathlib import Path

import epibayes as eb
from studies.findings import Findings, Row
from studies.national import totals

PUBLISHED = {
    f"beta[{k}]": v for k, v in enumerate(["0.234", "0.229", "0.269", "0.251", "0.253"], 1)
}
PUBLISHED |= {"gamma": "0.212"}
CHANGES = ["2020-10-19", "2021-05-23", "2021-07-13", "2021-11-01"]
PRIORS = {"beta": "gamma(2, 5)", "gamma": "gamma(20, 95)"}
EXACT = (
    "The paper's Metropolis-Hastings chain barely moved from its start, and its vintage of the "
    "data is gone. The model is conjugate, so ours is the exact posterior."
)
AHEAD = "It follows from the rates above. The paper counts 285,621 cases on those days."


def reproduce(folder: Path | None) -> Findings:
    states = totals(folder, "US", ["confirmed"], end="2022-04-09", population=332_915_074)
    fit = eb.fit("sir", states, method="poisson", changes=CHANGES, priors=PRIORS, ahead=9)
    means, projection = fit.summary()["mean"], fit.tables["projection"]
    rows = [Row(name, text, means[name], EXACT) for name, text in PUBLISHED.items()]
    coming = projection.loc[projection["series"] == "new cases", "mean"].sum()
    rows.append(Row("new cases, 10 to 18 April 2022", "285,136", coming, AHEAD))
    return Findings(
        "Posterior means by the poisson method, up to 9 April 2022, with the paper's priors.",
        rows,
        {"New cases, and those expected from the state at the start of the day.": eb.plot(fit)},
        [fit.remarks[0], *(text for text in fit.warnings if "left out" not in text)],
    )

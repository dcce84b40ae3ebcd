"""Pieka (2021): a Markov chain against difference equations, in Suriname."""

import epibayes as eb
from studies.findings import Findings, Row

U = {
    30: "0.000129",
    14: "0.000146 0.000121 0.000068",
    7: "0.000133 0.000159 0.000148 0.000094 0.000068",
}
V = {30: "0.08225", 14: "0.08310 0.08077 0.08661", 7: "0.08766 0.07854 0.08851 0.07303 0.08661"}
ERRORS = {
    "markov": {30: "79 55 61", 14: "39 40 37", 7: "23 33 22"},
    "difference": {30: "317 135 188", 14: "34 39 36", 7: "26 39 22"},
}
P = {30: "2.844e-6 1.02e-7 4.43e-5", 14: "0.008133 0.1517 0.3607", 7: "0.2835 0.59 0.7699"}
SAME_DAY = "The thesis divides by the same day's S and I; its own formula has the day before's."
DAY_ZERO = "The thesis also averages over day 0, whose error is zero, and uses rounded rates."
OTHER_ERRORS = "The test is of other errors: see the rows above. Ours is Welch's, two-sided."


def reproduce() -> Findings:
    states, rows = eb.read_states("suriname", quiet=True), []
    for window in U:
        fits = {k: eb.fit("sir", states, method=k, window=window) for k in ERRORS}
        lead, tables = f"{window} days:", fits["markov"].tables
        for name, published in (("u", U), ("v", V)):
            pairs = zip(published[window].split(), tables["phases"][name], strict=True)
            rows += [Row(f"{lead} {name}[{k}]", *pair) for k, pair in enumerate(pairs, 1)]
        if window == 30:
            per_pair = fits["difference"].estimates["beta"] / states.population
            rows.append(Row(f"{lead} transmission per pair", "1.59e-7", per_pair, SAME_DAY))
        for method, fit in fits.items():
            reason = DAY_ZERO if method == "markov" else f"{SAME_DAY} {DAY_ZERO}"
            ours = fit.tables["errors"]["mean"]
            for name, *pair in zip("SIR", ERRORS[method][window].split(), ours, strict=True):
                rows.append(Row(f"{lead} mean error of {name}, {method}", *pair, reason))
        for name, *pair in zip("SIR", P[window].split(), tables["t_test"]["p"], strict=True):
            rows.append(Row(f"{lead} t-test's p for {name}", *pair, OTHER_ERRORS))

    september = eb.read_states("suriname", start="2020-08-24", end="2020-09-30", quiet=True)
    rolling = eb.fit("sir", september, method="markov")
    return Findings(
        "Averages over windows of 30, 14 and 7 days in August 2020, on the corrected table.",
        rows,
        {
            "The Markov chain, restarted each week.": eb.plot(fits["markov"], "compartments"),
            "September, predicted from the last 7 days every 5.": eb.plot(rolling, "rolling"),
        },
        ["The errors are autocorrelated, so all these p-values are too small."],
    )

"""What the priors imply, in words and a table."""

from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.errors import listed
from epibayes.model.parameters import label_of
from epibayes.model.time_varying import WALK_SD
from epibayes.report.text.fit import wrapped
from epibayes.series.cases import DAY
from epibayes.text import Rows, html_summary, rounded, text_table


def as_text(check: PriorPredictive) -> str:
    return f"{wrapped(headline(check))}\n\n{text_table(rows(check))}"


def as_html(check: PriorPredictive) -> str:
    return html_summary(headline(check), rows(check), check.warnings)


def headline(check: PriorPredictive) -> str:
    spans = {name: " to ".join(dict.fromkeys(ends)) for name, _, *ends in rows(check)[1:]}
    cases, start = check.cases, " at first" if WALK_SD in check.priors else ""
    further = [f"{spans[label_of('highest_count', s.name)]} in {s.name}" for s in check.streams[1:]]
    said = [
        f"{len(check.counts):,} outbreaks from the priors of {check.model.name}, among "
        f"{cases.population:,.0f} people over {(cases.end[-1] - cases.start[0]) / DAY + 1:.0f} "
        f"days. In 95% of them the highest count is {listed([spans['highest_count'], *further])}."
    ]
    for name in filter(spans.get, (label_of("R0", phase) for phase in ("", 1, 2, 3))):
        above = (check.draws[name] > 1).mean()
        said.append(f"{name} is {spans[name]}{start}, and above 1 in {above:.0%} of them.")
    if "infectious_period" in spans:
        said.append(f"A case is infectious for {spans['infectious_period']} days.")
    return " ".join(said)


def rows(check: PriorPredictive) -> Rows:
    body = [
        [name, *(f"{x:,.0f}" if x % 1 == 0 else rounded(x) for x in row)]
        for name, *row in check.summary().itertuples()
    ]
    return [["quantity", "median", "2.5%", "97.5%"], *body]

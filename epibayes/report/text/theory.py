"""What `theory` finds, as a table."""

from epibayes.simulation.analytic.theory import Theory
from epibayes.text import Rows, html_summary, rounded, text_table


def as_text(theory: Theory) -> str:
    return f"{theory.verdict}\n\n{text_table(_rows(theory))}"


def as_html(theory: Theory) -> str:
    return html_summary(theory.verdict, _rows(theory), ())


def _rows(theory: Theory) -> Rows:
    basic, whose = {"R0": theory.R0}, "share"
    if theory.R0_host_to_host is not None:
        basic = {"R0 per generation": theory.R0, "R0 from host to host": theory.R0_host_to_host}
        whose = "share of hosts"
    quantities = basic | {
        "effective R at time 0": theory.effective_R,
        f"{whose} immune for herd immunity": theory.herd_immunity,
        "probability of a major outbreak": theory.major_outbreak,
        "people ever infected": theory.final_size,
    }
    rows = [[k, "not defined" if v is None else rounded(v)] for k, v in quantities.items()]
    steady = (theory.equilibrium or {}).items()
    endemic = [[f"endemic {k}", "keeps rising" if v is None else rounded(v)] for k, v in steady]
    return [["quantity", "value"], *rows, *(endemic or [["endemic equilibrium", "none"]])]

"""A simulation in words and as a table."""

from epibayes.series.wording import counted
from epibayes.simulation.result import Simulation
from epibayes.text import Rows, html_summary, rounded, text_table


def as_text(simulation: Simulation) -> str:
    return overview(simulation) + "".join(f"\nWarning: {text}" for text in simulation.warnings)


def as_html(simulation: Simulation) -> str:
    return html_summary(title(simulation), _rows(simulation), simulation.warnings)


def overview(simulation: Simulation) -> str:
    return f"{title(simulation)}\n\n{text_table(_rows(simulation))}"


def title(simulation: Simulation) -> str:
    where = f" in {counted(len(simulation.regions), 'region')}" if simulation.regions else ""
    return (
        f"{simulation.model.name} by {simulation.method}: {counted(simulation.runs, 'run')} of "
        f"{simulation.times[-1]:g} days, {simulation.population:,.0f} people{where}"
    )


def _rows(simulation: Simulation) -> Rows:
    body = [[name, *map(rounded, row)] for name, *row in simulation.summary().itertuples()]
    return [["", "mean", "median", "2.5%", "97.5%"], *body]

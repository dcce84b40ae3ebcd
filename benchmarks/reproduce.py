"""Runs the five studies, and writes one page with the published figures beside ours.

India and the United States come from india_jhu.csv and us_jhu.csv in --series, or else from
Johns Hopkins by way of the download cache. A study without its data is marked on the page, and
the exit status is then 2.
"""

import argparse
import base64
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from studies import delft, incubation, india, suriname, united_states
from studies.findings import Findings

import epibayes as eb
from epibayes.files import check_writable, write_text
from epibayes.report.figures.plotting import as_png

REMEDY = "Run `make reproduce SERIES=FOLDER`, with india_jhu.csv and us_jhu.csv in that folder."


def run(title: str, reproduce: Callable[[], Findings]) -> dict[str, Any]:
    try:
        found = reproduce()
    except eb.EpibayesError as error:
        return {"title": title, "found": None, "error": f"{error}\n{REMEDY}", "outcome": "not run."}
    differing = [row for row in found.rows if not row.agrees]
    unexplained = sum(not row.reason for row in differing)
    outcome = f"{len(found.rows) - len(differing)} of {len(found.rows)} figures agree"
    if differing:
        outcome += f"; {unexplained} unexplained" if unexplained else "; the rest are explained"
    return {
        "title": title,
        "found": found,
        "outcome": f"{outcome}.",
        "reasons": list(dict.fromkeys(row.reason for row in differing if row.reason)),
        "pictures": {
            k: base64.b64encode(as_png(v, 130)).decode() for k, v in found.figures.items()
        },
    }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=lambda text: Path(text).expanduser() if text else None)
    parser.add_argument("--out", type=Path, default=Path("results/reproduce.html"))
    asked, studies = parser.parse_args(arguments), []
    check_writable(asked.out.parent)
    for title, reproduce in {
        "Delft (Bergen 2022)": delft.reproduce,
        "United States (Sreenath and others 2022)": lambda: united_states.reproduce(asked.series),
        "Incubation (Bi 2022)": incubation.reproduce,
        "Suriname (Pieka 2021)": suriname.reproduce,
        "India (Kaswan and others 2020)": lambda: india.reproduce(asked.series),
    }.items():
        studies.append(study := run(title, reproduce))
        print(f"{title}: {study['outcome']} {study.get('error', '')}".strip(), flush=True)

    own = jinja2.FileSystemLoader(Path(__file__).with_name("studies"))
    loader = jinja2.ChoiceLoader([own, jinja2.PackageLoader("epibayes.report", "pages")])
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    page = environment.get_template("page.html.jinja")
    write_text(asked.out, page.render(studies=studies, version=eb.__version__))
    print(f"Wrote {asked.out}")
    return 0 if all(study["found"] for study in studies) else 2


if __name__ == "__main__":
    warnings.simplefilter("ignore", eb.EpibayesWarning)  # the page has those that matter
    try:
        sys.exit(main())
    except eb.EpibayesError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)

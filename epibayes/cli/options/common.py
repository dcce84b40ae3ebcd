"""The options that most commands have: the model, where the work runs, and the output."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import Sections
from epibayes.cli.options.declaring import assignments, option, switch

_MODELS = (
    "sir, sirs, seir, seirs, sis or sird, each also +births, +imports, +hospital or +vaccination; "
    "or a TOML file."
)

OUT = option("--out", "DIR", "Write files here.", type=click.Path(path_type=Path))
JSON = switch("--json as_json", "Print the result as one JSON object.")
OUTPUT: Sections = {"Output": [OUT, JSON]}
WORKERS: Sections = {
    "Where it runs": [
        option("--jobs --cores", "N", "How many processes. By default one a core.", type=int),
        option("--scheduler", "ADDRESS", "Run on this Dask cluster instead."),
    ]
}


def model_options(names: str = "--model", more: str = "", **settings: Any) -> Sections:
    settings.setdefault("required", True)
    stages = assignments("--stages", int, "An Erlang-distributed stay, as in I=3.")
    return {
        "Model and priors": [option(names, "M", f"{_MODELS} {more}".strip(), **settings), stages]
    }


def chosen_models(options: Mapping[str, Any]) -> list["eb.Model"]:
    """What --model names, with the stages of --stages."""
    from epibayes.model.compartments.catalogue import staged_models

    names = options.get("models") or [options["model"]]
    stages = options["stages"]
    return staged_models(names, stages) if stages else list(map(eb.get_model, names))

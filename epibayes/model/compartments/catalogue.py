"""The built-in models and default priors, and models from TOML files."""

import inspect
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

from epibayes.errors import EpibayesError, did_you_mean, unknown
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flow_graph import as_table
from epibayes.spelling import option

ModelLike = Model | str | os.PathLike[str]

_INFECTION = {"infection": "S -> I: beta * S * I / N"}
_LATENCY = {"infection": "S -> E: beta * S * I / N", "onset": "E -> I: sigma * E"}
_RECOVERY = {"recovery": "I -> R: gamma * I"}
# A share, not a second rate: cases determine only the sum of two rates out of I.
_RECOVERY_OR_DEATH = {
    "recovery": "I -> R: (1 - fatality) * gamma * I",
    "death": "I -> D: fatality * gamma * I",
}
_WANING = {"waning": "R -> S: xi * R"}

BASE_MODELS = {
    "sir": _INFECTION | _RECOVERY,
    "sirs": _INFECTION | _RECOVERY | _WANING,
    "seir": _LATENCY | _RECOVERY,
    "seirs": _LATENCY | _RECOVERY | _WANING,
    "sis": _INFECTION | {"recovery": "I -> S: gamma * I"},
    "sird": _INFECTION | _RECOVERY_OR_DEATH,
}
_ADDITIONS = ("", "+births", "+imports", "+births+imports")
CATALOGUE = tuple(base + addition for base in BASE_MODELS for addition in _ADDITIONS)

# In the order in which they are applied, which is also that of a model's name.
ADDITIONS = ("hospital", "vaccination", "births", "imports")
# Shares again, so that gamma, R0 and each mean stay do not depend on who goes where.
_HOSPITAL = {
    "recovery": "I -> {well}: (1 - p_ward) * gamma * I",
    "admission": "I -> H: p_ward * gamma * I",
    "discharge": "H -> {well}: (1 - p_icu) * gamma_ward * H",
    "icu_admission": "H -> C: p_icu * gamma_ward * H",
    "icu_discharge": "C -> {well}: (1 - p_death) * gamma_icu * C",
    "death": "C -> D: p_death * gamma_icu * C",
}

# Per day; docs/reference/catalogue.md explains each. They never depend on the counts, because
# that would void a Bayes factor.
DEFAULT_PRIORS = {
    "beta": "lognormal(-0.5, 1.2)",
    "gamma": "lognormal(-1.6, 0.8)",
    "sigma": "lognormal(-1.3, 0.7)",
    "xi": "lognormal(-5, 1.2)",
    "fatality": "beta(1, 9)",
    "mu": "lognormal(-10.2, 1)",
    "tau": "lognormal(-1, 2)",
    "p_ward": "beta(1, 9)",
    "p_icu": "beta(2, 8)",
    "p_death": "beta(3, 6)",
    "gamma_ward": "lognormal(-1.9, 0.6)",
    "gamma_icu": "lognormal(-2.2, 0.6)",
    "nu": "lognormal(-6, 1.2)",
    "efficacy": "beta(4, 2)",
    "phi_inv": "exponential(5)",
}


def get_model(model: ModelLike) -> Model:
    """The model with this catalogue name, or the one in this TOML file.

    Args:
        model: `sir`, `sirs`, `seir`, `seirs`, `sis` or `sird`, with any of `+births`, `+imports`,
            `+hospital` and `+vaccination`; or a TOML file, whose keys are the arguments of `Model`
            and `stages`. A `Model` is returned as it is.

    Returns:
        The model. One from the catalogue has no priors of its own, so a fit uses the defaults.

    Raises:
        EpibayesError: if the name is unknown, or the file cannot be read as a model.

    Examples:
        >>> import epibayes as eb
        >>> eb.get_model("sir+imports")
        Model sir+imports
          infection: S -> I: beta * S * I / N
          recovery: I -> R: gamma * I
          importation: S -> I: tau * S / N
    """
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise EpibayesError(
            f"Expected a model first, found a {type(model).__name__}.\n"
            "Give a name such as 'sir', a TOML file or an eb.Model."
        )
    text = os.fspath(model)
    base, *additions = text.strip().lower().split("+")
    known = [addition for addition in ADDITIONS if addition in additions]
    if base in BASE_MODELS and len(known) == len(additions):
        return _from_catalogue(base, known)
    if text.lower().endswith(".toml") or os.path.isfile(text):
        return _from_toml(Path(text).expanduser())
    names = [*CATALOGUE, *(f"{name}+{addition}" for name in BASE_MODELS for addition in ADDITIONS)]
    raise EpibayesError(
        f"Unknown model {text!r}.{did_you_mean(text, names)}\n"
        f"Choose from {', '.join(BASE_MODELS)} (each also with +births, +imports, +hospital or "
        "+vaccination, as in sir+births), or give a TOML file."
    )


def staged_models(models: Sequence[ModelLike], stages: Mapping[str, int]) -> list[Model]:
    """Each model takes the stages of the compartments that it has; some model must have each."""
    if None in models:
        raise EpibayesError(f"Stages need a model. Give one, as in {option('model', 'seir')}.")
    declared = [get_model(model) for model in models]
    known = {name for model in declared for name in model.compartments}
    own = [[k for k in stages if k in each.compartments or k not in known] for each in declared]
    pairs = zip(declared, own, strict=True)
    return [model.with_stages(**{k: stages[k] for k in names}) for model, names in pairs]


def _from_catalogue(base: str, additions: list[str]) -> Model:
    flows = dict(BASE_MODELS[base])
    plain = Model(base, flows)
    caught, current = plain.infected[0], None
    if "hospital" in additions:
        if "D" in plain.compartments:
            raise EpibayesError(f"+hospital has its own deaths. Use sir+hospital, not {base}.")
        well = "R" if "R" in plain.compartments else "S"
        flows |= {name: text.format(well=well) for name, text in _HOSPITAL.items()}
        current = ["I", "H", "C"]
    if "vaccination" in additions:
        flows["vaccination"] = "S -> V: nu * S"
        flows["breakthrough"] = f"V -> {caught}: (1 - efficacy) * beta * V * I / N"
    if "births" in additions:
        living = [name for name in Model(base, flows).compartments if name != "D"]
        flows["birth"] = "-> S: mu * N"
        flows |= {f"death_{name}": f"{name} -> : mu * {name}" for name in living}
    if "imports" in additions:
        flows["importation"] = f"S -> {caught}: tau * S / N"
        if "vaccination" in additions:
            flows["imported_breakthrough"] = f"V -> {caught}: (1 - efficacy) * tau * V / N"
    return Model("+".join([base, *additions]), flows, prevalence=current)


def _from_toml(path: Path) -> Model:
    if path.suffix == ".nc":
        raise EpibayesError(f"{path} is a saved fit, not a model. In Python, open it with eb.load.")
    try:
        declared = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise EpibayesError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise EpibayesError(
            f"{path} is not TOML in UTF-8: {error}.\n"
            'Put text in quotes, as in recovery = "I -> R: gamma * I".'
        ) from None
    keys = [*inspect.signature(Model).parameters, "stages"]
    try:
        for key in declared:
            if key not in keys:
                raise unknown("key", key, keys)
        stages = as_table("stages", declared.pop("stages", None))
        model = Model(**{"name": path.stem, "flows": {}, **declared})
        return model.with_stages(**stages).replace(name=model.name) if stages else model
    except EpibayesError as error:
        raise EpibayesError(f"{path}: {error}") from None

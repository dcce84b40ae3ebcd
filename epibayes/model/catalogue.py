"""The built-in models and default priors, and models from TOML files."""

import inspect
import os
import tomllib
from pathlib import Path

from epibayes.errors import EpibayesError, did_you_mean, unknown
from epibayes.model.declaration import Model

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

# Per day; docs/models.md says what each one means. They never depend on the counts, because
# that would void a Bayes factor.
DEFAULT_PRIORS = {
    "beta": "lognormal(-0.5, 1.2)",
    "gamma": "lognormal(-1.6, 0.8)",
    "sigma": "lognormal(-1.3, 0.7)",
    "xi": "lognormal(-5, 1.2)",
    "fatality": "beta(1, 9)",
    "mu": "lognormal(-10.2, 1)",
    "tau": "lognormal(-1, 2)",
    "phi_inv": "exponential(5)",
}


def get_model(model: ModelLike) -> Model:
    """The model with this catalogue name, or the one in this TOML file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise EpibayesError(
            f"Expected a model first, found a {type(model).__name__}.\n"
            "Give a name such as 'sir', a TOML file or an eb.Model."
        )
    text = os.fspath(model)
    base, *additions = text.strip().lower().split("+")
    name = "+".join([base, *sorted(additions)])
    if name in CATALOGUE:
        return _from_catalogue(name)
    if text.lower().endswith(".toml") or os.path.isfile(text):
        return _from_toml(Path(text).expanduser())
    raise EpibayesError(
        f"Unknown model {text!r}.{did_you_mean(text, CATALOGUE)}\n"
        f"Choose from {', '.join(BASE_MODELS)} (each also with +births or +imports, as in "
        "sir+births), or give a TOML file."
    )


def _from_catalogue(name: str) -> Model:
    base, *additions = name.split("+")
    flows = dict(BASE_MODELS[base])
    plain = Model(base, flows)
    if "births" in additions:
        flows["birth"] = "-> S: mu * N"
        flows |= {f"death_{c}": f"{c} -> : mu * {c}" for c in plain.compartments if c != "D"}
    if "imports" in additions:
        flows["importation"] = f"S -> {plain.infected[0]}: tau * S / N"
    return Model(name, flows)


def _from_toml(path: Path) -> Model:
    try:
        declared = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise EpibayesError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise EpibayesError(
            f"{path} is not TOML in UTF-8: {error}.\n"
            'Put text in quotes, as in recovery = "I -> R: gamma * I".'
        ) from None
    keys = inspect.signature(Model).parameters
    try:
        for key in declared:
            if key not in keys:
                raise unknown("key", key, keys)
        return Model(**{"name": path.stem, "flows": {}, **declared})
    except EpibayesError as error:
        raise EpibayesError(f"{path}: {error}") from None

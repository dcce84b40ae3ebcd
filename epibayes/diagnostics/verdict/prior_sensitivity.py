"""What each estimate owes to the priors, by power-scaling (Kallioinen and others 2023)."""

import numpy as np
import pandas as pd
from scipy import special

from epibayes.diagnostics.verdict.prior_scores import log_prior, normal_scores
from epibayes.model.compartments.declaration import INITIAL_SHARE
from epibayes.model.compartments.flows import generic_values
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.compartments.roles import is_share
from epibayes.model.observation import REPORTED
from epibayes.model.priors import Prior
from epibayes.model.process import IMMUNE
from epibayes.model.time_varying import SEASON
from epibayes.results.draws import base_name, is_constant
from epibayes.results.fit import Fit

PRIOR, CONFLICT, NEITHER = "prior", "conflict", "neither"
COLUMNS = ("prior", "likelihood", "kept", "tension", "at_bound", "diagnosis")

_POWER, _SENSITIVE = 1.01, 0.05  # the paper's
_MOSTLY_KEPT = 0.5**0.5  # the data then weigh less than the prior
_TENSE = 2.58  # passed by 1% of data sets that the prior itself makes
_PILED = 1.3  # sds from the mean to a bound; 1.32 if it cuts a normal in half, and 1.73 if flat
_FOLLOWS = 0.5  # the share of a quantity's variance that one parameter explains
_TIED, _LINKED = 10, 0.5  # a variance inflation, and a partial correlation


def sensitivity_table(fit: Fit) -> pd.DataFrame:
    scores = normal_scores(fit)
    has_streams = bool(fit.further_streams)
    is_whole = fit.log_likelihood.size > 0 and not has_streams
    parts = {"prior": log_prior(fit)}
    parts |= {"likelihood": fit.log_likelihood.sum(axis=-1).ravel()} if is_whole else {}
    rows = {}
    for name, draws in fit.draws.items():
        if is_constant(draws) or not np.isfinite(draws).all():
            continue
        rows[name] = {key: power_sensitivity(draws.ravel(), part) for key, part in parts.items()}
        if name in scores:
            kept = scores[name].std()
            # Over data sets that the prior makes, the mean has the variance that the data remove.
            tension = abs(scores[name].mean()) / max(1 - kept**2, 0.1) ** 0.5
            rows[name] |= {"kept": kept, "tension": tension}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"))
    table = table.reindex(columns=COLUMNS[:-2])
    piled = {
        name: _is_at_bound(fit, name, p) for name, p in fit.parameter_priors.items() if name in rows
    }
    table["at_bound"] = np.array([piled.get(name, False) for name in rows], dtype=bool)
    unlearnt = {base_name(name) for name, score in scores.items() if score.std() > _MOSTLY_KEPT}
    inherits = np.array([bool(unlearnt and unlearnt & _sources(fit, name)) for name in rows])
    return table.assign(diagnosis=_diagnoses(table, _correlations(fit, list(rows)), inherits))


def _sources(fit: Fit, name: str) -> set[str]:
    """The parameters that a derived quantity is worked out from, without their phases."""
    kind, model = base_name(name), fit.model
    if kind not in ("R0", "infectious_period") or kind in model.parameters:
        return {*SEASON} if kind == "season_amplitude" else {kind}
    # Row k has parameter k moved, and the last row none.
    generic = generic_values(model.parsed_flows, model.compartments)
    moved = 1 + 0.1 * np.eye(len(model.parameters), len(model.parameters) + 1)
    values = {
        rate: generic[rate][0] * row for rate, row in zip(model.parameters, moved, strict=True)
    }
    values |= {rate: np.full(moved.shape[1], value) for rate, value in model.fixed.items()}
    found = derived_quantities(model, values, fit.cases.population or 1.0, fit.cases.initial)
    is_same = np.isclose(found[kind], found[kind][-1], 1e-9, 0) if kind in found else ()
    return {*model.parameters} - {
        k for k, same in zip(model.parameters, is_same, strict=False) if same
    }


def _is_at_bound(fit: Fit, name: str, prior: Prior) -> bool:
    """Whether the draws pile up at a bound that someone chose, which no power would move."""
    draws, kind = fit.draws[name].ravel(), base_name(name)
    is_natural = kind in (IMMUNE, REPORTED) or kind.startswith(INITIAL_SHARE)
    is_natural |= is_share(kind, fit.model.parsed_flows) or prior.family == "beta"
    bounds = {0: prior.lower} if prior.lower != 0 else {}
    bounds |= {} if is_natural and prior.upper == 1 else {1: prior.upper}
    # On the prior's own scale too, or a prior that leans on its bound would count.
    return any(
        abs(draws.mean() - bound) < _PILED * draws.std()
        and abs(prior.cdf(draws).mean() - end) < _PILED * prior.cdf(draws).std()
        for end, bound in bounds.items()
    )


def _correlations(fit: Fit, names: list[str]) -> np.ndarray:
    """Of the ranks' normal scores, which no change of scale affects."""
    ranks = np.array([fit.draws[name].ravel().argsort().argsort() for name in names])
    return np.atleast_2d(np.corrcoef(special.ndtri((ranks + 0.5) / ranks.shape[1])))


def _diagnoses(table: pd.DataFrame, correlations: np.ndarray, inherits: np.ndarray) -> np.ndarray:
    """The paper calls any estimate that both parts move a conflict, even under a sound prior.

    `inherits` marks what is worked out from a parameter that kept most of its prior's spread.
    """
    is_moved = table["prior"] >= _SENSITIVE
    is_conflict = (is_moved & (table["tension"] > _TENSE)) | table["at_bound"]
    is_led = is_moved & (table["likelihood"] < np.maximum(_SENSITIVE, table["prior"] / 2))
    # Powers cannot tell: they leave a flat prior as it is, and the likelihood's hardly moves a
    # parameter such as walk_sd, which reaches the counts only through others.
    is_prior = table["kept"] > _MOSTLY_KEPT
    follows = correlations**2 > _FOLLOWS
    is_prior |= table["kept"].isna() & inherits & (is_led | (follows @ is_prior.to_numpy()))
    is_dragged = (is_moved & ~is_led & ~is_prior & is_conflict.any()) | (
        follows @ is_conflict.to_numpy()
    )
    return np.select([is_conflict | is_dragged, is_prior], [CONFLICT, PRIOR], NEITHER)


def is_cause(table: pd.DataFrame) -> pd.Series:
    """Those whose own prior is in conflict; the others are only moved along."""
    return (table["diagnosis"] == CONFLICT) & ((table["tension"] > _TENSE) | table["at_bound"])


def power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> float:
    """How far the draws' distribution moves, per doubling of the power of this density."""
    order = np.argsort(draws)
    draws, log_density = draws[order], log_density[order]
    distances = []
    for power in (1 / _POWER, _POWER):
        weights = special.softmax((power - 1) * log_density)
        distances.append(max(_distance(draws, weights), _distance(-draws[::-1], weights[::-1])))
    return float(np.mean(distances) / np.log2(_POWER))


def _distance(rising: np.ndarray, weights: np.ndarray) -> float:
    """Cumulative Jensen-Shannon, between equal weights and these, as a share of its bound."""
    gaps, weighted = np.diff(rising), np.cumsum(weights)[:-1]
    plain = np.arange(1, len(rising)) / len(rising)
    middle = (plain + weighted) / 2
    divergence = gaps @ (special.rel_entr(plain, middle) + special.rel_entr(weighted, middle))
    return float(np.sqrt(max(divergence, 0) / np.log(2) / (gaps @ (2 * middle))))


def tied_groups(fit: Fit) -> list[list[str]]:
    """Parameters that would each be over three times as sure if the others were known."""
    names = [name for name in normal_scores(fit) if name in fit.draws]
    if len(names) < 2:
        return []
    precision = np.linalg.pinv(_correlations(fit, names))
    inflation = np.diag(precision)
    is_tied = inflation > _TIED
    is_linked = np.abs(precision) > _LINKED * np.sqrt(np.outer(inflation, inflation))
    reach = is_linked & np.outer(is_tied, is_tied)
    for _ in names:
        reach = reach @ reach
    groups = dict.fromkeys(tuple(np.flatnonzero(row)) for row in reach if row.sum() > 1)
    return [[names[k] for k in group] for group in groups]

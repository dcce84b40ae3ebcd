"""What the estimates and the evidence owe to the priors, found without a new fit.

Power-scaling is as in Kallioinen and others (2023).
"""

import numpy as np
import pandas as pd
from scipy import special

from epibayes.model.compartments.roles import is_share
from epibayes.model.families import OVERDISPERSION
from epibayes.model.priors import Prior
from epibayes.results.draws import is_constant
from epibayes.results.fit import Fit, derived_from

COLUMNS = ("prior", "likelihood", "kept", "tension", "at_bound", "diagnosis")

_POWER, _SENSITIVE = 1.01, 0.05  # the paper's
_MOSTLY_KEPT = 0.5**0.5  # the data then weigh less than the prior
_TENSE = 2.58  # passed by 1% of data sets that the prior itself makes
_PILED = 1.3  # sds from the mean to a bound; 1.32 if it cuts a normal in half, and 1.73 if flat
_LEAST_ESS = 50
_FOLLOWS = 0.5  # the share of a quantity's variance that one parameter explains


def sensitivity_table(fit: Fit) -> pd.DataFrame:
    scores, priors, values = normal_scores(fit), fit.parameter_priors, fit.draws | fit.latent
    parts = {"prior": np.sum([p.log_kernel(values[k].ravel()) for k, p in priors.items()], axis=0)}
    if fit.log_likelihood.size:
        parts["likelihood"] = np.ravel(sum(s.log_likelihood.sum(axis=-1) for s in fit.streams))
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
    table["at_bound"] = np.array([k in priors and _is_at_bound(fit, k) for k in rows], dtype=bool)
    inherited = _derived_from(fit, [k for k, score in scores.items() if score.std() > _MOSTLY_KEPT])
    correlations = rank_correlations(fit, list(rows))
    # Nearly Poisson counts lie where an exponential prior is densest, which is no conflict.
    falling = (k for k in fit.labels_of(OVERDISPERSION) if priors[k].family == "exponential")
    judged = table.copy()
    judged.loc[table.index.isin([k for k in falling if scores[k].mean() < 0]), "tension"] = 0
    return table.assign(diagnosis=_diagnoses(judged, correlations, table.index.isin(inherited)))


def _derived_from(fit: Fit, labels: list[str]) -> list[str]:
    """The quantities that change when only these parameters take the values of other draws."""
    values = fit.draws | fit.latent
    first = {label: values[label][:1, :5] for label in fit.parameter_priors}
    before = derived_from(fit, first)
    after = derived_from(fit, first | {label: values[label][-1:, -5:] for label in labels})
    return [k for k in before if k in after and not np.allclose(before[k], after[k], 1e-9, 0)]


def _is_at_bound(fit: Fit, label: str) -> bool:
    """Whether the draws pile up at a bound that someone chose, which no power would move."""
    draws, record, prior = fit.draws[label], fit.quantities[label], fit.parameter_priors[label]
    is_natural = record.is_share or is_share(record.name, fit.model.parsed_flows)
    is_natural = prior.upper == 1 and (is_natural or prior.family == "beta")
    bounds = ({0: prior.lower} if prior.lower else {}) | ({} if is_natural else {1: prior.upper})
    # On the prior's own scale too, or a prior that leans on its bound would count.
    return any(
        abs(draws.mean() - bound) < _PILED * draws.std()
        and abs(prior.cdf(draws).mean() - end) < _PILED * prior.cdf(draws).std()
        for end, bound in bounds.items()
    )


def rank_correlations(fit: Fit, names: list[str]) -> np.ndarray:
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
    is_dragged = is_moved & ~is_led & ~is_prior & is_conflict.any()
    is_dragged |= follows @ is_conflict.to_numpy()
    return np.select([is_conflict | is_dragged, is_prior], ["conflict", "prior"], "neither")


def is_cause(table: pd.DataFrame) -> pd.Series:
    """Those whose own prior is in conflict; the others are only moved along."""
    return (table["diagnosis"] == "conflict") & ((table["tension"] > _TENSE) | table["at_bound"])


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


def normal_scores(fit: Fit) -> dict[str, np.ndarray]:
    """The draws on the scale on which their prior is a standard normal."""
    values = fit.draws | fit.latent
    return {name: normal_score(p, values[name].ravel()) for name, p in fit.parameter_priors.items()}


def normal_score(prior: Prior, values: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(prior.cdf(values), 1e-15, 1 - 1e-15))


def evidence_shift(fit: Fit, variance: float) -> float:
    """How the log evidence moves if every prior's normal scores have this variance, and not 1.

    It is NaN where too few draws lie under the other priors to tell.
    """
    scores = np.array(list(normal_scores(fit).values()))
    log_ratio = np.sum(scores**2 * (1 - 1 / variance) - np.log(variance), axis=0) / 2
    if 1 / np.sum(special.softmax(log_ratio) ** 2) < _LEAST_ESS:
        return np.nan
    return float(special.logsumexp(log_ratio) - np.log(log_ratio.size))

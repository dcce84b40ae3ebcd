"""Parameters that are weakly identified, and the combination of them that the data determine."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from epibayes.diagnostics.verdict.prior_sensitivity import rank_correlations
from epibayes.errors import some_of
from epibayes.model.compartments.r0_and_period_priors import periods_of
from epibayes.results.fit import Fit
from epibayes.results.verdict import Finding
from epibayes.spelling import option

_INFLATED, _PARTIAL_CORRELATION = 10, 0.5  # the first is a variance inflation factor


def weakly_identified(fit: Fit) -> Iterator[Finding]:
    """Parameters that would each be over three times as precise if the others were known."""
    names = [name for name in fit.parameter_priors if name in fit.draws]
    if len(names) < 2:
        return
    precision = np.linalg.pinv(rank_correlations(fit, names))
    inflation = np.diag(precision)
    reach = np.abs(precision) > _PARTIAL_CORRELATION * np.sqrt(np.outer(inflation, inflation))
    reach &= np.outer(inflation > _INFLATED, inflation > _INFLATED)
    for _ in names:
        reach = reach @ reach
    for rows in dict.fromkeys(tuple(np.flatnonzero(row)) for row in reach if row.sum() > 1):
        group = tuple(names[k] for k in rows)
        text = (
            f"{some_of(group)} are only weakly identified: the data determine "
            f"{_combination(fit, group)} much better than each one, so knowing one would narrow "
            f"the rest. {ask_for(fit, group)}"
        )
        yield Finding("together", text, group)


def _combination(fit: Fit, group: Sequence[str]) -> str:
    """The one that keeps the least of its two terms' variance, if that is little."""
    kept = {"a combination of them": 1 / _INFLATED}
    for a, b in combinations(group, 2):
        x, y = fit.draws[a], fit.draws[b]
        terms = {"difference": (x, -y), "sum": (x, y)}
        if min(x.min(), y.min()) > 0:
            terms |= {"ratio": (np.log(x), -np.log(y)), "product": (np.log(x), np.log(y))}
        for word, (u, v) in terms.items():
            said = f"their {word}" if len(group) == 2 else f"the {word} of {a} and {b}"
            kept[said] = np.var(u + v) / (u.var() + v.var())
    return min(kept, key=kept.__getitem__)


def ask_for(fit: Fit, labels: Sequence[str]) -> str:
    """What a user may know that would pin these down: a period, where one of them sets one."""
    names = [fit.quantities[label].name for label in labels]
    periods = [*periods_of(fit.model, dict.fromkeys(names, 1.0))]
    if fit.labels_of("infectious_period") and {"gamma", "infectious_period"} & {*names}:
        periods.insert(0, "infectious_period")
    if periods:
        how = option("fixed", {periods[0]: "DAYS"})
        return f"If you know the {periods[0].replace('_', ' ')}, give it with {how}."
    how = option("fixed", {labels[0]: "VALUE"})
    return f"If you know {labels[0]}, give it with {how}, or roughly with {option('priors')}."

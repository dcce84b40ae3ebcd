"""Leave-one-out cross-validation by Pareto smoothed importance sampling, over every series."""

import numpy as np

from epibayes.diagnostics.comparison.comparability import stream_order
from epibayes.results.arviz_data import psis_loo
from epibayes.results.fit import Fit
from epibayes.series.cases import usable


def leave_one_out(fit: Fit) -> tuple[np.ndarray, float, list[str]]:
    """Each count's elpd, with the series in `stream_order`; the largest Pareto k; any warning."""
    sizes = [row["ess_bulk"] for row in fit.mixing.values() if np.isfinite(row["ess_bulk"])]
    loo = psis_loo(fit.idata, float(np.mean(sizes)) / fit.expected[..., 0].size if sizes else 1.0)
    dates = [each.cases.end[usable(each.cases)] for each in fit.streams]
    parts = np.split(loo.pointwise, np.cumsum([*map(len, dates)])[:-1])
    names = [f"{each.name} on " if fit.further_streams else "" for each in fit.streams]
    named = [f"{name}{date}" for name, own in zip(names, dates, strict=True) for date in own]
    poor = np.array(named)[loo.pareto_k > loo.largest_good_k]
    warning = (
        f"LOO is unreliable: Pareto k is above {loo.largest_good_k:.2g} for {len(poor)} of the "
        f"counts ({', '.join(poor[:3])}), which sway the fit. The Bayes factor is not affected."
    )
    pointwise = np.concatenate([parts[k] for k in stream_order(fit)])
    return pointwise, loo.pareto_k.max(), [warning] if len(poor) else []

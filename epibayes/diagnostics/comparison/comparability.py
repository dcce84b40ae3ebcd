"""Whether fits saw the same observations, without which no comparison means anything."""

from collections.abc import Mapping

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.methods import method_of
from epibayes.results.fit import Fit
from epibayes.series.cases import CaseSeries, usable
from epibayes.spelling import option


def check_comparable(named: Mapping[str, Fit]) -> list[str]:
    """Refuses fits of different observations, and returns warnings of lesser differences."""
    (first_name, first), *others = named.items()
    has_evidence = all(method_of(fit).explains for fit in named.values())
    for name, fit in others:
        lead = f"{first_name} and {name} were fitted to different data, so they cannot be compared"
        if _all_counted(fit) != _all_counted(first):
            seen = "\n  ".join(
                " with ".join(repr(s.cases) for s in f.streams) for f in (first, fit)
            )
            raise EpibayesError(f"{lead}:\n  {seen}\nFit both to the same counts and streams.")
        if has_evidence and fit.method != first.method:
            raise EpibayesError(
                f"{lead}: {first.method} explains {method_of(first).explains}, and {fit.method} "
                f"{method_of(fit).explains}.\nFit both by the same method."
            )
        if has_evidence and not fit.specification and not _same_transitions(first, fit):
            raise EpibayesError(
                f"{lead}: the cases agree, but the removals or the times do not.\nUse the same "
                f"columns and {option('duration')}, and models that both have deaths or neither."
            )
    return [
        f"The fits assume a different {label}; the comparison judges that too."
        for setting, label in (("population", "population"), ("observe", "kind of observation"))
        if len({getattr(fit.cases, setting) for fit in named.values()}) > 1
    ]


def stream_order(fit: Fit) -> list[int]:
    """It pairs the series of comparable fits, however their further ones were named and listed."""
    return [0, *sorted(range(1, len(fit.streams)), key=lambda k: _counted(fit.streams[k].cases))]


def _all_counted(fit: Fit) -> list[object]:
    return [_counted(fit.streams[k].cases) for k in stream_order(fit)]


def _counted(cases: CaseSeries) -> list[list[float]]:
    return [column[usable(cases)].tolist() for column in (cases.start, cases.end, cases.count)]


def _same_transitions(first: Fit, second: Fit) -> bool:
    ours, theirs = _transitions(first), _transitions(second)
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-9, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def _transitions(fit: Fit) -> list[np.ndarray]:
    """Each transition's daily counts, or its times."""
    steps = fit.transition_counts
    if not steps.timed:
        return list(steps.counts.values())
    ends = np.cumsum(steps.length)
    times = [ends[counts > 0] for counts in steps.counts.values() if counts.any()]
    return [ends[-1:], *sorted(times, key=lambda each: each[0])]

"""Whether fits saw the same observations, without which no comparison means anything."""

from collections.abc import Mapping

import numpy as np

from epibayes.diagnostics.comparison.evidence import tally_of, why_no_evidence
from epibayes.errors import EpibayesError
from epibayes.results.fit import Fit
from epibayes.series.cases import CaseSeries, usable

_SEEN = {
    "nuts": "the counts alone",
    "poisson": "each day's infections and removals",
    "events": "the time of each event",
}


def check_comparable(named: Mapping[str, Fit]) -> list[str]:
    """Refuses fits of different observations, and returns warnings of lesser differences."""
    (first_name, first), *others = named.items()
    has_evidence = not any(map(why_no_evidence, named.values()))
    for name, fit in others:
        lead = f"{first_name} and {name} were fitted to different data, so they cannot be compared"
        if _counted(fit.cases) != _counted(first.cases):
            raise EpibayesError(
                f"{lead}:\n  {first.cases!r}\n  {fit.cases!r}\nFit both to the same counts."
            )
        if _other_streams(fit) != _other_streams(first):
            raise EpibayesError(f"{lead}: their further streams differ.\nGive both the same ones.")
        if has_evidence and fit.method != first.method:
            raise EpibayesError(
                f"{lead}: {first.method} explains {_SEEN[first.method]}, and {fit.method} "
                f"{_SEEN[fit.method]}.\nFit both by the same method."
            )
        if has_evidence and fit.method != "nuts" and not _same_moves(first, fit):
            raise EpibayesError(
                f"{lead}: the cases agree, but the removals or the times do not.\n"
                "Use the same columns and --duration, and models that both have deaths or neither."
            )
    return [
        f"The fits assume a different {label}; the comparison judges that too."
        for setting, label in (("population", "population"), ("observe", "kind of observation"))
        if len({getattr(fit.cases, setting) for fit in named.values()}) > 1
    ]


def _other_streams(fit: Fit) -> list[str]:
    return sorted(str(_counted(each.cases)) for each in fit.further_streams)


def _counted(cases: CaseSeries) -> list[list[object]]:
    return [column[usable(cases)].tolist() for column in (cases.start, cases.end, cases.count)]


def _same_moves(first: Fit, second: Fit) -> bool:
    ours, theirs = _moves(first), _moves(second)
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-9, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def _moves(fit: Fit) -> list[np.ndarray]:
    """Each move's daily counts, or the times at which it was made."""
    tally = tally_of(fit)
    if not tally.timed:
        return list(tally.counts.values())
    ends = np.cumsum(tally.length)
    times = [ends[counts > 0] for counts in tally.counts.values() if counts.any()]
    return [ends[-1:], *sorted(times, key=lambda each: each[0])]

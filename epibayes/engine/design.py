"""Design: how a rate changes over time, and how each stream of counts is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from typing import Any

import numpy as np

from epibayes.engine.coordinates.walk_reference import WalkReference
from epibayes.model.priors import is_range, parse_prior
from epibayes.series.cases import CaseSeries

WALK_SD, REPORTED, WEEKDAY, IMMUNE = "walk_sd", "reported", "weekday", "initial_immune"
SEASON = ("season_cos", "season_sin")


@dataclass(frozen=True, eq=False)
class Stream:
    """A further series of counts, to be fitted together with the first.

    Args:
        cases: its periods and counts.
        counts: the flows whose total it counts, or the compartments whose people it counts.
        delay, weekday, reported, incomplete, noise: as in `fit`, for this series alone.
        name: as in 'phi_inv[NAME]'. By default, what it counts.
    """

    cases: CaseSeries
    counts: str | Sequence[str] = ()
    _: KW_ONLY
    delay: str | float | None = None
    weekday: bool = False
    reported: str | float | None = None
    incomplete: str | float | None = None
    noise: str | None = None
    name: str = ""


@dataclass(frozen=True)
class Covariate:
    """A value for each day from time 0, for as long as it is known."""

    name: str
    values: tuple[float, ...]
    is_rate: bool  # else the changing rate is multiplied by exp(effect * value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """What a fit has beyond constant rates and one series that is reported as it happens.

    Attributes:
        rate: the parameter that changes; empty if none does.
        changes: the first day of each phase but the first, in days since time 0.
        streams: checked and spelled out. The first is the fit's own series, and has no name.
        immune: the compartment of those immune at time 0, if their share is a parameter.
        priors, fixed: of the parameters that these features add.
    """

    streams: tuple[Stream, ...]
    rate: str = ""
    changes: tuple[int, ...] = ()
    walk: bool = False
    season: bool = False
    covariates: tuple[Covariate, ...] = ()
    immune: str = ""
    priors: Mapping[str, str] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    guide: WalkReference | None = None

    @property
    def origin(self) -> np.datetime64:
        """The first day."""
        return self.streams[0].cases.start[0]

    @property
    def days(self) -> int:
        return int(max(self.day_of(stream.cases.end[-1]) for stream in self.streams)) + 1

    def day_of(self, dates: Any) -> Any:
        return (dates - self.origin).astype(int)

    @property
    def phase_labels(self) -> list[str]:
        numbers = range(1, len(self.changes) + 2)
        return [f"{self.rate}[{k}]" for k in numbers] if self.changes else [self.rate]

    @property
    def effects(self) -> list[str]:
        """The coefficients of the log of the changing rate."""
        columns = [f"effect[{each.name}]" for each in self.covariates if not each.is_rate]
        return [*SEASON * self.season, *columns]

    def to_dict(self) -> dict[str, Any]:
        described = asdict(replace(self, streams=()))
        described["streams"] = [vars(s) | {"cases": s.cases.to_dict()} for s in self.streams]
        return described

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Design":
        parts: dict[str, Any] = {
            "streams": tuple(
                Stream(**each | {"cases": CaseSeries.from_dict(each["cases"])})
                for each in saved["streams"]
            ),
            "changes": tuple(saved["changes"]),
            "covariates": tuple(Covariate(**each) for each in saved["covariates"]),
            "priors": {k: _as_first_read(k, text) for k, text in saved["priors"].items()},
            "guide": saved["guide"] and WalkReference(**saved["guide"]),
        }
        return cls(**{**saved, **parts})


def is_signed(label: str) -> bool:
    """Whether a parameter that a design adds may be negative."""
    return label.partition("[")[0] in ("effect", WEEKDAY, *SEASON)


def _as_first_read(label: str, text: str) -> str:
    """Only release 0.1 saved an effect's prior as a range. Its draws belong to the distribution
    that the range gives a rate, without the cut at 0."""
    if not (is_signed(label) and is_range(text)):
        return text
    span, _, bounds = text.partition("[")
    uncut = str(parse_prior(label, span.rstrip("T "))).partition(" T")[0]
    return f"{uncut} T[{bounds or '-inf, inf]'}"


def of_stream(name: str, stream: Stream) -> str:
    """What a stream's own parameter is called."""
    return f"{name}[{stream.name}]" if stream.name else name

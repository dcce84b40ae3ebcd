"""Stream: a series of counts with the options that say how it was observed."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from epibayes.series.cases import CaseSeries
from epibayes.spelling import on_command_line, option


@dataclass(frozen=True, eq=False)
class Stream:
    """A further series of counts, to be fitted together with the first.

    Args:
        cases: its periods and counts.
        counts: the flows whose total it counts, or the compartments whose people it counts.
        delay: days from the event to its report, as in `fit`.
        weekday: estimate an effect of each day of the week.
        reported: the ascertainment, as a number or a prior.
        incomplete: days until a report is in the data (right truncation), as in `fit`.
        noise: the distribution of the counts; by default as the model says.
        name: as in 'phi_inv[NAME]'. By default, what it counts.

    Examples:
        >>> import epibayes as eb
        >>> beds = eb.Stream(eb.dataset("boarding-school"), "I", noise="poisson", name="beds")
        >>> beds.counts
        'I'
    """

    cases: CaseSeries
    counts: str | Sequence[str] = ()
    _: KW_ONLY
    delay: str | float | None = None
    weekday: bool = False
    reported: str | float | None = None
    incomplete: str | float | None = None
    noise: Literal["negative-binomial", "poisson"] | None = None
    name: str = ""


def name_of(stream: Stream) -> str:
    counts = [stream.counts] if isinstance(stream.counts, str) else stream.counts
    return plain_name(str(stream.name or "+".join(map(str, counts))))


def setting_of(stream: Stream, field: str, value: str | None = None) -> str:
    """As `option`. Only a fit's further streams have names, and their fields have no flags."""
    if stream.name and on_command_line():
        return f"'{field}={value or '...'}' in its {option('streams')}"
    return option(field, value)


def plain_name(text: str) -> str:
    """Without the punctuation that labels and file names use."""
    return re.sub(r"[^\w +-]", "_", text)

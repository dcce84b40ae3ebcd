"""The package's error and warning, and the wording that messages share."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_IS_SILENCED = ContextVar("is_silenced", default=False)


class EpibayesError(ValueError):
    """A request that cannot be served. The message names the cause and the remedy."""

    def _render_traceback_(self) -> list[str]:
        # IPython shows this in place of a traceback.
        return [f"EpibayesError: {self}"]


class EpibayesWarning(UserWarning):
    """Something that the user should know before relying on a result."""


def warn(text: str, stacklevel: int = 2) -> None:
    if not _IS_SILENCED.get():
        warnings.warn(text, EpibayesWarning, stacklevel=stacklevel + 1)


@contextmanager
def silenced() -> Iterator[None]:
    """In this thread alone. A filter would silence the others too, and could be left behind."""
    token = _IS_SILENCED.set(True)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)


def listed(items: Iterable[object], last: str = "and") -> str:
    """Join items as in a sentence: 'a, b and c'."""
    words = [str(item) for item in items]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def some_of(names: Sequence[object]) -> str:
    """As `listed`, with six items at most."""
    return listed([*names[:5], f"{len(names) - 5} more"] if len(names) > 6 else names)


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A question that offers the nearest known name, with a leading space; or nothing."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def unknown(kind: str, name: object, known: Iterable[str]) -> EpibayesError:
    """The error for a name that is not among the known ones."""
    options = list(known)
    return EpibayesError(
        f"Unknown {kind} {name!r}.{did_you_mean(name, options)}\n"
        f"Choose from: {', '.join(options) or 'none'}."
    )

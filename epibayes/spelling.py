"""An option in a message, spelled for whoever reads it: `--set gamma=0.25` on the command line,
and `fixed={'gamma': 0.25}` in Python."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)

# The flags that are not simply the argument's name.
FLAGS = {
    "changes": "change",
    "counts": "counted",
    "covariates": "covariate",
    "end": "to",
    "fixed": "set",
    "identities": "identity",
    "priors": "prior",
    "scenarios": "scenario",
    "start": "from",
    "streams": "stream",
}
_PLACEHOLDERS = {"ADDRESS", "COL", "DATE", "DAYS", "DIR", "FILE", "N", "NAME", "TEXT", "VALUE"}


def on_command_line() -> bool:
    return _ON_COMMAND_LINE.get()


@contextmanager
def spelled_for(*, command_line: bool) -> Iterator[None]:
    token = _ON_COMMAND_LINE.set(command_line)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def option(argument: str, value: object = None, *, of: str = "", flag: str = "") -> str:
    """The Python argument of this name, or its flag. Call it when the message is made.

    Args:
        value: True for a switch, a dict for NAME=VALUE, or a placeholder such as 'COL'.
        of: the function that takes it, where that is not the one that the reader has called.
        flag: without its dashes, where neither the name nor `FLAGS` gives it.
    """
    if not on_command_line():
        given = "" if value is None else _in_python(value)
        return f"{of}({argument}={given or '...'})" if of else f"{argument}={given}"
    dashed = "--" + (flag or FLAGS.get(argument, argument)).replace("_", "-")
    if value is None or value is True:
        return dashed
    words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else [str(value)]
    return " ".join(f"{dashed} {shlex.quote(word)}" for word in words)


def either(*, command_line: str, python: str) -> str:
    """For a remedy that is more than one option's spelling apart."""
    return command_line if on_command_line() else python


def _in_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_in_python(k)}: {_in_python(v)}" for k, v in value.items()) + "}"
    if isinstance(value, Real) or str(value) in _PLACEHOLDERS:
        return str(value)
    return repr(str(value))

"""What the messages about data share."""

from collections.abc import Iterable, Sequence

from epibayes.errors import EpibayesError, listed
from epibayes.spelling import either, option


class DataError(EpibayesError):
    """An error whose `fault` a caller may repeat without the remedy."""

    def __init__(self, fault: str, remedy: str = "") -> None:
        super().__init__(f"{fault}\n{remedy}".rstrip())
        self.fault = fault


def fault_of(error: EpibayesError) -> str:
    return error.fault if isinstance(error, DataError) else str(error)


def args(*names: str, last: str = "and") -> str:
    """Options without values: their flags, or in Python 'start= and end='."""
    return listed(map(option, names), last)


def stream_option(name: str, value: object) -> str:
    """A reading option of a further stream."""
    setting = name if value is True else f"{name}={value}"
    in_python = option(name, value, of="read_cases")
    return either(command_line=option("streams", f"...; {setting}"), python=in_python)


def date_parts(*parts: str) -> str:
    """How to give dates that are spread over several columns."""
    command_line = f"{option('date')} twice ({', '.join(parts)})"
    return either(command_line=command_line, python=f"date=[{', '.join(parts)}]")


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}" if number == 1 else f"{number:,} {thing}s"


def some_names(names: Iterable[str], most: int = 30) -> str:
    return first_few([repr(name[:40]) for name in names], most)


def first_few(items: Sequence[object], most: int) -> str:
    """Such as 'a, b and 12 more'."""
    return listed([*items[:most], f"{len(items) - most:,} more"] if len(items) > most else items)

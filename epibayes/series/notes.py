"""What a read has to tell the user: notes on what it understood, and warnings."""

import sys
from collections.abc import Iterable
from typing import Any, Self

from epibayes.errors import warn


class Note(str):
    """A text that knows what it is about, so that no caller has to search its words.

    Attributes:
        topic: shared by the notes of one kind, whatever their dates and numbers.
        of_stream: the text for a further stream, which has options of its own.
    """

    topic: str
    of_stream: str

    def __new__(cls, text: str, topic: str = "", of_stream: str = "") -> Self:
        note = super().__new__(cls, text)
        note.topic, note.of_stream = topic, of_stream or text
        return note


class WarningNote(Note):
    """Any step of a read may return one among its notes. It ends up in the data's `warnings`."""


# Topics that other modules ask for.
PERIODS = "periods"  # which days each date stands for
DAY_ONE = "day one"  # the date from which numbers are counted


def topic_of(note: str) -> str:
    return note.topic if isinstance(note, Note) else note


def notes_and_warnings(*told: str) -> dict[str, Any]:
    """The arguments `notes` and `warnings` of a data type."""
    warnings = tuple(note for note in told if isinstance(note, WarningNote))
    return {"notes": tuple(n for n in told if not isinstance(n, WarningNote)), "warnings": warnings}


def account(data: Any) -> str:
    """What was understood of any of the data types, for the user to check."""
    return "\n  ".join([f"Read {data!r}.", *data.notes])


def announce(data: Any, warnings: Iterable[str], quiet: bool) -> None:
    if not quiet:
        print(account(data), file=sys.stderr)
    for warning in warnings:
        warn(str(warning), stacklevel=3)

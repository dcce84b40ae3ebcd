"""Notes and warnings of a read. A warning travels as a marked note, so a saved fit keeps it."""

from collections.abc import Iterable

_MARK = "Warning: "


def as_warning(text: str) -> str:
    """A note that is raised as a warning. Add it to the notes of any step of a read."""
    return _MARK + text


def warnings_in(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(_MARK) for note in notes if note.startswith(_MARK)]


def only_warnings(notes: Iterable[str]) -> tuple[str, ...]:
    """The notes that must stay with the data wherever the others are dropped."""
    return tuple(note for note in notes if note.startswith(_MARK))


def account(data: object, notes: Iterable[str]) -> str:
    """What was understood, for the user to check. Warnings are told apart from it."""
    return "\n  ".join([f"Read {data!r}.", *(note for note in notes if not note.startswith(_MARK))])

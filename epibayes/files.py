"""Where the bundled files are, and how results are written safely."""

import filecmp
import hashlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from epibayes.errors import EpibayesError, some_of
from epibayes.spelling import on_command_line, option

PathLike = str | os.PathLike[str]


class NotSaved(str):
    """A warning that a result is only in memory. The command line makes it an error."""


class WriteError(EpibayesError):
    """A file could not be written, for the system's `reason`."""

    reason = ""


def bundled(folder: str) -> Path:
    """The `stan` or `data` folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    in_wheel = package / "_bundled" / folder
    return in_wheel if in_wheel.is_dir() else package.parent / folder


def cache_folder() -> Path:
    from platformdirs import user_cache_path  # not at the top, which --help loads

    return Path(os.environ.get("EPIBAYES_CACHE") or user_cache_path("epibayes")).expanduser()


def check_writable(folder: Path) -> None:
    """Fail now if results could not be written to `folder` later. Creates nothing."""
    try:
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        with tempfile.TemporaryFile(dir=existing):
            pass
        # A name that is too long only shows when it is looked up.
        with suppress(FileNotFoundError):
            folder.stat()
    except OSError as error:
        raise _cannot_write(folder, error) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` on success, so no reader sees half a file."""
    target = Path(path).expanduser()
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def read_json(path: Path) -> Any:
    """What a regular file holds; None if it is absent or damaged."""
    try:
        return json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_unchanged(path: Path, digest: object) -> bool:
    """Whether this is still the file that was written with that digest."""
    try:
        return path.is_file() and not path.is_symlink() and digest_of(path) == digest
    except OSError:
        return False


def set_aside(path: Path, successor: Path) -> Path | None:
    """Rename a file that `successor` is about to replace, unless nothing would be lost."""
    if not path.is_file() or filecmp.cmp(path, successor, shallow=False):
        return None
    names = (path.with_name(f"{path.name}.bak{k if k > 1 else ''}") for k in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def aside_warning(moved: Sequence[Path]) -> str:
    return (
        "A result took the name of a file that no earlier run had recorded, or that had been "
        f"changed since. What was there is kept as {some_of(moved)}. Delete that if you do not "
        f"need it, or give results a folder of their own{_out_hint()}."
    )


def unsaved_warning(names: Sequence[object], reason: str) -> NotSaved:
    return NotSaved(
        f"Cannot write to {some_of(names)}: {reason.rstrip('.')}. Mend that, or choose another "
        f"folder{_out_hint()}, and run it again."
    )


def _out_hint() -> str:
    return f" ({option('out', 'DIR')})" if on_command_line() else ""


def _cannot_write(path: Path, cause: OSError) -> WriteError:
    reason = str(cause.strerror or cause)
    error = WriteError(
        f"Cannot write to {path}: {reason}.\nChoose a folder that you may write to{_out_hint()}."
    )
    error.reason = reason
    return error

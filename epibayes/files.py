"""Where the bundled files are, and how results are written safely."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epibayes.errors import EpibayesError

PathLike = str | os.PathLike[str]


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


def _cannot_write(path: Path, error: OSError) -> EpibayesError:
    return EpibayesError(
        f"Cannot write to {path}: {error.strerror or error}.\n"
        "Choose a folder that you may write to (--out DIR)."
    )

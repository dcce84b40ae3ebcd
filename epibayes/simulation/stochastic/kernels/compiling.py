"""Compiling with numba, into a cache that cannot go stale."""

import hashlib
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from epibayes.errors import EpibayesError
from epibayes.files import cache_folder, check_writable, write_text

# Kernels allocate nothing, so they can do without reference counts, which cost more than an event.
# `_nrt` is private to numba, hence the upper bound on it in pyproject.toml.
_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "_nrt": False}
_scratch: list[tempfile.TemporaryDirectory[str]] = []
_LOCK = threading.RLock()  # numba's settings, and sys.modules, belong to every thread


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    with caching_in(_folder()):
        return numba.njit(no_cfunc_wrapper=True, **_OPTIONS | options)(function)


kernel = partial(_compile, nogil=True)
# These cannot be called from Python: the way in would take longer to compile than they do.
compiled = partial(_compile, no_cpython_wrapper=True)
inlined = partial(_compile, no_cpython_wrapper=True, forceinline=True)
allocating = partial(_compile, no_cpython_wrapper=True, _nrt=True)


def callback(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compiles a function that kernels reach through `call`, so that one kernel serves every
    model. It takes numbers and pointers, and returns an integer."""

    def compile_now(function: Callable[..., Any]) -> Any:
        with caching_in(_folder()):
            return numba.cfunc(f"int64({signature})", **_OPTIONS)(function)

    return compile_now


@cache
def load(source: str) -> ModuleType:
    """The module with this source. numba caches only functions that have a file."""
    name = f"epibayes_kernel_{_digest(source.encode())}"
    path = _folder() / f"{name}.py"
    with _LOCK:
        if not path.is_file():
            write_text(path, source)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        exec(compile(source, path, "exec"), module.__dict__)
    return module


@contextmanager
def caching_in(folder: Path | str) -> Iterator[None]:
    with _LOCK:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = theirs


@cache
def _folder() -> Path:
    """Named for all the kernels' source: numba would miss a change in a function they call."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    folder = cache_folder() / "kernels" / _digest(sources)
    try:
        check_writable(folder)
    except EpibayesError:
        _scratch.append(tempfile.TemporaryDirectory(prefix="epibayes-"))
        return Path(_scratch[0].name)
    return folder


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]

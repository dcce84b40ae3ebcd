"""Compiling the sampler with numba, into a cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from epibayes.errors import EpibayesError
from epibayes.files import cache_folder, check_writable
from epibayes.simulation.stochastic.kernels.compiling import caching_in


def _cache() -> str:
    """Named for all of this folder's source: numba would miss a change in a function it calls."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    folder = cache_folder() / "kernels" / hashlib.sha256(sources).hexdigest()[:20]
    try:
        check_writable(folder)
    except EpibayesError:
        return ""
    return str(folder)


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    # Nothing is allocated, so reference counts, which would cost more than an update, are off.
    options |= {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        with caching_in(_CACHE):
            return numba.njit(cache=bool(_CACHE), **options)(function)

    return decorate


_CACHE = _cache()
kernel = _compiler(nogil=True)
compiled = _compiler(no_cpython_wrapper=True)  # not to be called from Python
inlined = _compiler(no_cpython_wrapper=True, forceinline=True)

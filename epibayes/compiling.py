"""Compiling with numba, into a cache that cannot go stale; and two things that numba lacks: a call
to an address, and a named tuple passed by reference."""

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
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate

from epibayes.errors import EpibayesError
from epibayes.files import cache_folder, check_writable, write_text

# Kernels allocate nothing, so they can do without reference counts, which cost more than an event.
# `_nrt` is private to numba, hence the upper bound on it in pyproject.toml.
_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "_nrt": False}
_scratch: list[tempfile.TemporaryDirectory[str]] = []
_LOCK = threading.RLock()  # numba's settings, and sys.modules, belong to every thread


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    with _caching_in(_folder()):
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
        with _caching_in(_folder()):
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
def _caching_in(folder: Path | str) -> Iterator[None]:
    with _LOCK:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = theirs


@cache
def _folder() -> Path:
    """Named for all the kernels' source: numba would miss a change in a function they call."""
    paths = [Path(__file__), *sorted(Path(__file__).parent.glob("*/*/kernels/*.py"))]
    folder = cache_folder() / "kernels" / _digest(b"".join(map(Path.read_bytes, paths)))
    try:
        check_writable(folder)
    except EpibayesError:
        _scratch.append(tempfile.TemporaryDirectory(prefix="epibayes-"))
        return Path(_scratch[0].name)
    return folder


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


@extending.intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the `callback` at this address with a tuple, each array as a pointer to its start."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, given[1]), strict=True)
        ]
        shape = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], shape.as_pointer()), values)

    return types.int64(address, arguments), generate


@extending.intrinsic
def shared(_: Any, record: Any) -> Any:
    """A stand-in for a named tuple, valid until the caller returns.

    numba would copy every field of every array into each call, which takes ten times as long
    as an event.
    """

    def generate(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return cgutils.alloca_once_value(builder, given[0])

    return _Shared(record)(record), generate


class _Shared(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"shared {record}")


@extending.register_model(_Shared)
class _SharedModel(extending.models.PrimitiveModel):
    def __init__(self, models: Any, kind: _Shared) -> None:
        super().__init__(models, kind, models.lookup(kind.record).get_value_type().as_pointer())


@extending.infer_getattr
class _SharedFields(AttributeTemplate):
    key = _Shared

    def generic_resolve(self, kind: _Shared, field: str) -> Any:
        return self.context.resolve_getattr(kind.record, field)


@extending.lower_getattr_generic(_Shared)
def _read_field(_: Any, builder: Any, kind: _Shared, pointer: Any, field: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.record.fields.index(field)))

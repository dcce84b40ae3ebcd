"""Two things that numba lacks: a call to an address, and a named tuple passed by reference."""

from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate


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

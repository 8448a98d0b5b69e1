"""Named tuples of arrays that kernels take by reference, and functions that depend on the class of such a tuple.

Numba passes a tuple by value, as about ten numbers for each array in it. A solver's work arrays are several hundred
numbers at every call, which is slow to run and very slow to compile. So ``Packed`` lays tuples out in memory once, as
C structures, and a kernel gets only their address. In a kernel, ``packed[i]`` is the i-th of them, and ``.name`` reads
a field of the first. A field that is itself a named tuple, or a plain tuple of those, is again a reference.
"""

import operator
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload,
    register_model,
    unbox,
)

from fastrbs.kernels.runtime.jit import LEAN_OPTIONS, Function


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _words(value: Any) -> Iterator[bytes]:
    """A value as Numba holds it. An array is two unused pointers, then its sizes, address, shape and strides."""
    if isinstance(value, np.ndarray):
        numbers = (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
        yield struct.pack(f"{len(numbers)}n", *numbers)
    elif isinstance(value, tuple):
        for item in value:
            yield from _words(item)
    else:
        yield struct.pack({int: "q", float: "d"}[type(value)], value)


def _kinds(value: Any) -> object:
    """All that a value's type in Numba depends on."""
    if isinstance(value, np.ndarray):
        order = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "A"  # an empty one is both
        return value.dtype, value.ndim, order, value.flags.writeable
    return (type(value), *map(_kinds, value)) if isinstance(value, tuple) else type(value)


_references: dict[object, _Reference] = {}


class Packed:
    """Named tuples of one type, side by side in memory. They may hold arrays, Python's ints and floats, and tuples."""

    def __init__(self, *values: tuple[Any, ...]) -> None:
        self.values = values  # which also keeps their arrays alive
        self._memory = np.frombuffer(b"".join(_words(values)), np.int64).copy()
        self.address = self._memory.ctypes.data
        (kinds,) = set(map(_kinds, values))
        if kinds not in _references:  # Numba takes milliseconds to find the type of so many arrays
            _references[kinds] = _Reference(numba.typeof(values[0]))
        self._numba_type_ = _references[kinds]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is packed again, because the addresses hold only for these arrays in this process."""
        return Packed, self.values


@unbox(_Reference)
def _unbox(kind: _Reference, packed: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(packed, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(call.builder.bitcast(pointer, call.context.get_value_type(kind)))


def _field_type(reference: _Reference, name: str) -> Any:
    field = reference.target[reference.target.fields.index(name)]
    if isinstance(field, types.UniTuple) and isinstance(field.dtype, types.BaseNamedTuple):
        field = field.dtype
    return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return _field_type(reference, name) if name in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    kind = _field_type(reference, name)
    field = cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name))
    if isinstance(kind, _Reference):
        return builder.bitcast(field, context.get_value_type(kind))
    return impl_ret_borrowed(context, builder, kind, builder.load(field))


@intrinsic
def _offset(typing: Any, reference: Any, index: Any) -> Any:
    return reference(reference, types.intp), lambda context, builder, _, values: builder.gep(values[0], values[1:])


@overload(operator.getitem, jit_options=LEAN_OPTIONS, strict=False)
def _item(reference: Any, index: Any) -> Any:
    return (lambda reference, index: _offset(reference, index)) if isinstance(reference, _Reference) else None


_implementations: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}


def generic(declaration: Function) -> Function:
    """Declare a lean helper whose code depends on the class of its first argument, as with ``singledispatch``.

    The choice is made when the caller is compiled, so it costs nothing.
    """
    by_class = _implementations[declaration] = {}

    @overload(declaration, jit_options=LEAN_OPTIONS, strict=False)
    def choose(reference: Any, *others: Any) -> Any:
        return by_class[reference.target.instance_class]

    return declaration


def implements(declaration: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Make a function the code of a ``generic`` one, for references to named tuples of this class."""

    def register(function: Function) -> Function:
        _implementations[declaration][kind] = function
        return function

    return register

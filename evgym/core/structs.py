"""Objects whose methods are kernels, and whose attributes those kernels read by name.

Calling a kernel costs a single env more than running it does, and each argument adds to that. So a
`Struct` writes down once where its arrays are, and a call passes only the address of that note.
"""

import functools
import hashlib
from collections.abc import Callable
from types import MethodType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from evgym.core.jit import lean_kernel

_Method = TypeVar("_Method", bound=Callable[..., Any])
_WORD = ir.IntType(64)


class Struct:
    """Kernels see those of its public attributes that are arrays, numbers or other structs.

    Once a kernel has seen them they cannot be bound anew: write into the arrays instead. A copy or
    an unpickled struct is free again.
    """

    _packed: "_Packed"

    def __setattr__(self, name: str, value: Any) -> None:
        if "_packed" in vars(self) and name in self._packed.type.fields:
            raise AttributeError(f"A kernel holds {type(self).__name__}.{name}; write into it.")
        vars(self)[name] = value

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name != "_packed" and not isinstance(getattr(type(self), name, None), _Unbound)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():  # joblib and Ray hand over large arrays read-only
            if isinstance(value, np.ndarray):
                value = np.require(value, requirements=["W", "A"])
            vars(self)[name] = value


def method_kernel(method: _Method) -> _Method:
    """A `lean_kernel` that is a method of a `Struct`.

    The types of its arguments are looked at in the first call alone, so give it none of a user's.
    """
    compiled = lean_kernel(method)
    return compiled if numba.config.DISABLE_JIT else cast(_Method, _Unbound(compiled))  # type: ignore[attr-defined]


class _Unbound:
    """Stands in a class until a first call puts the machine code itself in the instance."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._name = compiled, compiled.__name__

    def __get__(self, struct: Struct | None, owner: type) -> Any:
        return self if struct is None else functools.partial(self._first_call, struct)

    def _first_call(self, struct: Struct, *arguments: Any) -> Any:
        packed = _pack(struct)
        entry = self._compiled.compile((packed.type, *map(numba.typeof, arguments)))
        bound = vars(struct)[self._name] = MethodType(entry, packed.words.ctypes.data)
        return bound(*arguments)


class _StructType(types.Type):
    """A pointer to 64-bit words: one for a number or a struct, and an array's address and shape."""

    def __init__(self, label: str, kinds: tuple[tuple[str, types.Type], ...]) -> None:
        self.fields, offset = {}, 0
        for name, kind in kinds:
            self.fields[name] = (offset, kind)
            offset += 1 + getattr(kind, "ndim", 0)
        super().__init__(f"{label}_{hashlib.sha256(repr(kinds).encode()).hexdigest()[:16]}")


class _Packed(NamedTuple):
    type: _StructType
    words: NDArray[np.int64]


_struct_type = functools.cache(_StructType)


@functools.cache
def _array_type(dtype: np.dtype, dimensions: int) -> types.Array:
    return types.Array(numba.from_dtype(dtype), dimensions, "C")


def _pack(struct: Struct) -> _Packed:
    if "_packed" in vars(struct):
        return struct._packed
    kinds: dict[str, types.Type] = {}
    words: list[int] = []
    for name, value in list(vars(struct).items()):
        if name.startswith("_"):
            continue
        if isinstance(value, np.ndarray):
            if not value.flags.carray:
                raise TypeError(f"{type(struct).__name__}.{name} must be writable, and in C order.")
            kinds[name] = _array_type(value.dtype, value.ndim)
            words += [value.ctypes.data, *value.shape]
        elif isinstance(value, Struct):
            kinds[name] = _pack(value).type
            words.append(value._packed.words.ctypes.data)
        elif isinstance(value, float):
            kinds[name] = types.float64
            words.append(int(np.float64(value).view(np.int64)))
        elif isinstance(value, int | np.integer):
            kinds[name] = types.boolean if isinstance(value, bool) else types.int64
            words.append(int(value))
    packed = _Packed(_struct_type(type(struct).__name__, tuple(kinds.items())), np.array(words))
    return vars(struct).setdefault("_packed", packed)  # of two threads, the first wins


register_model(_StructType)(models.OpaqueModel)


@unbox(_StructType)
def _unbox(kind: _StructType, address: Any, c: Any) -> NativeValue:
    return NativeValue(c.pyapi.long_as_voidptr(address))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> types.Type | None:  # type: ignore[override]
        return struct.fields[name][1] if name in struct.fields else None


@lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    offset, kind = struct.fields[name]
    words = builder.bitcast(address, _WORD.as_pointer())

    def word(index: int) -> Any:
        value = builder.load(builder.gep(words, [_WORD(offset + index)]))
        # Told that no store changes it, LLVM reads it before a loop, which it can then vectorise.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, _StructType):
        return builder.inttoptr(word(0), address.type)
    if kind == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word(0), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()

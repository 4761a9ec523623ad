"""A vector of 16 float32 values for numba kernels.

Kernels written with it vectorise by construction, and keep sums in registers, which numba's automatic
vectoriser does not do. It is a plain LLVM vector: one AVX-512 register, two of AVX2, or four of NEON.
So a loop keeps at most four of them as sums, which every one of those processors holds without spilling.
Arithmetic mixes vectors and scalars. ``load`` and ``store`` index an array as if it were flat, and
check no bounds.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_HALF = ir.VectorType(ir.FloatType(), LANES // 2)
_intrinsic: Callable[[Any], Any] = intrinsic
"""Its functions are called without their first argument."""


def round_up(count: int, multiple: int = LANES) -> int:
    """The smallest multiple that is at least ``count``."""
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, with a vector of readable zeros before and after them."""
    size = math.prod(shape)
    buffer = np.zeros(size + 3 * LANES, np.float32)
    start = LANES + (-buffer.ctypes.data // 4) % LANES
    return buffer[start : start + size].reshape(shape)


def widened(array: np.ndarray) -> np.ndarray:
    """An aligned copy whose rows are filled up with zeros to whole vectors."""
    width = array.shape[-1]
    wide = aligned_zeros(*array.shape[:-1], round_up(width))
    wide[..., :width] = array
    return wide


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [
        value if kind == _vector else _spread(builder, context.cast(builder, value, kind, types.float32))
        for value, kind in zip(args, signature.args, strict=True)
    ]


def _define(functions: list[Any], build: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *_operands(context, builder, signature, args))

    def infer(self: Any, args: Any, keywords: Any) -> Any:
        return _vector(*args) if len(args) == 2 and _vector in args else None

    for function in functions:
        infer_global(function)(type("VectorOperation", (AbstractTemplate,), {"generic": infer}))
        for pair in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
            lower_builtin(function, *pair)(lower)


_define([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=["contract"]))
_define([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=["contract"]))
_define([operator.mul, operator.imul], lambda b, x, y: b.fmul(x, y, flags=["contract"]))
_define([operator.truediv], lambda b, x, y: b.fdiv(x, y))
_define([min], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_define([max], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


def _at_index(signature: Any, kind: Any, build: Callable[..., Any]) -> Any:
    """An intrinsic of a contiguous array and a flat index. ``build`` is given the address, as that of a ``kind``."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])
        result = build(builder, builder.bitcast(address, kind.as_pointer()), *args[2:])
        return context.get_dummy_value() if signature.return_type == types.void else result

    array = signature.args[0]
    is_flat = isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"
    return (signature, lower) if is_flat else None


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The 16 values from a flat index on."""
    return _at_index(_vector(array, index), _VECTOR, lambda b, at: b.load(at, align=4))


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    return _at_index(types.void(array, index, _vector), _VECTOR, lambda b, at, x: b.store(x, at, align=4))


@_intrinsic
def load_half(typing: Any, array: Any, index: Any) -> Any:
    """8 values and 8 zeros, for rows too short to fill a vector."""
    zeros = _HALF([0.0] * (LANES // 2))
    return _at_index(_vector(array, index), _HALF, lambda b, at: _shuffle(b, b.load(at, align=4), zeros, range(LANES)))


@_intrinsic
def store_half(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a vector's first 8 values."""
    signature, first = types.void(array, index, _vector), range(LANES // 2)
    return _at_index(signature, _HALF, lambda b, at, x: b.store(_shuffle(b, x, x, first), at, align=4))


@_intrinsic
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """16 copies of the value at a flat index."""
    return _at_index(_vector(array, index), ir.FloatType(), lambda b, at: _spread(b, b.load(at)))


@_intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """16 copies of a scalar."""
    return _vector(scalar), lambda *arguments: _operands(*arguments)[0]


@_intrinsic
def rsqrt(typing: Any, value: Any) -> Any:
    """One over the square root, of positive values."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.fdiv(_VECTOR([1.0] * LANES), builder.call(sqrt, args, fastmath=["fast"]), flags=["fast"])

    return _vector(_vector), lower


@_intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of a vector's values."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = args[0], LANES
        while count := count // 2:
            vector = builder.fadd(*[_shuffle(builder, vector, vector, range(at, at + count)) for at in (0, count)])
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_vector), lower

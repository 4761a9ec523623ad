"""A vector of 16 float32 values for numba kernels.

Kernels written with it vectorise by construction, and keep sums in registers, which numba's automatic
vectoriser does not do. It is a plain LLVM vector: one AVX-512 register, two of AVX2, or four of NEON.
So a loop keeps at most four of them as sums, which every one of those processors holds without spilling.
Arithmetic mixes vectors and scalars. ``load`` and ``store`` index an array as if it were flat, and
check no bounds.

numba's cache does not see a change to this file: delete ``__pycache__`` after editing it.
"""

import math
import operator
from collections.abc import Callable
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
_INDICES = ir.VectorType(ir.IntType(32), LANES)


def round_up(count: int, multiple: int = LANES) -> int:
    """The smallest multiple that is at least ``count``."""
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, with a vector of readable zeros before and after them."""
    size = math.prod(shape)
    buffer = np.zeros(size + 3 * LANES, np.float32)
    start = LANES + (-buffer.ctypes.data // 4) % LANES
    return buffer[start : start + size].reshape(shape)


def widened(array: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """An aligned copy whose rows are filled up to whole vectors."""
    width = array.shape[-1]
    wide = aligned_zeros(*array.shape[:-1], round_up(width))
    wide[..., :width] = array
    wide[..., width:] = fill
    return wide


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _vector:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [_as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)]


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


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _load(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_vector(array, index), lower) if _is_flat(array) else None


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, _vector), lower) if _is_flat(array) else None


def _splat(typing: Any, scalar: Any) -> Any:
    return _vector(scalar), lambda *arguments: _operands(*arguments)[0]


def _broadcast(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), ir.FloatType().as_pointer())
        return _as_vector(context, builder, builder.load(address), types.float32)

    return (_vector(array, index), lower) if _is_flat(array) else None


def _rsqrt(typing: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sqrt = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f32"
        )
        root = builder.call(sqrt, args, fastmath=["fast"])
        return builder.fdiv(_VECTOR([1.0] * LANES), root, flags=["fast"])

    return _vector(_vector), lower


def _total(typing: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = args[0], LANES
        while count > 1:
            count //= 2
            halves = (ir.VectorType(ir.IntType(32), count)(list(range(at, at + count))) for at in (0, count))
            vector = builder.fadd(*[builder.shuffle_vector(vector, vector, half) for half in halves])
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_vector), lower


def _load_half(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = builder.load(builder.bitcast(_address(context, builder, signature, args), _HALF.as_pointer()), align=4)
        return builder.shuffle_vector(half, _HALF([0.0] * (LANES // 2)), _INDICES(list(range(LANES))))

    return (_vector(array, index), lower) if _is_flat(array) else None


def _store_half(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = ir.VectorType(ir.IntType(32), LANES // 2)(list(range(LANES // 2)))
        half = builder.shuffle_vector(args[2], args[2], first)
        builder.store(half, builder.bitcast(_address(context, builder, signature, args), _HALF.as_pointer()), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, _vector), lower) if _is_flat(array) else None


load: Any = intrinsic(_load)
"""``load(array, i)``: the 16 values from flat index ``i`` on."""
store: Any = intrinsic(_store)
"""``store(array, i, vector)``."""
splat: Any = intrinsic(_splat)
"""``splat(x)``: 16 copies of a scalar."""
broadcast: Any = intrinsic(_broadcast)
"""``broadcast(array, i)``: 16 copies of the value at flat index ``i``."""
rsqrt: Any = intrinsic(_rsqrt)
"""``rsqrt(vector)``: one over the square root, of positive values."""
total: Any = intrinsic(_total)
"""``total(vector)``: the sum of its values."""
load_half: Any = intrinsic(_load_half)
"""``load_half(array, i)``: 8 values and 8 zeros, for rows too short to fill a vector."""
store_half: Any = intrinsic(_store_half)
"""``store_half(array, i, vector)``: its first 8 values."""

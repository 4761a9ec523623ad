"""A vector of 16 float32 values for numba kernels.

Kernels written with it vectorise by construction, and keep sums in registers, which numba's automatic
vectoriser does not do. It is a plain LLVM vector: one AVX-512 register, two of AVX2, or four of NEON.
So a loop keeps at most six of them as sums, which every one of those processors holds without spilling.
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
_BITS, _MANTISSA = ir.VectorType(ir.IntType(32), LANES), 23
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


def aligned_empty(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, and that a kernel may run over by a vector."""
    size = math.prod(shape)
    buffer = np.empty(size + 2 * LANES, np.float32)
    buffer[size:] = 0
    return buffer[(-buffer.__array_interface__["data"][0] // 4) % LANES :][:size].reshape(shape)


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


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _at_index(signature: Any, kind: Any, build: Callable[..., Any]) -> Any:
    """An intrinsic of a contiguous array and a flat index. ``build`` is given the address, as that of a ``kind``."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])
        result = build(builder, builder.bitcast(address, kind.as_pointer()), *args[2:])
        return context.get_dummy_value() if signature.return_type == types.void else result

    array = signature.args[0]
    return (signature, lower) if _is_flat(array) else None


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


def _call(builder: Any, name: str, value: Any, *flags: str) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, [value], fastmath=flags)


@_intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _vector(_vector), lambda context, builder, signature, args: _call(builder, "sqrt", args[0])


@_intrinsic
def rsqrt(typing: Any, value: Any) -> Any:
    """One over the square root, of positive values."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fdiv(_VECTOR([1.0] * LANES), _call(builder, "sqrt", args[0], "fast"), flags=["fast"])

    return _vector(_vector), lower


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """The coefficients start with the constant."""
    value = _VECTOR([coefficients[-1]] * LANES)
    for one in coefficients[-2::-1]:
        value = builder.fadd(builder.fmul(value, x, flags=["contract"]), _VECTOR([one] * LANES), flags=["contract"])
    return value


@_intrinsic
def log2(typing: Any, value: Any) -> Any:
    """The logarithm of positive values. That of the mantissa ``m`` is a series in ``(m - 1) / (m + 1)``."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, one, shift = builder.bitcast(args[0], _BITS), _VECTOR([1.0] * LANES), _BITS([_MANTISSA] * LANES)
        whole = builder.ashr(builder.sub(bits, builder.bitcast(_VECTOR([0.5**0.5] * LANES), _BITS)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(whole, shift)), _VECTOR)
        ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (n * math.log(2)) for n in (1, 3, 5, 7)])
        return builder.fadd(builder.sitofp(whole, _VECTOR), builder.fmul(ratio, series))

    return _vector(_vector), lower


@_intrinsic
def exp2(typing: Any, value: Any) -> Any:
    """Two to the power of values from -125 to 125."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = _call(builder, "rint", args[0])
        terms = [math.log(2) ** n / math.factorial(n) for n in range(7)]
        bits = builder.bitcast(_polynomial(builder, builder.fsub(args[0], whole), terms), _BITS)
        exponent = builder.shl(builder.fptosi(whole, _BITS), _BITS([_MANTISSA] * LANES))
        return builder.bitcast(builder.add(bits, exponent), _VECTOR)

    return _vector(_vector), lower


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Eight rows of eight values, in the three rounds of shuffles that AVX has an instruction for."""
    for distance, *patterns in (
        (1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    ):
        rows = [
            _shuffle(builder, rows[n & ~distance], rows[n | distance], patterns[bool(n & distance)]) for n in range(8)
        ]
    return rows


@_intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, at: Any, step: Any) -> Any:
    """Copy 16 x 16 values across their diagonal. Each side is an array, a flat index and the distance of its rows."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def address(side: int, row: int, column: int) -> Any:
            array, first, distance = args[side : side + 3]
            data = context.make_array(signature.args[side])(context, builder, array).data
            index = builder.add(builder.add(first, first.type(column)), builder.mul(distance, first.type(row)))
            return builder.bitcast(builder.gep(data, [index]), _HALF.as_pointer())

        for y, x in ((0, 0), (0, 8), (8, 0), (8, 8)):
            rows = [builder.load(address(0, y + n, x), align=4) for n in range(8)]
            for n, row in enumerate(_transposed(builder, rows)):
                builder.store(row, address(3, x + n, y), align=4)
        return context.get_dummy_value()

    signature = types.void(source, types.intp, types.intp, target, types.intp, types.intp)
    return (signature, lower) if _is_flat(source) and _is_flat(target) else None


@_intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of a vector's values."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = args[0], LANES
        while count := count // 2:
            vector = builder.fadd(*[_shuffle(builder, vector, vector, range(at, at + count)) for at in (0, count)])
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_vector), lower

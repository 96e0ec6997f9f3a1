"""Machine operations for kernels: bit counting, and vectors of `LANES` float32 values.

The vectors are LLVM's own vector type, so the lanes compile to vector instructions on every
processor that has them, without relying on a loop being vectorised.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16

_I32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(_I32, LANES)

_Lanes = type("_Lanes", (types.Type,), {"__module__": __name__})
_lanes = _Lanes("float32_lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _operation(name: str, result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic of one to three arguments. An argument type of None is a C-ordered array."""

    def typed(*given: Any) -> Any:
        kinds = [kind or actual for kind, actual in zip(arguments, given, strict=True)]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                value if declared else context.make_array(kind)(context, builder, value).data
                for declared, kind, value in zip(arguments, kinds, values, strict=True)
            ]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else emitted

        return result(*kinds), generate

    by_arity: list[Callable[..., Any]] = [
        lambda context, a: typed(a),
        lambda context, a, b: typed(a, b),
        lambda context, a, b, c: typed(a, b, c),
    ]
    definition = by_arity[len(arguments) - 1]
    definition.__name__ = name
    return intrinsic(definition)


def _row(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row], source_etype=_FLOATS)


def _splat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(blank, value, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_WORDS, None))


def _uniform(builder: Any, seed: Any) -> Any:
    """Hash a 64-bit seed with each lane's number, by MurmurHash3's finaliser."""

    def constant(value: int) -> Any:
        return ir.Constant(_WORDS, [value] * LANES)

    def stir(words: Any, shift: int) -> Any:
        return builder.xor(words, builder.lshr(words, constant(shift)))

    low = _splat(builder, builder.trunc(seed, _I32))
    high = _splat(builder, builder.trunc(builder.lshr(seed, seed.type(32)), _I32))
    offsets = ir.Constant(_WORDS, [lane * 0x9E3779B9 % 2**32 for lane in range(LANES)])
    words = builder.mul(stir(builder.add(low, offsets), 16), constant(0x85EBCA6B))
    words = builder.mul(stir(builder.xor(words, high), 13), constant(0xC2B2AE35))
    odd = builder.or_(builder.lshr(stir(words, 16), constant(8)), constant(1))
    return builder.fmul(builder.sitofp(odd, _FLOATS), ir.Constant(_FLOATS, [2.0**-24] * LANES))


def _prefetch(builder: Any, data: Any, position: Any) -> None:
    pointer = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, _I32(0), _I32(3), _I32(1)])  # read, keep close, data


def _lanewise(name: str, emit: Callable[..., Any]) -> Any:
    return _operation(name, _lanes, (_lanes, _lanes), emit)


popcount = _operation("popcount", types.int64, (types.uint64,), lambda b, word: b.ctpop(word))
lowest_bit = _operation(
    "lowest_bit", types.int64, (types.uint64,), lambda b, word: b.cttz(word, ir.IntType(1)(1))
)

# A hint that an array's element, counted through all its axes, is about to be read.
prefetch = _operation("prefetch", types.void, (None, types.int64), _prefetch)

# `load` and `store` take a C-ordered float32 array shaped (rows, LANES), and a row.
load = _operation(
    "load",
    _lanes,
    (None, types.int64),
    lambda b, data, row: b.load(_row(b, data, row), align=4, typ=_FLOATS),
)
store = _operation(
    "store",
    types.void,
    (None, types.int64, _lanes),
    lambda b, data, row, value: b.store(value, _row(b, data, row), align=4),
)
splat = _operation("splat", _lanes, (types.float32,), _splat)
uniform = _operation("uniform", _lanes, (types.uint64,), _uniform)
add = _lanewise("add", lambda b, x, y: b.fadd(x, y))
subtract = _lanewise("subtract", lambda b, x, y: b.fsub(x, y))
multiply = _lanewise("multiply", lambda b, x, y: b.fmul(x, y))
divide = _lanewise("divide", lambda b, x, y: b.fdiv(x, y))
least = _lanewise("least", lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
greatest = _lanewise("greatest", lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


def _half(name: str, shift: int) -> Any:
    def emit(builder: Any, values: Any) -> Any:
        words = builder.shl(builder.bitcast(values, _WORDS), ir.Constant(_WORDS, [shift] * LANES))
        return builder.sitofp(builder.ashr(words, ir.Constant(_WORDS, [16] * LANES)), _FLOATS)

    return _operation(name, _lanes, (_lanes,), emit)


# Each lane's 32 bits are two int16. These give the value of one of them.
upper_half, lower_half = _half("upper_half", 0), _half("lower_half", 16)

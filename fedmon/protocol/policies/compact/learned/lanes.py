"""Eight float32 that kernels work on at once, as `Lanes`.

LLVM vectorises a sum only under fastmath, which lets each machine choose its own order. These operations
are IEEE's, lane by lane, and the order of each sum is stated. So they are fast, and give the same bits with
AVX, with NEON, or with neither. A plain number beside lanes is first rounded to float32.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from fedmon.protocol.policies.compact.intrinsics import intrinsic

Lanes = Any
LANES = 8

_INT = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_MANTISSA = 2.0**23
_ONE = 127 << 23


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _all(number: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [number] * LANES)


def _picked(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTS, places))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    single = builder.insert_element(_all(0.0), context.cast(builder, value, kind, types.float32), _INT(0))
    return _picked(builder, single, single, [0] * LANES)


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make numba's code generator from `emit(builder, *lanes)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_as_lanes(context, builder, kind, value) for kind, value in pairs))

    return generate


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    generate = _generator(lambda builder, left, right: getattr(builder, instruction)(left, right))
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    at = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(data, [at]), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Read the lanes that start at a place in a float32 array. The caller checks the place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(array, at), generate


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """Write lanes from a place in a float32 array on. The caller checks the place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, at, _LANES), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), _generator(lambda _, value: value)


@intrinsic
def lanes_of(_: Any, numbers: Any) -> Any:
    """Lanes from a tuple of eight numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = _all(0.0)
        for lane, kind in enumerate(signature.args[0]):
            number = context.cast(builder, builder.extract_value(values[0], lane), kind, types.float32)
            made = builder.insert_element(made, number, _INT(lane))
        return made

    return (_LANES(numbers), generate) if len(numbers) == LANES else None


@intrinsic
def lane(_: Any, value: Any, place: Any) -> Any:
    """One lane, as a float64."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.fpext(builder.extract_element(*values), ir.DoubleType())

    return types.float64(_LANES, types.int64), generate


def _greater(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


@intrinsic
def if_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `left > right`, and `otherwise` elsewhere."""
    return _LANES(left, right, then, otherwise), _generator(_greater)


@intrinsic
def clipped(_: Any, value: Any, low: Any, high: Any) -> Any:
    """Limit to a range. NaN becomes `low`."""

    def emit(builder: Any, value: Any, low: Any, high: Any) -> Any:
        value = _greater(builder, value, low, value, low)
        return _greater(builder, high, value, value, high)

    return _LANES(value, low, high), _generator(emit)


@intrinsic
def size_of(_: Any, value: Any) -> Any:
    """The absolute value."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.bitcast(builder.and_(builder.bitcast(value, _INTS), _all(2**31 - 1, _INTS)), _FLOATS)

    return _LANES(value), _generator(emit)


@intrinsic
def rough_exp2(_: Any, value: Any) -> Any:
    """Two to a power within ±126: exact at whole numbers, and straight between them."""

    def emit(builder: Any, value: Any) -> Any:
        bits = builder.fptosi(builder.fmul(value, _all(_MANTISSA)), _INTS)
        return builder.bitcast(builder.add(bits, _all(_ONE, _INTS)), _FLOATS)

    return _LANES(value), _generator(emit)


@intrinsic
def rough_log2(_: Any, value: Any) -> Any:
    """The inverse of `rough_exp2`, for a positive value."""

    def emit(builder: Any, value: Any) -> Any:
        bits = builder.sub(builder.bitcast(value, _INTS), _all(_ONE, _INTS))
        return builder.fmul(builder.sitofp(bits, _FLOATS), _all(1 / _MANTISSA))

    return _LANES(value), _generator(emit)


def _folded(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        value = combine(value, _picked(builder, value, value, [place ^ distance for place in range(LANES)]))
    return builder.fpext(builder.extract_element(value, _INT(0)), ir.DoubleType())


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Add the lanes up as ((0 + 4) + (2 + 6)) + ((1 + 5) + (3 + 7)), and widen the sum to float64."""
    return types.float64(value), _generator(lambda builder, value: _folded(builder, value, builder.fadd))


@intrinsic
def highest(_: Any, value: Any) -> Any:
    """The largest lane, as a float64."""

    def emit(builder: Any, value: Any) -> Any:
        return _folded(builder, value, lambda left, right: _greater(builder, left, right, left, right))

    return types.float64(value), _generator(emit)

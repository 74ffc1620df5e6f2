"""Eight doubles that kernels compute with as one value, in the processor's vector registers.

numba vectorizes only plain loops, and a packet of rays that walks walls together is not one.
`Lanes` take ``+ - * / < <= > >=`` with each other and with numbers; comparisons give a `Mask`,
which takes ``& |``. LLVM splits the vectors to fit any processor, with the same results.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_DOUBLES, _FLAGS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    """The numba type of `Lanes` or of a `Mask`."""


_LANES, _MASK = _Vector("geoplan_lanes"), _Vector("geoplan_mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLAGS if kind == _MASK else _DOUBLES)


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """Return a signature maker for `emit(builder, *vectors)`, with numbers put in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if not isinstance(kind, _Vector):
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INDEX(0))
                value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return lambda *kinds: (result(*kinds), generate)


def _binary(result: Any, emit: Callable[..., Any]) -> Any:
    typed = _operation(result, emit)
    return intrinsic(lambda _, a, b: typed(a, b))


def _teach(python_operator: Any, result: Any, emit: Callable[..., Any]) -> None:
    apply = _binary(result, emit)

    def implement(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures.
        if isinstance(a, _Vector) or isinstance(b, _Vector):
            return lambda a, b: apply(a, b)
        return None

    overload(python_operator)(implement)


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _operator, _result, _emit in (
    (operator.add, _LANES, ir.IRBuilder.fadd),
    (operator.sub, _LANES, ir.IRBuilder.fsub),
    (operator.mul, _LANES, ir.IRBuilder.fmul),
    (operator.truediv, _LANES, ir.IRBuilder.fdiv),
    (operator.lt, _MASK, _compare("<")),
    (operator.le, _MASK, _compare("<=")),
    (operator.gt, _MASK, _compare(">")),
    (operator.ge, _MASK, _compare(">=")),
    (operator.and_, _MASK, ir.IRBuilder.and_),
    (operator.or_, _MASK, ir.IRBuilder.or_),
):
    _teach(_operator, _result, _emit)

lesser = _binary(_LANES, lambda builder, a, b: builder.select(_compare("<")(builder, a, b), a, b))
greater = _binary(_LANES, lambda builder, a, b: builder.select(_compare(">")(builder, a, b), a, b))


def _where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return _operation(_LANES, ir.IRBuilder.select)(mask, a, b)


def _spread(_: Any, number: Any) -> Any:
    return _operation(_LANES, lambda _, vector: vector)(number)


def _root(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(get_or_insert_function(builder.module, kind, name), [vector])

    return _operation(_LANES, emit)(lanes)


def _any_of(_: Any, mask: Any) -> Any:
    def emit(builder: Any, flags: Any) -> Any:
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return _operation(types.boolean, emit)(mask)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Point at `array[row, column]` of a C-ordered table of doubles, as at a vector."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.add(builder.mul(values[1], builder.extract_value(array.shape, 1)), values[2])
    return builder.bitcast(builder.gep(array.data, [start]), _DOUBLES.as_pointer())


def _load(_: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(types.float64[:, ::1], types.intp, types.intp), generate


def _store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(types.float64[:, ::1], types.intp, types.intp, lanes), generate


where, spread, root, any_of = map(intrinsic, (_where, _spread, _root, _any_of))
load, store = intrinsic(_load), intrinsic(_store)

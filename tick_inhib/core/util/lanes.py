"""A short row of numbers that compiled code keeps in the processor's vector registers.

Numba vectorises a loop over an array, but the array stays in memory. A row that changes at every
event is then written and read back each time, which takes several times as long as the arithmetic.
These functions work in compiled code only, and check no bounds. A number may stand for a row that
holds it in every lane.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model


class _Row(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"tick_inhib.lanes({width})")


register_model(_Row)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: _Row) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, row.vector.as_pointer())


def _as_row(builder: Any, value: Any, row: _Row) -> Any:
    if value.type == row.vector:
        return value
    first = builder.insert_element(row.vector(None), value, ir.IntType(32)(0))
    zeros = ir.VectorType(ir.IntType(32), row.vector.count)(None)
    return builder.shuffle_vector(first, first, zeros)


def _in_each_lane(operation: Callable[..., Any], *kinds: Any) -> Any:
    row = next(kind for kind in kinds if isinstance(kind, _Row))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return operation(builder, *(_as_row(builder, value, row) for value in arguments))

    return row(*(kind if kind == row else types.float64 for kind in kinds)), generate


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, width: Any) -> Any:
    """The first `width` numbers of a contiguous array. `width` must be a constant."""
    row = _Row(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments[0], row), align=8)

    return row(array, width), generate


@intrinsic
def store(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _address(context, builder, array, arguments[0], row), align=8)

    return types.void(array, row), generate


@intrinsic
def add_multiple(_: Any, row: Any, weight: Any, other: Any) -> Any:
    """row + weight * other."""

    def operation(builder: Any, a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(a, builder.fmul(b, c, flags=["contract"]), flags=["contract"])

    return _in_each_lane(operation, row, weight, other)


@intrinsic
def divide(_: Any, one: Any, other: Any) -> Any:
    return _in_each_lane(lambda builder, a, b: builder.fdiv(a, b), one, other)


@intrinsic
def maximum(_: Any, one: Any, other: Any) -> Any:
    return _in_each_lane(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), one, other
    )

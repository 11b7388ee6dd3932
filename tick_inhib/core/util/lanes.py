"""A short row of numbers that compiled code keeps in the processor's vector registers.

Numba vectorises a loop over an array, but the array stays in memory. A row that changes at every
event is then written and read back each time, which takes several times as long as the arithmetic.
These functions work in compiled code only, and check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 32
_ROW = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("tick_inhib.lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _ROW))


def _address(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, _ROW.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_ROW, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any) -> Any:
    """The first `LANES` numbers of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments[0]), align=8)

    return _lanes(array), generate


@intrinsic
def store(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _address(context, builder, array, arguments[0]), align=8)

    return types.void(array, row), generate


@intrinsic
def add_multiple(_: Any, row: Any, weight: Any, other: Any) -> Any:
    """row + weight * other."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(
            _in_every_lane(builder, arguments[1]), arguments[2], flags=["contract"]
        )
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(row, types.float64, other), generate

"""Sixty-four float32 values as one value in compiled code: one lane an event.

LLVM splits it into the widest vectors that the processor has. A comparison gives one bit a lane.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import NDArray

LANES = 64
intrinsic: Any = extending.intrinsic  # compiled code calls these without their first argument
_ALIGNMENT = 64
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ZERO = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES, _TABLE = _LanesType(), types.Array(types.float32, 2, "C")


def table(rows: int) -> NDArray[np.float32]:
    """Zeros with a row for each set of lanes, placed so that no vector straddles two cache lines."""
    raw = np.zeros(rows * LANES + _ALIGNMENT // 4, dtype=np.float32)
    skip = -raw.ctypes.data % _ALIGNMENT // 4
    return raw[skip : skip + rows * LANES].reshape(rows, LANES)


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_ZERO, scalar, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(first, _ZERO, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _row(context: Any, builder: Any, array: Any, row: Any) -> Any:
    data = context.make_array(_TABLE)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(context, builder, *arguments)


@intrinsic
def zeros(typing: Any) -> Any:
    return _emitting(_LANES(), lambda context, builder: _ZERO)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, array: Any, row: Any) -> Any:
        return builder.load(_row(context, builder, array, row), align=4)

    return _emitting(_LANES(_TABLE, types.intp), emit)


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, array: Any, row: Any, value: Any) -> Any:
        builder.store(value, _row(context, builder, array, row), align=4)
        return context.get_dummy_value()

    return _emitting(types.void(_TABLE, types.intp, _LANES), emit)


@intrinsic
def add_scaled(typing: Any, total: Any, factor: Any, value: Any) -> Any:
    """total + factor × value. Not fused, so that every processor rounds alike and a plan is the same on all."""

    def emit(context: Any, builder: Any, total: Any, factor: Any, value: Any) -> Any:
        return builder.fadd(total, builder.fmul(_spread(builder, factor), value))

    return _emitting(_LANES(_LANES, types.float32, _LANES), emit)


@intrinsic
def at_least(typing: Any, value: Any, limit: Any) -> Any:
    """A bit for each lane that is at or over the limit."""

    def emit(context: Any, builder: Any, value: Any, limit: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">=", value, _spread(builder, limit)), ir.IntType(LANES))

    return _emitting(types.uint64(_LANES, types.float32), emit)


@intrinsic
def keep(typing: Any, value: Any, limit: Any) -> Any:
    """Zero in each lane that is under the limit."""

    def emit(context: Any, builder: Any, value: Any, limit: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">=", value, _spread(builder, limit)), value, _ZERO)

    return _emitting(_LANES(_LANES, types.float32), emit)


@intrinsic
def ones_at(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, bits: Any) -> Any:
        chosen = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(chosen, _spread(builder, ir.Constant(ir.FloatType(), 1.0)), _ZERO)

    return _emitting(_LANES(types.uint64), emit)


@intrinsic
def lowest_lane(typing: Any, bits: Any) -> Any:
    return _emitting(types.intp(types.uint64), lambda context, builder, bits: builder.cttz(bits, cgutils.true_bit))

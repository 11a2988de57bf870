"""Eight doubles as one value, for kernels whose rows are too short for the compiler to vectorise by itself.

    total = splat(0.0)
    total = total + load(matrix, place) * splat(weight)
    store(result, 0, total)

LLVM splits each operation to suit the processor. The arrays are flat, and no bounds are checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, overload, register_model

# An edit to this file must change the kernels' version, and this import is how the file is found.
import dyncal_pymc.backend.numba_kernels  # noqa: F401

LANES = 8
FEW_ROWS = 4
# For annotations. Such a value exists only in compiled code.
type Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]], inbounds=True), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


@intrinsic
def load(typing_context: Any, array: Any, place: Any) -> Any:
    """``array[place : place + LANES]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, numba.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, place: Any, values: Any) -> Any:
    """``array[place : place + LANES] = values``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, _LANES), generate


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), arguments[0], _INDEX(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(numba.float64), generate


@intrinsic
def splat_entry(typing_context: Any, array: Any, place: Any) -> Any:
    """``splat(array[place])``, without the test for a place that counts from the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), ir.DoubleType().as_pointer())
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), builder.load(address), _INDEX(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(array, numba.int64), generate


@intrinsic
def lane_sum(typing_context: Any, values: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for distance in (4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, [lane ^ distance for lane in range(LANES)]))
        return builder.extract_element(total, _INDEX(0))

    return numba.float64(_LANES), generate


@intrinsic
def first_lane(typing_context: Any, values: Any) -> Any:
    """The number in lane 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], _INDEX(0))

    return numba.float64(_LANES), generate


def _shift(distance: int) -> Any:
    """Each lane takes the number that is so many lanes further on, or zero if there is none."""
    order = [lane + distance if 0 <= lane + distance < LANES else LANES for lane in range(LANES)]

    @intrinsic
    def shifted(typing_context: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            zeros = ir.Constant(_VECTOR, None)
            return builder.shuffle_vector(arguments[0], zeros, ir.Constant(ir.VectorType(_INDEX, LANES), order))

        return _LANES(_LANES), generate

    return shifted


next_lanes = _shift(1)
previous_lanes = _shift(-1)


@intrinsic
def zero_rows(typing_context: Any) -> Any:
    """A flat array of ``FEW_ROWS`` rows of zeros. At constant places, the compiler keeps them in registers."""
    array_type = numba.types.Array(numba.float64, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows_type = ir.ArrayType(_VECTOR, FEW_ROWS)
        with builder.goto_entry_block():
            rows = builder.alloca(rows_type)
        builder.store(ir.Constant(rows_type, None), rows)
        array = context.make_array(array_type)(context, builder)
        length, itemsize = (context.get_constant(numba.intp, each) for each in (FEW_ROWS * LANES, 8))
        data = builder.bitcast(rows, ir.DoubleType().as_pointer())
        context.populate_array(array, data=data, shape=[length], strides=[itemsize], itemsize=itemsize, meminfo=None)
        return array._getvalue()

    return array_type(), generate


def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let an operator take two such values. A product and a sum may be fused, but never reordered."""

    @intrinsic
    def in_each_lane(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    @overload(function, jit_options={"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True})
    def for_lanes(left, right):  # type: ignore[no-untyped-def]
        if left == _LANES and right == _LANES:
            return lambda left, right: in_each_lane(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

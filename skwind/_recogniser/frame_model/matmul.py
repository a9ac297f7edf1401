"""The matrix product in which the network spends its time.

A convolution is the product of the input's patches and the weights. To write the patches out for
BLAS (im2col) takes longer than the product itself, because the matrices are so narrow. So they are
read in place through tables of offsets (Dukhan, 2019, "The indirect convolution algorithm").

numba does not keep a row of sums in SIMD registers by itself. The second half of this file gives
it a vector type for that, which LLVM compiles for whatever processor is in use.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from skwind._runtime.jit import kernel

# numba's stubs do not know that a caller leaves out an intrinsic's first argument.
intrinsic: Any = extending.intrinsic

_LANES = 16  # float32 values in a vector
_BLOCK = 192  # terms of each sum at a time, so that their factors stay in the L1 cache


def indirect_matmul(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """``values.ravel()[rows[:, None] + columns] @ matrix``, in float32.

    ``rows`` and ``columns`` are unsigned offsets. They are not checked against ``values``.
    """
    width = matrix.shape[1]
    if width % _LANES:
        matrix = np.pad(matrix, [(0, 0), (0, -width % _LANES)])
    matrix = np.ascontiguousarray(matrix, np.float32)
    return _multiply(values.ravel(), rows, columns, matrix)[:, :width]


@kernel
def _multiply(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    product = np.zeros((len(rows), matrix.shape[1]), np.float32)
    for first in range(0, len(columns), _BLOCK):
        block = slice(first, first + _BLOCK)
        _add_product(values, rows, columns[block], matrix[block], product)
    return product


@kernel
def _add_product(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    matrix: np.ndarray,
    product: np.ndarray,
) -> None:
    width = matrix.shape[1]
    last = len(rows) - 1
    # Four rows are summed at once, because one addition must wait for the one before it. At the
    # end, the last row is repeated to make up the four.
    for a in range(0, len(rows), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        start_a, start_b, start_c, start_d = rows[a], rows[b], rows[c], rows[d]
        for lane in range(0, width, _LANES):
            sum_a = _load(product, a * width + lane)
            sum_b = _load(product, b * width + lane)
            sum_c = _load(product, c * width + lane)
            sum_d = _load(product, d * width + lane)
            for k in range(len(columns)):
                column = columns[k]
                factors = _load(matrix, k * width + lane)
                sum_a = _multiply_add(values[start_a + column], factors, sum_a)
                sum_b = _multiply_add(values[start_b + column], factors, sum_b)
                sum_c = _multiply_add(values[start_c + column], factors, sum_c)
                sum_d = _multiply_add(values[start_d + column], factors, sum_d)
            _store(product, a * width + lane, sum_a)
            _store(product, b * width + lane, sum_b)
            _store(product, c * width + lane, sum_c)
            _store(product, d * width + lane, sum_d)


class _Vector(types.Type):
    """numba's name for `_LANES` float32 values that stay in registers."""


_VECTOR = _Vector("skwind_vector")
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_ALIGNMENT = 4  # bytes: a vector may start at any float32 of an array


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    """The address of the vector that starts ``offset`` values into a contiguous array."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _LLVM_VECTOR.as_pointer())


@intrinsic
def _load(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=_ALIGNMENT)

    return _VECTOR(array, types.intp), generate


@intrinsic
def _store(typing_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *place, value = arguments
        builder.store(value, _pointer(context, builder, array, *place), align=_ALIGNMENT)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def _multiply_add(typing_context: Any, scalar: Any, vector: Any, addend: Any) -> Any:
    """``scalar * vector + addend``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor, factors, total = arguments
        lane_0 = ir.Constant(ir.IntType(32), 0)
        all_from_lane_0 = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)
        single = builder.insert_element(ir.Constant(_LLVM_VECTOR, None), factor, lane_0)
        repeated = builder.shuffle_vector(single, single, all_from_lane_0)
        # "contract" lets the two operations become one fused multiply-add.
        product = builder.fmul(repeated, factors, flags=["contract"])
        return builder.fadd(product, total, flags=["contract"])

    return _VECTOR(types.float32, _VECTOR, _VECTOR), generate

"""Parting a list in two while keeping its order, sixteen entries at a time."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..compiler.jit import INDICES, INTEGER, Kernel

LANES = 16
_VECTOR = ir.VectorType(ir.IntType(32), LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    listed, ranks, others, start, left, right, median = arguments

    def vector_at(array: Any, index: Any) -> Any:
        first = builder.gep(context.make_array(INDICES)(context, builder, array).data, [index])
        return builder.bitcast(first, _VECTOR.as_pointer())

    kind = ir.FunctionType(_VECTOR, [_VECTOR, _MASK, _VECTOR])
    compress = cgutils.get_or_insert_function(builder.module, kind, f"llvm.experimental.vector.compress.v{LANES}i32")
    bound = builder.insert_element(_VECTOR(None), builder.trunc(median, _VECTOR.element), _VECTOR.element(0))
    bounds = builder.shuffle_vector(bound, bound, _VECTOR(None))
    entries, own_ranks = (builder.load(vector_at(array, start), align=4) for array in (listed, ranks))
    is_left = builder.icmp_unsigned("<", own_ranks, bounds)
    for mask, destination in ((is_left, vector_at(listed, left)), (builder.not_(is_left), vector_at(others, right))):
        builder.store(builder.call(compress, [entries, mask, _VECTOR(ir.Undefined)]), destination, align=4)
    return builder.zext(builder.ctpop(builder.bitcast(is_left, ir.IntType(LANES))), ir.IntType(64))


part_lanes: Kernel = intrinsic(
    lambda _, listed, ranks, others, start, left, right, median: (
        types.int64(INDICES, INDICES, INDICES, INTEGER, INTEGER, INTEGER, INTEGER),
        _generate,
    )
)
"""Of `LANES` entries from `start`, move those whose rank is below the median to `left`, which is not after `start`, and
the rest to `right` in `others`. Returns how many went left. It writes `LANES` places in each, whatever that number.
"""

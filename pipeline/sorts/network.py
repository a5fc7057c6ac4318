"""Sorting networks for up to 128 reals, held in vector registers.

They are written as LLVM operations on vectors of eight, which LLVM maps to whatever the processor has. A network
has no branch, so unlike a comparison sort it loses nothing to misprediction.
"""

import math
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ..compiler.jit import INTEGER, REALS, Kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def comparators(size: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort on a power of two."""
    run = 1
    while run < size:
        gap = run
        while gap:
            for low in range(gap % run, size - gap, 2 * gap):
                yield from ((i, i + gap) for i in range(low, low + gap) if i // (2 * run) == (i + gap) // (2 * run))
            gap //= 2
        run *= 2


def _sorted(builder: Any, rows: list[Any]) -> list[Any]:
    """Sort each lane down the rows, merge the lanes by bitonic merges, and transpose."""

    def exchange(a: Any, b: Any) -> tuple[Any, Any]:
        low = builder.select(builder.fcmp_ordered("<", a, b), a, b)
        return low, builder.select(builder.fcmp_ordered("<", b, a), a, b)

    def pick(a: Any, b: Any, lanes: Any) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(lanes)))

    def blend(a: Any, b: Any, bit: int, flip: int = 0) -> Any:
        return pick(a, b, ((lane ^ flip) + LANES * bool((lane ^ flip) & bit) for lane in range(LANES)))

    size = len(rows)
    for i, j in comparators(size):
        rows[i], rows[j] = exchange(rows[i], rows[j])
    for width in (2, 4, 8):
        for i in range(size // 2):
            low, high = exchange(rows[i], blend(rows[-1 - i], rows[-1 - i], 0, width - 1))
            rows[i], rows[-1 - i] = blend(low, high, width // 2), blend(high, low, width // 2, width - 1)
        for gap in (gap for gap in (2, 1) if gap < width // 2):
            rows = [blend(*exchange(row, blend(row, row, 0, gap)), gap) for row in rows]
        for gap in (gap for gap in (8, 4, 2, 1) if gap < size):
            for i in (i for i in range(size) if not i & gap):
                rows[i], rows[i + gap] = exchange(rows[i], rows[i + gap])
    halves = [[lane // 2 + LANES * (lane % 2) + shift for lane in range(LANES)] for shift in (0, LANES // 2)]
    for _ in range(size.bit_length() - 1):
        rows = [pick(rows[i], rows[i + size // 2], half) for i in range(size // 2) for half in halves]
    return rows


def network(size: int) -> Kernel:
    """``sort(source, destination, start, count)``, which touches `size` places from `start`, whatever the count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def vectors(array: Any) -> list[Any]:
            first = builder.gep(context.make_array(REALS)(context, builder, array).data, [arguments[2]])
            starts = (builder.gep(first, [ir.IntType(64)(at)]) for at in range(0, size, LANES))
            return [builder.bitcast(start, _VECTOR.as_pointer()) for start in starts]

        integer = ir.VectorType(ir.IntType(32), LANES)
        count = builder.insert_element(integer(None), builder.trunc(arguments[3], integer.element), integer.element(0))
        count, rows = builder.shuffle_vector(count, count, integer(None)), []
        for row, pointer in enumerate(vectors(arguments[0])):
            used = builder.icmp_signed("<", integer(list(range(LANES * row, LANES * (row + 1)))), count)
            rows.append(builder.select(used, builder.load(pointer, align=8), _VECTOR([math.inf] * LANES)))
        for row, pointer in zip(_sorted(builder, rows), vectors(arguments[1]), strict=True):
            builder.store(row, pointer, align=8)
        return context.get_dummy_value()

    signature = types.none(REALS, REALS, INTEGER, INTEGER)
    return intrinsic(lambda _, source, destination, start, count: (signature, generate))

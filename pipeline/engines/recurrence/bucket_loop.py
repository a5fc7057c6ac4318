"""The loop for the costs of more chains than the cache holds, sorted by one key.

Each chain leaves the cache once in a step. Its bucket is fetched, sorted and stepped, and dealt straight into the next
step's buckets. The chains get the very ranks that the plain loop gives them.
"""

from typing import Any

import numpy as np

from ...compiler.jit import kernel
from ...compiler.kernel_source import FAULTS
from ...compiler.program import ADVANCE
from ...points.family import BLOCK, FILL, RANDOMIZE, Points
from ...sorts.buckets import BUCKETS, Buckets, Pool, deal, open_buckets, take_out
from ...sorts.family import ORDER
from ...streams import word
from ..columns import gather
from ..method import Sorter
from .fused_loop import LIVE, STEP, WORK, Layout, Population, Tally, pay, retire

_advance, _randomize, _fill, _order = ADVANCE.call, RANDOMIZE.call, FILL.call, ORDER.call

LEAST_CHAINS = 2**18 + 1
"""Fewer are as quick in the plain loop, and so is a lone row that is sorted in place."""


@kernel
def run_in_buckets(
    model: Any,
    values: np.ndarray,
    population: Population,
    layout: Layout,
    points: Points,
    sorter: Sorter,
    pool: Pool,
    both_buckets: tuple[Buckets, Buckets],
    tally: Tally,
    seed: np.uint64,
    last: int,
) -> int:
    """Go on from step 0, which the plain loop has taken, and return as that does."""
    counters, out, status = tally.counters, population.out, population.status
    bucketful, block = population.chains, population.spare
    now, later = both_buckets
    open_buckets(pool, now, sorter.reals, sorter.indices)
    for start in range(0, counters[LIVE], BLOCK):
        deal(population.chains, layout.first_key, start, min(BLOCK, counters[LIVE] - start), pool, now)
    for j in range(1, last + 1):
        live = counters[LIVE]
        counters[STEP] = j
        if live == 0:
            break
        stream = np.uint64(word(seed, j))
        _randomize(points.randomize, (points.constants, points.state, stream, j - 1 + layout.random_start, live))
        open_buckets(pool, later, sorter.reals, sorter.indices)
        rank = kept = 0
        for bucket in range(BUCKETS):
            count = take_out(pool, now, bucket, bucketful)
            keys = bucketful[layout.first_key : layout.last_key]
            _order(sorter.address, (keys, sorter.settings[0], sorter.order[:count], sorter.reals, sorter.indices))
            for start in range(0, count, BLOCK):
                size = min(BLOCK, count - start)
                gather(bucketful[: layout.carried], sorter.order[start : start + size], block, 0)
                _fill(points.fill, (points.state, rank + start, sorter.pairs, size, points.block))
                flags = _advance(model, (values, block, points.block, out, status, 0, size, j, np.inf))
                flags |= pay(block, 0, size, layout, out, status, tally, j, j == last)
                if flags & FAULTS:
                    return flags
                if flags:
                    size = retire(block, 0, 0, status[:size], population.picks)
                deal(block, layout.first_key, 0, size, pool, later)
                kept += size
            rank += count
        counters[LIVE] = kept
        counters[WORK] += live
        now, later = later, now
    return 0

"""Holding more chains than the cache does, in buckets by their keys.

A bucket is a list of *chunks*, runs of columns in one pool. Chains are dealt in while they are still in the cache,
and a bucket is small enough to be sorted there. A chunk that has just been read is the next to be written. The
buckets' bounds come from a sample of the last step's keys, and only the speed depends on how well they fit.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel
from ..points.family import BLOCK
from ..rows import empty_rows
from .real import sort_values

BUCKETS, CHUNK = 128, 512
_TAIL_SHARE = 128
"""One key in so many may lie beyond each outer bound."""
LEAST, SCALE = range(2)
FREE, SAMPLED = range(2)


class Buckets(NamedTuple):
    """For each bucket: its first chunk, its next place in the pool, and the chains in its full chunks."""

    first: np.ndarray
    place: np.ndarray
    full: np.ndarray


class Pool(NamedTuple):
    """The chunks, and what dealing needs.

    Attributes
    ----------
    following, free
        For each chunk the next of its bucket, and a stack of those not in use.
    bounds
        The `LEAST` key, up to which keys go to bucket 0, and the `SCALE` from keys to buckets.
    counters
        How many chunks are `FREE`, and how many keys have been `SAMPLED`.
    """

    columns: np.ndarray
    following: np.ndarray
    free: np.ndarray
    sample: np.ndarray
    bounds: np.ndarray
    counters: np.ndarray
    places: np.ndarray


def new_pool(rows: int, size: int) -> Pool:
    """Room for so many chains, in the buckets of two steps."""
    chunks = size // CHUNK + 2 * BUCKETS + 2
    following, free = np.empty(chunks, np.int64), np.arange(chunks)
    sample = empty_rows(1, size // BLOCK + BUCKETS + 1)[0]
    places = np.empty((2, BLOCK), np.uint32)
    bounds, counters = np.array([0.0, 1.0]), np.array([chunks, 0])
    return Pool(empty_rows(rows, chunks * CHUNK), following, free, sample, bounds, counters, places)


def new_buckets() -> Buckets:
    return Buckets(*np.zeros((3, BUCKETS), np.int64))


@inline
def _take_chunk(pool: Pool) -> int:
    pool.counters[FREE] -= 1
    return int(pool.free[pool.counters[FREE]])


@kernel
def open_buckets(pool: Pool, buckets: Buckets, reals: np.ndarray, indices: np.ndarray) -> None:
    """Give each an empty chunk, and set the bounds from the keys that have been dealt since the last call."""
    sampled, pool.counters[SAMPLED] = pool.counters[SAMPLED], 0
    if sampled:
        sort_values(pool.sample, sampled, reals, indices)
        least, most = pool.sample[sampled // _TAIL_SHARE], pool.sample[sampled - 1 - sampled // _TAIL_SHARE]
        has_range = 0.0 < (BUCKETS - 2) / (most - least) < math.inf
        pool.bounds[LEAST] = least if has_range else 0.0
        pool.bounds[SCALE] = (BUCKETS - 2) / (most - least) if has_range else 1.0
    for bucket in range(BUCKETS):
        buckets.first[bucket], buckets.full[bucket] = _take_chunk(pool), 0
        buckets.place[bucket] = buckets.first[bucket] * CHUNK


@kernel
def deal(chains: np.ndarray, key_row: int, at: int, size: int, pool: Pool, buckets: Buckets) -> None:
    """Put up to a block of columns, from `at` on, at the ends of their buckets."""
    keys, own, places = chains[key_row, at:], pool.places[0], pool.places[1]
    least, scale = pool.bounds[LEAST], pool.bounds[SCALE]
    for i in range(size):
        own[i] = np.int32(min(max((keys[i] - least) * scale, 0.0), BUCKETS - 2.0)) + (keys[i] > least)
    for i in range(size):
        bucket = own[i]
        place = buckets.place[bucket]
        places[i], buckets.place[bucket] = place, place + 1
        if (place + 1) & (CHUNK - 1) == 0:
            chunk = pool.following[place // CHUNK] = _take_chunk(pool)
            buckets.place[bucket] = chunk * CHUNK
            buckets.full[bucket] += CHUNK
    for row in range(len(chains)):
        old, new = chains[row, at:], pool.columns[row]
        for i in range(size):
            new[places[i]] = old[i]
    if size:
        pool.sample[pool.counters[SAMPLED]] = keys[pool.counters[SAMPLED] % size]
        pool.counters[SAMPLED] += 1


@kernel
def take_out(pool: Pool, buckets: Buckets, bucket: int, destination: np.ndarray) -> int:
    """Move a bucket's chains to the destination's first columns, in their old order, and return their number."""
    count, chunk = buckets.full[bucket] + buckets.place[bucket] % CHUNK, buckets.first[bucket]
    for at in range(0, count + 1, CHUNK):
        for row in range(len(destination)):
            old, new = pool.columns[row, chunk * CHUNK :], destination[row, at:]
            for i in range(min(CHUNK, count - at)):
                new[i] = old[i]
        pool.free[pool.counters[FREE]] = chunk
        pool.counters[FREE] += 1
        chunk = pool.following[chunk]
    return count

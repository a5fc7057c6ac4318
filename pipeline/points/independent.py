"""Monte Carlo: independent uniforms."""

import numpy as np

from ..compiler.jit import kernel
from ..streams import binomial, uniform, word
from .family import PointSet, picked


@kernel
def _randomize(constants: np.ndarray, state: np.ndarray, seed: np.uint64, step: int, live: int) -> int:
    for dimension in range(len(state)):
        state[dimension, 0] = word(seed, dimension)
    return 0


@kernel
def _fill(state: np.ndarray, start: int, picks: np.ndarray, size: int, out: np.ndarray) -> int:
    for dimension in range(len(state)):
        key, row = state[dimension, 0], out[dimension]
        for i in range(size):
            row[i] = uniform(word(key, np.int64(picked(start, picks, i))))
    return 0


@kernel
def _count(state: np.ndarray, low: int, high: int, bounds: np.ndarray, out: np.ndarray) -> int:
    """A multinomial draw, as a chain of binomials."""
    key, below, covered = word(state[0, 0], -2 - low), 0, 0.0
    for i in range(len(bounds)):
        if covered < 1.0:
            below += binomial(word(key, i), high - low - below, (bounds[i] - covered) / (1.0 - covered))
        out[i], covered = below, bounds[i]
    return 0


MC = PointSet(
    "Independent uniforms, no sort",
    lambda chains, dimensions: np.zeros((dimensions, 1), np.uint64),
    _randomize,
    _fill,
    _count,
    sorts=False,
)

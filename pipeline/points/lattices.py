"""Randomly shifted rank-1 lattices: x_i = {i z / n + shift}, with or without the baker's transformation."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from ..compiler.jit import inline, kernel
from ..streams import BITS, uniform, word
from .family import PointSet, grid_bound, picked
from .lattice_search import component_by_component, korobov_multiplier, path_multiplier

u64 = np.uint64

# A row holds z, n, whether to fold, the factor by which z grows at each step, z / n as a fraction, and the shift.
_Z, _N, _BAKER, _GROWTH, _FRACTION, _SHIFT = range(6)


def _rows(vector: tuple[int, ...], n: int, baker: bool, growth: int = 1) -> np.ndarray:
    return np.array([[z, n, baker, growth] for z in vector], u64)


def _searched(n: int, dimensions: int, baker: bool) -> np.ndarray:
    return _rows(component_by_component(n, dimensions), n, baker)


def _korobov(n: int, dimensions: int, baker: bool) -> np.ndarray:
    a = korobov_multiplier(n, dimensions)
    return _rows(tuple(pow(a, power + 1, n) for power in range(dimensions)), n, baker)


def _korobov_path(n: int, dimensions: int, baker: bool) -> np.ndarray:
    """Powers from the first on. Power 0 goes with a chain's index, which in splitting orders the initial states."""
    a = path_multiplier(n)
    return _rows(tuple(pow(a, power + 1, n) for power in range(dimensions)), n, baker, pow(a, dimensions, n))


def _unrandomized(constants: np.ndarray, n: int) -> np.ndarray:
    return constants[:, _Z, None] * np.arange(n, dtype=u64) % u64(n) / n


@cache
def prime_below(k: int) -> int:
    """The largest prime that is at most 2^k."""
    return next(n for n in range(2**k, 1, -1) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))


@kernel
def _randomize(constants: np.ndarray, state: np.ndarray, seed: np.uint64, step: int, live: int) -> int:
    for dimension in range(len(state)):
        given, row = constants[dimension], state[dimension]
        z, n, growth, power = given[_Z], given[_N], given[_GROWTH], step
        while power and growth > u64(1):
            z, growth, power = z * growth % n if power & 1 else z, growth * growth % n, power >> 1
        fraction, rest = u64(0), z
        for _ in range(4):  # ⌊2^64 z / n⌋ by long division
            fraction, rest = fraction << u64(16) | (rest << u64(16)) // n, (rest << u64(16)) % n
        row[_Z], row[_N], row[_FRACTION] = z, n, fraction
        row[_BAKER], row[_SHIFT] = given[_BAKER], word(seed, dimension)
    return 0


@kernel
def _fill(state: np.ndarray, start: int, picks: np.ndarray, size: int, out: np.ndarray) -> int:
    for dimension in range(len(state)):
        row = out[dimension]
        fraction, shift, baker = state[dimension, _FRACTION], state[dimension, _SHIFT], state[dimension, _BAKER]
        for i in range(size):
            x = (picked(start, picks, i) * fraction + shift) & ~u64(0xFFF)
            # 2x, or all its bits flipped in the upper half: a fold that is one to one on the grid of uniforms.
            row[i] = uniform((x << u64(1)) ^ u64(np.int64(x) >> 63) if baker else x)
    return 0


@inline
def _divide(a: int, n: int, b: int, modulus: int, inverse: float) -> tuple[int, int]:
    """divmod(a n + b, modulus), where a n may pass 2^64.

    Floating point comes within a unit of the quotient, and the remainder wraps back exactly.
    """
    quotient = int((float(a) * n + b) * inverse)
    rest = np.int64(u64(a) * u64(n) + u64(b) - u64(quotient) * u64(modulus))
    carry = int(rest >= modulus) - int(rest < 0)
    return quotient + carry, int(rest - carry * modulus)


@kernel
def _floor_sum(n: int, modulus: int, a: int, b: int) -> int:
    """Σ_{i<n} ⌊(a i + b) / modulus⌋ modulo 2^64, by Euclid's algorithm."""
    total = 0
    while n:
        inverse = 1.0 / modulus
        slope, a = _divide(0, 0, a, modulus, inverse)
        height, b = _divide(0, 0, b, modulus, inverse)
        total += ((n >> 1) * (n - 1) if n % 2 == 0 else n * (n >> 1)) * slope + n * height
        n, b = _divide(a, n, b, modulus, inverse)
        modulus, a = a, modulus
    return total


@kernel
def _count(state: np.ndarray, low: int, high: int, bounds: np.ndarray, out: np.ndarray) -> int:
    """For n a power of two, the points are a shifted grid, and i z + s mod n < c is a difference of floor sums."""
    row, size = state[0], high - low
    n, z, shift = np.int64(row[_N]), np.int64(row[_Z]), np.int64(row[_SHIFT] >> u64(64 - BITS))
    spacing = (1 << BITS) // n
    first, offset = np.int64((u64(low) * u64(z) + u64(shift // spacing)) & u64(n - 1)), shift % spacing
    base = 0 if row[_BAKER] else _floor_sum(size, n, z, first + n)
    for i in range(len(bounds)):
        bound = grid_bound(bounds[i])
        if row[_BAKER]:  # The fold takes both ends of the interval below the bound.
            base = size + _floor_sum(size, n, z, first + (bound // 2 + offset) // spacing)
            bound = (bound + 1) // 2
        out[i] = base - _floor_sum(size, n, z, first + n - (bound - offset + spacing - 1) // spacing)
    return 0


def _with_baker(plain: PointSet) -> PointSet:
    summary = f"{plain.summary}, with the baker's transformation"
    return replace(plain, summary=summary, constants=partial(cast(Any, plain.constants), baker=True))


LATTICE = PointSet(
    "Shifted lattice with 2^k points", partial(_searched, baker=False), _randomize, _fill, _count, _unrandomized
)
KOROBOV = replace(
    LATTICE,
    summary="Shifted Korobov rule on the largest prime below 2^k",
    constants=partial(_korobov, baker=False),
    count=None,
    chains=prime_below,
)
CLASSICAL = replace(
    KOROBOV,
    summary="One shifted Korobov point for each path, no sort",
    constants=partial(_korobov_path, baker=False),
    sorts=False,
    classical=True,
)
LATTICE_BAKER, KOROBOV_BAKER, CLASSICAL_BAKER = map(_with_baker, (LATTICE, KOROBOV, CLASSICAL))

"""Sorting by polynomials in the state: the expected remaining cost, and how far the next step moves it.

Chains of equal expected cost can still differ in the size of their next move, as when a volatility is part of the
state. That part of the variance is out of reach of any single key, so the two polynomials go through a
batch sort.

A step's settings are a centre and a scale for each component and then, for each term, its coefficient in each
polynomial and the three factors that it multiplies (0 for none, else a component's number from 1).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..compiler.jit import kernel
from ..keeping import Reals
from .batch import batch_order
from .family import Sort
from .real import FIRST_DERIVED, GATHERED, SECOND_DERIVED

_CLIP = 1e6
_BLOCK = 256
_MEAN, _SPREAD, _FACTORS, _TERM_WIDTH = 0, 1, 2, 5
"""Where a term's settings hold its two coefficients and its factors, and how many settings it has."""


@dataclass(frozen=True, eq=False)
class SortFit:
    """A row of `settings` for step 0, and for every `stride` steps. The last row serves all later steps too."""

    settings: Reals
    stride: int = 1


NO_FIT = SortFit(np.empty((1, 0)))


@kernel
def _evaluate(keys: np.ndarray, settings: np.ndarray, size: int, reals: np.ndarray) -> None:
    for start in range(0, size, _BLOCK):
        _evaluate_block(keys, settings, start, min(_BLOCK, size - start), reals)


@kernel
def _evaluate_block(keys: np.ndarray, settings: np.ndarray, start: int, size: int, reals: np.ndarray) -> None:
    means, spreads, term = reals[FIRST_DERIVED, start:], reals[SECOND_DERIVED, start:], reals[GATHERED]
    for i in range(size):
        means[i] = spreads[i] = 0.0
    for at in range(2 * len(keys), len(settings), _TERM_WIDTH):
        for i in range(size):
            term[i] = 1.0
        for factor in settings[at + _FACTORS : at + _TERM_WIDTH]:
            if factor:
                row = int(factor) - 1
                values, centre, scale = keys[row, start:], settings[2 * row], settings[2 * row + 1]
                for i in range(size):
                    x = (values[i] - centre) * scale
                    term[i] *= (x if x < _CLIP else _CLIP) if x > -_CLIP else -_CLIP
        mean, spread = settings[at + _MEAN], settings[at + _SPREAD]
        for i in range(size):
            means[i] += mean * term[i]
            spreads[i] += spread * term[i]


@kernel
def _by_mean(keys: np.ndarray, settings: np.ndarray, order: np.ndarray, reals: np.ndarray, indices: np.ndarray) -> int:
    _evaluate(keys, settings, len(order), reals)
    return batch_order(reals[FIRST_DERIVED:SECOND_DERIVED], settings, order, reals, indices)


@kernel
def _by_both(keys: np.ndarray, settings: np.ndarray, order: np.ndarray, reals: np.ndarray, indices: np.ndarray) -> int:
    _evaluate(keys, settings, len(order), reals)
    axes = min(2, len(keys))
    return batch_order(reals[FIRST_DERIVED : FIRST_DERIVED + axes], settings, order, reals, indices)


def fit(states: np.ndarray, values: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares for one step, with a row of `states` for each component. Returns settings and fitted values."""
    centre, width = states.mean(axis=1), states.std(axis=1)
    scale = np.divide(1.0, width, out=np.zeros_like(width), where=width > 1e-12 * np.abs(centre))
    factors = np.vstack([np.ones(len(values)), (states - centre[:, None]) * scale[:, None]])
    products = combinations_with_replacement(range(len(factors)), degree)
    terms = np.array([(0,) * (3 - degree) + product for product in products])
    design = factors[terms[:, 0]] * factors[terms[:, 1]] * factors[terms[:, 2]]
    inverse = np.linalg.pinv(design @ design.T, rcond=1e-10, hermitian=True)
    mean = inverse @ (design @ values)
    spread = inverse @ (design @ np.abs(values - mean @ design))
    return np.append(np.column_stack([centre, scale]), np.column_stack([mean, spread, terms])), mean @ design


FITTED_KEYS = Sort(
    "By the remaining cost and its spread, as a pilot run fits them",
    _by_both,
    points=batch_order,
    axes=2,
    cost=22.0,
    fitted=True,
)
FITTED_VALUE = Sort("By the fitted remaining cost alone", _by_mean, cost=11.0, fitted=True)

"""Sorting by a polynomial in the state, fitted to the expected remaining cost.

A step's settings are, for each component, a centre and a scale, and then for each term, a coefficient and the
three factors that it multiplies (0 for none, else a component's number from 1).
"""

from itertools import combinations_with_replacement

import numpy as np

from ..jit import inline, kernel
from .family import Sort
from .real import sort_real

_CLIP = 1e6


@inline
def _factor(keys: np.ndarray, settings: np.ndarray, number: int, i: int) -> float:
    if number == 0:
        return 1.0
    return max(-_CLIP, min(_CLIP, (keys[number - 1, i] - settings[2 * number - 2]) * settings[2 * number - 1]))


@kernel
def _order(keys: np.ndarray, settings: np.ndarray, order: np.ndarray, reals: np.ndarray, indices: np.ndarray) -> int:
    fitted = reals[3, : len(order)]
    for i in range(len(fitted)):
        fitted[i] = 0.0
    for term in range(2 * len(keys), len(settings), 4):
        weight, a, b, c = settings[term], int(settings[term + 1]), int(settings[term + 2]), int(settings[term + 3])
        for i in range(len(fitted)):
            product = _factor(keys, settings, a, i) * _factor(keys, settings, b, i) * _factor(keys, settings, c, i)
            fitted[i] += weight * product
    sort_real(fitted, order, True, reals, indices)
    return 0


def fit(states: np.ndarray, values: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares for one step, with a row of `states` for each component. Returns settings and fitted values."""
    centre, spread = states.mean(axis=1), states.std(axis=1)
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 1e-12 * np.abs(centre))
    factors = np.vstack([np.ones(len(values)), (states - centre[:, None]) * scale[:, None]])
    products = combinations_with_replacement(range(len(factors)), degree)
    terms = np.array([(0,) * (3 - degree) + product for product in products])
    design = factors[terms[:, 0]] * factors[terms[:, 1]] * factors[terms[:, 2]]
    weights = np.linalg.lstsq(design @ design.T, design @ values, rcond=1e-10)[0]
    return np.append(np.column_stack([centre, scale]), np.column_stack([weights, terms])), weights @ design


FITTED = Sort("A polynomial in the state, fitted to the remaining cost by a pilot run", _order)

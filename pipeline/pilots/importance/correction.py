"""Correcting an importance function for the variables that its coordinate leaves out.

If the function were right, the contribution of a chain's descendants would on average stay that of the chain. A
pilot run records by what factor it changes from slice to slice. Going backwards, the mean of that factor is fitted as
the exponential of a function of the state, which is then added to ln V (after Heng, Bishop, Deligiannidis and Doucet
2020).
"""

from dataclasses import replace

import numpy as np

from ...guides.importance.function import Importance
from ...schemes.attempts import Generation

_NEWTON_STEPS = 12
_RIDGE = 3.0
"""In chains: how strongly a coefficient is held to 0."""
_FEWEST_CHAINS = 50
_BEYOND = 1.0
"""How far a correction may go beyond the values that it had for the pilot's chains."""


def corrected(importance: Importance, generations: list[Generation]) -> Importance:
    """The function, with this correction added to any that it had. Without a horizon, one serves all generations."""
    endless = importance.ends[-1] == np.inf
    designs = [_design(importance, generation.features) for generation in generations]
    futures = [generation.arrived.copy() for generation in generations]
    fits = np.zeros((len(generations), len(designs[0])))
    for number in reversed(range(len(generations))):
        now = generations[number]
        fits[number], expected = _fitted(designs[number], futures[number], now.contributions)
        if number:
            futures[number - 1] += np.bincount(now.parents, expected, len(futures[number - 1]))
    if endless:
        designs = [np.hstack(designs)]
        fits = _fitted(designs[0], np.hstack(futures), np.hstack([each.contributions for each in generations]))[0][None]
    if importance.corrections.size:
        fits = fits + importance.corrections[:, :-2]
    values = [fit @ design for fit, design in zip(fits, designs, strict=True)]
    bounds = [(seen.min() - _BEYOND, seen.max() + _BEYOND) if len(seen) else (0.0, 0.0) for seen in values]
    corrections = np.hstack([fits, bounds])
    return replace(importance, corrections=corrections) if np.isfinite(corrections).all() else importance


def _design(importance: Importance, features: np.ndarray) -> np.ndarray:
    """The terms of a correction, in the order of `Importance.formula`."""
    terms = np.vstack([np.ones(features.shape[1]), np.nan_to_num(features, posinf=0.0, neginf=0.0)])
    place = np.clip(importance.weights @ terms, 0.0, importance.logs.shape[1] - 1.0)
    return np.vstack([terms, terms * place])


def _fitted(design: np.ndarray, future: np.ndarray, contributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the future that they lead one to expect. Too few chains are left as they are."""
    if np.count_nonzero(future) < _FEWEST_CHAINS or not contributions.any():
        return np.zeros(len(design)), contributions
    coefficients = _log_linear_fit(design, future, contributions)
    return coefficients, contributions * np.exp(coefficients @ design)


def _log_linear_fit(design: np.ndarray, future: np.ndarray, contributions: np.ndarray) -> np.ndarray:
    """Poisson regression of the future on the rows of the design, the first of which is 1, with an offset."""
    coefficients = np.zeros(len(design))
    centres, sizes = design[1:].mean(axis=1), design[1:].std(axis=1)
    sizes = np.where(sizes > 1e-9 * np.abs(centres), sizes, np.inf)
    scaled = np.vstack([design[0], (design[1:] - centres[:, None]) / sizes[:, None]])
    level = np.log(future.sum() / contributions.sum())
    counts, offsets = future / future.mean(), contributions / contributions.mean()
    ridge = np.append(0.0, np.full(len(centres), _RIDGE))
    for _ in range(_NEWTON_STEPS):
        means = offsets * np.exp(coefficients @ scaled)
        information = (scaled * means) @ scaled.T + np.diag(ridge)
        step = np.linalg.solve(information, scaled @ (counts - means) - ridge * coefficients)
        coefficients += step / max(1.0, np.abs(step @ scaled).max() / 2.0)
    slopes = coefficients[1:] / sizes
    return np.append(level + coefficients[0] - slopes @ centres, slopes)

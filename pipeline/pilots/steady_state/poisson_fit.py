"""Fitting a solution of Poisson's equation on states from the steady state."""

import numpy as np

from ....models.base import JumpChain
from ....models.formulas.formula import Formula
from ....models.tracing.reading import events_of
from ...compiler.routine import Evaluator
from ...guides.features import features_of
from ...guides.steady_value import SteadyValue
from ..feature_choice import choose_features, choose_terms

_MOST_FEATURES, _MOST_TERMS, _STATES_A_TERM = 64, 240, 30
_SHOWN_STATES = 64
_LEAST_SPREAD = 1e-9
"""Of the terms' correlations, the directions with less than this share of the largest variance are left out."""
_DISCOUNT = 0.01
"""For each relaxation time, what Galerkin's equations discount by. That keeps them solvable whatever the sample."""


def candidates(model: JumpChain, states: np.ndarray, relaxation: float) -> SteadyValue | None:
    """Fits on states from the steady state. Each output has as many columns, and the first of them is 0.

    Galerkin's equations make the controlled cost uncorrelated with every term, which is best for a reversible chain.
    Least squares make it as constant as can be. Each is tried without products and with them.
    """
    chain, most_terms = events_of(model), min(_MOST_TERMS, states.shape[1] // _STATES_A_TERM)
    described, plain = choose_features(model, states, min(_MOST_FEATURES, most_terms))
    if len(described) == 1:
        return None
    terms, counts = choose_terms(len(described), plain, most_terms)
    terms, counts = terms[1:], sorted({counts[0] - 1, counts[-1] - 1})  # A constant has no drift.
    values, drifts = _terms_and_drifts(model, features_of(model, described), terms, states)
    costs = Evaluator(chain.formulas("cost"), chain.width)(states)
    if not (np.isfinite(values).all() and np.isfinite(drifts).all()):
        return None
    fits = [np.zeros((len(terms), len(costs)))]
    for count in counts:
        for fit in _fits(values[:count], drifts[:count], costs, relaxation):
            fits.append(np.pad(fit, ((0, len(terms) - count), (0, 0))))
    coefficients = np.transpose(fits, (2, 0, 1)).reshape(-1, len(terms))
    outputs = tuple(np.repeat(range(len(costs)), len(fits)).tolist())
    return SteadyValue(described, terms.astype(float), coefficients, outputs, states[:, -_SHOWN_STATES:])


def _terms_and_drifts(
    model: JumpChain, features: list[Formula], terms: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each by term and state."""
    events, (first, second) = events_of(model).events(), terms.T
    formulas = [*features, *(formula for event in events for formula in (event.rate, *event.after(features)))]
    distinct = {formula: number for number, formula in enumerate(dict.fromkeys(formulas))}
    evaluated = Evaluator(list(distinct), len(states))(states)
    now = evaluated[[distinct[feature] for feature in features]]
    values = now[first] * now[second]
    drifts = np.zeros_like(values)
    for event in events:
        rates, after = evaluated[distinct[event.rate]], event.after(features)
        changed = np.array([new is not old for new, old in zip(after, features, strict=True)])
        touched = np.flatnonzero(changed[first] | changed[second])
        new = np.where(rates > 0.0, evaluated[[distinct[feature] for feature in after]], now)
        drifts[touched] += rates * (new[first[touched]] * new[second[touched]] - values[touched])
    return values, drifts


def _fits(values: np.ndarray, drifts: np.ndarray, costs: np.ndarray, relaxation: float) -> list[np.ndarray]:
    """Galerkin's coefficients and those of least squares, each by term and output."""
    values, drifts, costs = (each - each.mean(axis=1, keepdims=True) for each in (values, drifts, costs))
    sizes = np.linalg.norm(values, axis=1)
    scales = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0.0)
    spreads, directions = np.linalg.eigh(scales[:, None] * (values @ values.T) * scales)
    kept = spreads > _LEAST_SPREAD * spreads[-1]
    basis = scales[:, None] * directions[:, kept] / np.sqrt(spreads[kept])
    values, drifts, discount = basis.T @ values, basis.T @ drifts, _DISCOUNT / relaxation * np.eye(kept.sum())
    galerkin = np.linalg.solve(discount - values @ drifts.T, values @ costs.T)
    squares = np.linalg.solve(drifts @ drifts.T + discount**2, -drifts @ costs.T)
    return [basis @ galerkin, basis @ squares]

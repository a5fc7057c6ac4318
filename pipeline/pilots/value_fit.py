"""The pilot run that fits a value function.

Independent paths record, for each slice and each term of V̂, the martingale of that term. Going backwards, the cost of
a slice plus the value at its end is regressed on the terms at its start and on those martingales. The first set of
coefficients is the value at the start. The second is the control that leaves the least variance, and since it explains
most of the noise, the regression needs few paths.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...models.formulas.formula import Formula
from ...models.query import Query
from ..compiler.routine import Evaluator
from ..engines import stepper_for
from ..engines.method import Method
from ..engines.population import CENSORED, GOING, Until
from ..engines.stepper import Record, Steering, Stepper, Terms
from ..guides.features import features_of
from ..guides.importance.function import slice_ends
from ..guides.value import FittedValue
from ..streams import next_seed
from .feature_choice import choose_features, choose_terms

_SAMPLED_PATHS, _SAMPLED_SLICES, _SHOWN_STATES = 256, 16, 64
_LEAST_PATHS, _MOST_PATHS = 512, 3072
_MOST_TERM_STEPS = 1.5e9
_PATHS_A_TERM, _MOST_TERMS, _MOST_FEATURES = 10, 300, 96
_STEPS_A_SLICE, _LEAST_SLICES, _MOST_SLICES = 6, 4, 24
_BEYOND_THE_PILOT = 2.0
_LEAST_SIZE = 0.3
_RIDGE, _RIDGE_OF_PRODUCTS = 0.1, 3.0
"""In paths: how strongly a coefficient is held to that of the next slice, where this one's paths say little."""


class _Slice(NamedTuple):
    """The paths that were going at its start: their states and weights at both ends, and what they added up."""

    before: np.ndarray
    after: np.ndarray
    weights: np.ndarray
    going: np.ndarray
    paid: np.ndarray
    martingales: np.ndarray


def fit_values(query: Query, method: Method, guided: bool, seed: np.uint64) -> list[FittedValue]:
    """A linear fit, and fits with more and more products."""
    model, rng = query.jump_chain, np.random.default_rng(seed)
    states, steps = _sample(query, method, guided, rng)
    paths = int(np.clip(_MOST_TERM_STEPS / _MOST_TERMS / (steps + 1.0), _LEAST_PATHS, _MOST_PATHS))
    most_terms = min(_MOST_TERMS, paths // _PATHS_A_TERM)
    described, plain = choose_features(model, states, min(_MOST_FEATURES, most_terms))
    terms, counts = choose_terms(len(described), plain, most_terms)
    pilot = _Pilot(query, method, guided, features_of(model, described), terms)
    ends = slice_ends(query, int(np.clip(steps / _STEPS_A_SLICE, _LEAST_SLICES, _MOST_SLICES)))
    slices = pilot.run(ends, paths, rng)
    shown = states[:, rng.choice(states.shape[1], _SHOWN_STATES)]
    fits = []
    for count in counts:
        with np.errstate(all="ignore"):
            coefficients = pilot.regress(slices, states, count)
        if np.isfinite(coefficients).all():
            values = coefficients @ pilot.terms_at(states, count)
            bounds = _BEYOND_THE_PILOT * np.abs(values).max(axis=(0, 2))
            fits.append(FittedValue(described, terms[:count].astype(float), ends, coefficients, bounds, shown))
    return fits


def _stepper(query: Query, method: Method, guided: bool, record: Record) -> Stepper:
    independent = Method("mc", method.k, engine="compiled", max_steps=method.max_steps)
    return stepper_for(query, independent, Steering(guided=guided), record)


def _sample(query: Query, method: Method, guided: bool, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """States from all along some paths, and the mean length of a path."""
    stepper = _stepper(query, method, guided, Record())
    rows = stepper.rows
    stepper.begin(next_seed(rng), _SAMPLED_PATHS)
    going = stepper.initial(_SAMPLED_PATHS)
    seen = [going[: rows.width, :1] if query.is_timed else going[: rows.width]]
    if query.is_timed:
        for end in slice_ends(query, _SAMPLED_SLICES):
            chains = stepper.advance(going, Until(end))
            seen.append(chains[: rows.width].copy())
            going = rows.with_status(chains, CENSORED)
    else:  # Ever more steps lie between two samples, so that long paths give few.
        while going.size:
            steps = 1 + len(seen) ** 2 // _SAMPLED_SLICES
            going = rows.with_status(stepper.advance(going, Until(), steps=steps), GOING)
            seen.append(going[: rows.width])
    return np.hstack(seen), stepper.work / _SAMPLED_PATHS


class _Pilot:
    def __init__(self, query: Query, method: Method, guided: bool, features: list[Formula], terms: np.ndarray) -> None:
        recorded = Terms(tuple(features), tuple(map(tuple, terms.tolist())))
        self._stepper = _stepper(query, method, guided, Record(costs=True, terms=recorded, origins=True))
        self._terms, self._outputs = terms, len(self._stepper.rows.costs)
        self._features_of = Evaluator(features, self._stepper.rows.width)

    def run(self, ends: np.ndarray, paths: int, rng: np.random.Generator) -> list[_Slice]:
        stepper, rows = self._stepper, self._stepper.rows
        stepper.begin(next_seed(rng), paths)
        going, slices = stepper.initial(paths), []
        for end in ends:
            going[[*rows.costs, *rows.martingales]] = 0.0
            chains = stepper.advance_in_order(going, Until(end))
            goes_on = (chains[rows.status] == CENSORED) & (end < ends[-1])
            weights = np.array([rows.weights(going), rows.weights(chains)])
            paid = chains[rows.costs] + np.where(goes_on, 0.0, weights[1] * stepper.state_costs(chains)[1])
            states = going[: rows.width].copy(), chains[: rows.width].copy()
            slices.append(_Slice(*states, weights, goes_on, paid, chains[rows.martingales].astype(np.float32)))
            going = chains[:, goes_on]
        return slices

    def regress(self, slices: list[_Slice], states: np.ndarray, count: int) -> np.ndarray:
        """The control's coefficients for the first `count` terms, by slice, output and term.

        A martingale that hardly varies is not scaled up, since all that it shows may be rounding.
        """
        term_sizes = _sizes([self.terms_at(states, count)])
        martingale_sizes = _sizes([part.martingales[:count] for part in slices])
        sizes = np.append(term_sizes, np.maximum(martingale_sizes, _LEAST_SIZE * term_sizes))
        sizes[sizes == 0.0] = np.inf
        ridge = np.diag(np.tile(np.where(self._terms[:count, 0] == 0, _RIDGE, _RIDGE_OF_PRODUCTS), 2))
        both, found = np.zeros((2 * count, self._outputs)), []
        for part in reversed(slices):
            later = both[:count].T @ self.terms_at(part.after, count)
            aims = part.paid + np.where(part.going, part.weights[1] * later, 0.0)
            both = np.tile(both[:count], (2, 1))
            gram, right_side = self._normal_equations(part, aims, both, sizes)
            if not np.isfinite(gram).all():
                return np.array(np.nan)
            both += linalg.cho_solve(linalg.cho_factor(gram + ridge), right_side, check_finite=False) / sizes[:, None]
            found.append(both[count:].T)
        return np.array(found[::-1])

    def _normal_equations(
        self, part: _Slice, aims: np.ndarray, both: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Both sides, for the change in the coefficients times their sizes. The large design is not copied."""
        count = len(both) // 2
        design = np.vstack([self.terms_at(part.before, count), part.martingales[:count]])
        design[:count] *= part.weights[0]
        residuals = aims - both.T @ design
        design /= sizes[:, None]
        return design @ design.T, design @ residuals.T

    def terms_at(self, states: np.ndarray, count: int) -> np.ndarray:
        features = self._features_of(states)
        products = features[self._terms[:count, 0]]
        products *= features[self._terms[:count, 1]]
        return products


def _sizes(parts: list[np.ndarray]) -> np.ndarray:
    """The root mean square of each row over all the slices."""
    squares = sum(np.square(part, dtype=float).sum(axis=1) for part in parts) / sum(part.shape[1] for part in parts)
    return np.sqrt(squares)

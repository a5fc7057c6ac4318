"""The pilot run that fits a value function.

Independent paths record, for each slice and each term of V̂, the martingale of that term. Going backwards, the cost of
a slice plus the value at its end is regressed on the terms at its start and on those martingales. The first set of
coefficients is the value at the start. The second is the control that leaves the least variance, and since it explains
most of the noise, the regression needs few paths.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ....models.base import JumpChain
from ....models.events.formulas import ONE, Formula, less, negation, select, substituted, total
from ....models.events.formulas import variable as row
from ....models.events.reading import events_of
from ...compiler.routine import Evaluator
from ...guides.features import choose_features, choose_terms, features_of
from ...guides.importance.function import slice_ends
from ...guides.value import FittedValue, on_stopping
from ...streams import next_key
from ..method import Method
from .costs import martingale, move_of, paid_in, ticked
from .rows import ENDED, FAULT, GOING, PARKED, Rows, with_status
from .swarm import Program, Swarm

_SCOUTS, _SCOUTED_SLICES, _SHOWN_STATES = 256, 16, 64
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


def fit_values(model: JumpChain, method: Method, guided: bool, key: np.uint64) -> list[FittedValue]:
    """A linear fit, and fits with more and more products."""
    rng = np.random.default_rng(key)
    states, steps = _scout(model, method, guided, rng)
    paths = int(np.clip(_MOST_TERM_STEPS / _MOST_TERMS / (steps + 1.0), _LEAST_PATHS, _MOST_PATHS))
    most_terms = min(_MOST_TERMS, paths // _PATHS_A_TERM)
    described, plain = choose_features(model, states, min(_MOST_FEATURES, most_terms))
    terms, counts = choose_terms(len(described), plain, most_terms)
    pilot = _Pilot(model, method, guided, features_of(model, described), terms)
    ends = slice_ends(model, model.continuous, int(np.clip(steps / _STEPS_A_SLICE, _LEAST_SLICES, _MOST_SLICES)))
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


def _scout(model: JumpChain, method: Method, guided: bool, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """States from all along some paths, and the mean length of a path."""
    pilot = _Pilot(model, method, guided, [], np.empty((0, 2), int))
    if model.horizon is not None:
        slices = pilot.run(slice_ends(model, model.continuous, _SCOUTED_SLICES), _SCOUTS, rng)
        return np.hstack([slices[0].before[:, :1], *(part.after for part in slices)]), pilot.swarm.work / _SCOUTS
    swarm = pilot.swarm
    swarm.begin(next_key(rng), _SCOUTS)
    going, seen = swarm.initial(_SCOUTS), []
    while going.size:
        seen.append(going[: swarm.program.rows.width])
        chains = swarm.run(going, [np.inf], steps=1 + len(seen) ** 2 // _SCOUTED_SLICES)
        going = with_status(chains, swarm.program.rows.status, GOING)
    return np.hstack(seen), swarm.work / _SCOUTS


class _Pilot:
    def __init__(
        self, model: JumpChain, method: Method, guided: bool, features: list[Formula], terms: np.ndarray
    ) -> None:
        chain = events_of(model)
        self._terms, self._outputs = terms, len(chain.formulas("cost"))
        self._features_of = Evaluator(features, chain.width)
        self._finals_of = Evaluator(chain.formulas("final_cost"), chain.width)
        program = _recording(model, guided, features, terms)
        most_steps = method.steps_allowed(timed=model.horizon is not None)
        self.swarm = Swarm(model, program, Method("mc", method.k, engine="compiled"), None, most_steps)

    def run(self, ends: np.ndarray, paths: int, rng: np.random.Generator) -> list[_Slice]:
        swarm, rows = self.swarm, self.swarm.program.rows
        swarm.begin(next_key(rng), paths)
        going, slices = swarm.initial(paths), []
        for end in ends:
            going[rows.sums.start : rows.sums.stop] = 0.0
            going[rows.origin] = np.arange(going.shape[1])
            chains = swarm.run(going, [end])
            chains = chains[:, np.argsort(chains[rows.origin])]
            parked = (chains[rows.status] == PARKED) & (end < ends[-1])
            sums, weights = (
                chains[rows.sums.start : rows.sums.stop],
                np.array([going[rows.weight], chains[rows.weight]]),
            )
            paid = sums[: self._outputs] + np.where(parked, 0.0, weights[1] * self._finals_of(chains))
            states = going[: rows.width].copy(), chains[: rows.width].copy()
            slices.append(_Slice(*states, weights, parked, paid, sums[self._outputs :].astype(np.float32)))
            going = chains[:, parked]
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
            gram, pulls = self._normal_equations(part, aims, both, sizes)
            if not np.isfinite(gram).all():
                return np.array(np.nan)
            both += linalg.cho_solve(linalg.cho_factor(gram + ridge), pulls, check_finite=False) / sizes[:, None]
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


def _recording(model: JumpChain, guided: bool, features: list[Formula], terms: np.ndarray) -> Program:
    """Adds up each output's cost, and then each term's martingale. A term is 0 once the chain has stopped."""
    chain = events_of(model)
    events, (stop,), gains = list(chain.events()), chain.formulas("stop"), on_stopping(model)
    rows = Rows.of(chain.width, True, model.horizon is not None, True, len(gains) + len(terms), 0)
    assert rows.weight is not None
    move = move_of(model, events, rows.clock, guided)
    added = paid_in(model, move)
    for output, gain in enumerate(gains):  # What a chain gains on stopping is known, and needs no coefficient.
        added[output] -= martingale(move, [select(*event.after([stop, gain])) for event in events])

    stopping = [event.after([stop])[0] for event in events]
    stop_rate = total(map(select, stopping, move.rates))
    rates = [select(stops, 0.0, rate) for stops, rate in zip(stopping, move.rates, strict=True)]
    steps = [[new - old for new, old in zip(event.after(features), features, strict=True)] for event in events]
    steps = [[_if_possible(rate, step) for step in own] for rate, own in zip(rates, steps, strict=True)]
    drifts = [total(rate * own[a] for rate, own in zip(rates, steps, strict=True)) for a in range(len(features))]
    stops, *after = substituted([stop, *features], move.state)
    for a, b in terms:
        together = total(rate * (own[a] * own[b]) for rate, own in zip(rates, steps, strict=True))
        product = features[a] * features[b]
        drift = features[a] * drifts[b] + features[b] * drifts[a] + together - stop_rate * product
        change = select(negation(stops), after[a] * after[b]) - product
        by_the_weight = (move.ratio - 1.0) * product if guided else 0.0
        added.append(change * move.ratio - drift * move.exposure + by_the_weight)

    weight = row(rows.weight) if guided else ONE
    clock, unless_stopped = ticked(model, move, rows.clock)
    step = move.state | clock | {rows.weight: weight * move.ratio}
    step |= {sums: row(sums) + weight * more for sums, more in zip(rows.sums, added, strict=True)}
    step[rows.status] = select(move.faulty, FAULT, select(stops, ENDED, unless_stopped))
    return Program.of(rows, step, {rows.status: select(stop, ENDED, GOING)}, uniforms=2)


def _if_possible(rate: Formula, step: Formula) -> Formula:
    """A feature may be NaN in a state that cannot be reached."""
    return step if step.is_constant else select(less(0.0, rate), step)

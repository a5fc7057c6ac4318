"""An importance function, as numbers and as a formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from ....models.formulas.formula import Formula, Term, apply, equal, lookup, select, setting, total
from ....models.query import Query
from ...keeping import ByContents, Reals
from ..state_lookup import UNKNOWN, place_among

LEAST_LOG = -600.0
"""No state's importance is 0, so that every path stays possible."""
LOG_OF_FAILURE = 2.0 * LEAST_LOG
MOST_LOG_TILT = 200.0
"""A larger factor on a rate could overflow."""

_SLICES, _SINGLE_STEPS = 32, 64


def slice_ends(query: Query, slices: int = _SLICES) -> np.ndarray:
    """Where the slices of time end. They get shorter towards the horizon, where values change fastest."""
    if query.horizon is None:
        return np.array([np.inf])
    if not query.continuous and 0 < query.horizon <= _SINGLE_STEPS:
        return np.arange(1.0, query.horizon + 1.0)
    ends = query.horizon * (1.0 - np.linspace(1.0, 0.0, slices + 1)[1:] ** 2)
    return np.unique(ends if query.continuous else np.ceil(ends))


@dataclass(frozen=True, eq=False)
class Importance(ByContents):
    """ln V by slice and node.

    Attributes
    ----------
    states
        If the nodes are states, those as columns; else empty.
    weights
        Else, a constant and a weight for each of the chain's features. Their sum is a place among the nodes.
    chance
        What the smaller chain gives for the probability itself.
    corrections
        If any, by slice: two such sums, of which the second is multiplied by the place, and bounds on their total.
    others
        Projections on other ways to the target. Of them and this one the largest counts, before any correction.
    """

    ends: Reals
    logs: Reals
    states: Reals
    weights: Reals
    chance: float
    corrections: Reals = field(default_factory=lambda: np.empty(0))
    others: tuple["Importance", ...] = ()

    @cached_property
    def _contents(self) -> tuple[bytes, ...]:
        own = self.logs, self.ends, self.states, self.weights, self.corrections
        return *(part.tobytes() for part in own), *(part for other in self.others for part in other._contents)

    @cached_property
    def _place(self) -> Formula:
        return place_among(self.states)

    def settings(self, number: int) -> list[float]:
        """Those of `formula`, in that slice."""
        correction = self.corrections[number] if self.corrections.size else ()
        others = [value for other in self.others for value in other.settings(number)]
        return [number * self.logs.shape[1], *self.weights, *others, *correction]

    def formula(self, features: Sequence[Formula], otherwise: Term, first: int) -> Formula:
        """ln V, with the settings from `first` on. In a state that is not among the nodes, it is `otherwise`."""
        settings = map(setting, count(first))
        if self.states.size:
            known = lookup(self._contents[0], self._place + next(settings))
            return select(equal(self._place, UNKNOWN), otherwise, known)
        place, log = self._projected(features, settings)
        for other in self.others:
            log = apply("maximum", log, other._projected(features, settings)[1])
        if not self.corrections.size:
            return log
        correction = _weighted(features, settings) + place * _weighted(features, settings)
        return apply("minimum", log + _clipped(correction, next(settings), next(settings)), 0.0)

    def _projected(self, features: Sequence[Formula], settings: Iterator[Formula]) -> tuple[Formula, Formula]:
        """The place among the nodes, and ln V there."""
        logs, offset = self._contents[0], next(settings)
        place = _clipped(_weighted(features, settings), 0.0, self.logs.shape[1] - 1.0)
        below = apply("floor", place)
        low, high = lookup(logs, below + offset), lookup(logs, below + offset + 1.0)
        return place, low + (place - below) * (high - low)


def _weighted(features: Sequence[Formula], settings: Iterator[Formula]) -> Formula:
    """A constant and a weighted sum, from the next settings."""
    return next(settings) + total([measure * next(settings) for measure in features])


def _clipped(value: Formula, least: Term, most: Term) -> Formula:
    """NaN gives the least."""
    return apply("minimum", apply("maximum", least, value), most)

"""A fitted value function V̂: the expected cost still to come, as a sum of products of two features of the state.

For any V̂, what the jumps of a path add to it, less what they were expected to add, has mean 0. Taking that from the
path's cost leaves its mean as it is, and only the variance that comes from V − V̂ (Henderson and Glynn 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.base import JumpChain
from ...models.formulas.events import Event
from ...models.formulas.formula import ZERO, Formula, apply, select, setting, total
from ...models.tracing.reading import events_of
from ..keeping import ByContents, Reals
from .features import features_of


@dataclass(frozen=True, eq=False)
class FittedValue(ByContents):
    """V̂ for each output and slice of time.

    Attributes
    ----------
    features
        As `features.features_of` takes them. Feature 0 is the constant 1.
    terms
        For each term, the two features that it multiplies, the lower first.
    ends, coefficients
        Where each slice ends, and the coefficients by slice, output and term.
    bounds
        For each output, the most that a jump is taken to add. A fit can be wild in states that the pilot never saw.
        Then a jump too rare to be drawn would be expected to add a lot, and the estimate be far off without a sign.
    states
        A few of the pilot's states, as columns.
    """

    features: Reals
    terms: Reals
    ends: Reals
    coefficients: Reals
    bounds: Reals
    states: Reals

    @cached_property
    def _contents(self) -> tuple[object, ...]:
        arrays = self.features, self.terms, self.ends, self.coefficients, self.bounds
        return tuple(array.tobytes() for array in arrays)

    def settings_until(self, end: float) -> np.ndarray:
        """The coefficients that hold just before that time."""
        return self.coefficients[min(np.searchsorted(self.ends, end), len(self.ends) - 1)].ravel()

    @property
    def midway(self) -> np.ndarray:
        return self.settings_until(self.ends[-1] / 2.0)


def on_stopping(model: JumpChain) -> list[Formula]:
    """What each output gains when a chain enters a state in which it stops."""
    chain = events_of(model)
    running, final = chain.formulas("cost"), chain.formulas("final_cost")
    if model.continuous or model.horizon is None:
        return list(final)
    return [last_step + at_the_end for last_step, at_the_end in zip(running, final, strict=True)]


class Quadratic:
    """A sum of products of two features, each with its coefficient."""

    def __init__(self, features: list[Formula], terms: np.ndarray, coefficients: Sequence[Formula]) -> None:
        self._features = features
        self._coefficients = {(int(a), int(b)): each for (a, b), each in zip(terms, coefficients, strict=True)}
        parts: list[list[Formula]] = [[] for _ in features]
        for (a, b), coefficient in self._coefficients.items():
            parts[a].append(coefficient * features[b])
            parts[b].append(coefficient * features[a])
        self._slopes = [total(part) for part in parts]
        self.value = total(feature * slope for feature, slope in zip(features, self._slopes, strict=True)) * 0.5

    def change(self, event: Event) -> Formula:
        """What the event adds to the sum."""
        after = event.after(self._features)
        steps = {a: new - old for a, (new, old) in enumerate(zip(after, self._features, strict=True))}
        steps = {a: step for a, step in steps.items() if step is not ZERO}
        parts = []
        for a, step in steps.items():
            bends = [self._coefficients[a, b] * other for b, other in steps.items() if (a, b) in self._coefficients]
            parts.append(step * (self._slopes[a] + total(bends)))
        return total(parts)


class ValueFormulas:
    """One output's V̂, with its coefficients as the settings from `first` on."""

    def __init__(self, model: JumpChain, value: FittedValue, output: int, first: int) -> None:
        (self._stop,), self._on_stopping = events_of(model).formulas("stop"), on_stopping(model)[output]
        self._bound = float(value.bounds[output])
        first += output * len(value.terms)
        coefficients = [setting(first + number) for number in range(len(value.terms))]
        self._sum = Quadratic(features_of(model, value.features), value.terms, coefficients)
        self.value = self._sum.value
        self.bounded = self._bounded(self.value)

    def changes(self, events: Sequence[Event]) -> list[Formula]:
        """What each event adds to V̂. Where it stops the chain, the true value is known."""
        return [self._change(event) for event in events]

    def _change(self, event: Event) -> Formula:
        stops, gained = event.after([self._stop, self._on_stopping])
        return select(stops, gained - self.bounded, self._bounded(self._sum.change(event)))

    def _bounded(self, value: Formula) -> Formula:
        return apply("minimum", apply("maximum", -self._bound, value), self._bound)

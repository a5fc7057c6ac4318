"""The control of a steady state.

The *drift* of a function V̂ is the rate at which it is expected to change. In the steady state its mean is 0, so adding
it to a cost leaves the long-run mean as it is. If V̂ solves Poisson's equation, the sum is constant (Henderson and
Glynn 2002). So the control takes away the bias of the start along with the variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.base import JumpChain
from ...models.formulas.formula import Formula, constant, less, select, total
from ...models.tracing.reading import events_of
from ..compiler.routine import Evaluator
from ..keeping import ByContents, Reals
from .features import features_of
from .value import Quadratic


@dataclass(frozen=True, eq=False)
class SteadyValue(ByContents):
    """Several functions V̂, its *columns*, on the same features and terms as a `FittedValue` has.

    Attributes
    ----------
    coefficients, outputs
        For each column, its coefficients and the output that it serves.
    states
        A few states from the steady state, as columns.
    """

    features: Reals
    terms: Reals
    coefficients: Reals
    outputs: tuple[int, ...]
    states: Reals

    @cached_property
    def _contents(self) -> tuple[object, ...]:
        return self.features.tobytes(), self.terms.tobytes(), self.coefficients.tobytes(), self.outputs

    def key(self, model: JumpChain) -> Formula:
        """The first column."""
        return self._sums(model)[0].value

    def controlled(self, model: JumpChain, costs: Sequence[Formula]) -> list[Formula]:
        """For each column, its drift plus its output's cost."""
        events, sums = events_of(model).events(), self._sums(model)
        drifts = [total(select(less(0.0, e.rate), e.rate * each.change(e)) for e in events) for each in sums]
        return [costs[output] + drift for output, drift in zip(self.outputs, drifts, strict=True)]

    def largest_changes(self, model: JumpChain, states: np.ndarray) -> np.ndarray:
        """For each column, the most that a jump from these states adds to it or takes from it."""
        events, sums = events_of(model).events(), self._sums(model)
        changes = [select(less(0.0, event.rate), each.change(event)) for each in sums for event in events]
        return np.abs(Evaluator(changes, len(states))(states)).reshape(len(sums), -1).max(axis=1)

    def _sums(self, model: JumpChain) -> list[Quadratic]:
        features = features_of(model, self.features)
        return [Quadratic(features, self.terms, list(map(constant, column))) for column in self.coefficients]

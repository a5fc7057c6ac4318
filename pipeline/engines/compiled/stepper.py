"""The compiled engine's stepper."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....models.asking import InFormulas
from ....models.query import Query
from ...compiler.routine import Evaluator
from ..looping import LoopStepper
from ..method import Method
from ..population import FAULT, Until
from ..refusals import text_of
from ..stepper import Record, Settings, Steering, Successor
from .faults import fault_error
from .jumps import moving_rates
from .steering import features_of, status_after_a_jump
from .step import routines_for

_OPERATIONS_OF_THE_LOOP = 300
"""What drawing, sorting and moving a chain cost, in operations of a routine."""


class CompiledStepper(LoopStepper):
    """Serves every query, steering and record."""

    engine = "compiled stepper"

    def __init__(self, query: Query, method: Method, steering: Steering, record: Record) -> None:
        routines = routines_for(query, method, steering, record)
        sort = method.ordering_of_chains(keeps_states=True)
        super().__init__(query, method, steering, routines, sort, query.most_steps)
        method.check_counting(obstacle="the compiled engine steps every chain")
        self._asked = InFormulas(query)
        self.operations_a_step = float(routines.step.operations + _OPERATIONS_OF_THE_LOOP)

    def _advance(self, chains: np.ndarray, until: Until, settings: Settings, steps: int | None) -> np.ndarray:
        chains = super()._advance(chains, until, settings, steps)
        if (faulty := chains[self.rows.status] == FAULT).any():
            raise fault_error(self.query.jump_chain, chains[: self.rows.width, faulty.argmax()])
        return chains

    def _text_of(self, chain: np.ndarray) -> str:
        return text_of(self.query.jump_chain, chain[: self.rows.width])

    def features(self, chains: np.ndarray) -> np.ndarray:
        return self._features(chains)

    def successors(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Successor]:
        for rates, status, *features in self._successors(states).reshape(len(self._asked.events), -1, states.shape[1]):
            yield Successor(rates, np.array(features), status)

    def state_costs(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs = self._costs(chains)
        if not np.isfinite(costs).all():
            raise fault_error(self.query.jump_chain, chains[: self.rows.width, np.isfinite(costs).all(axis=0).argmin()])
        return costs[: len(costs) // 2], costs[len(costs) // 2 :]

    @cached_property
    def _features(self) -> Evaluator:
        return Evaluator(features_of(self.query, self._asked), self.rows.width)

    @cached_property
    def _successors(self) -> Evaluator:
        asked = self._asked
        after = [status_after_a_jump(self.query, asked), *features_of(self.query, asked)]
        rates = moving_rates(asked.events, asked.returns_by_a_loop)
        by_event = [(rate, *event.after(after)) for rate, event in zip(rates, asked.events, strict=True)]
        return Evaluator([formula for formulas in by_event for formula in formulas], self.rows.width)

    @cached_property
    def _costs(self) -> Evaluator:
        return Evaluator([*self._asked.costs, *self._asked.final_costs], self.rows.width)

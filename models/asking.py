"""What a query says of a jump chain's states: in Python, as formulas, and as the expected costs of another chain."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partialmethod
from typing import Any

from .base import JumpChain, key_methods, output_names
from .formulas.differences import differs
from .formulas.events import Event, EventChain
from .formulas.formula import ONE, ZERO, Formula, any_of, apply, equal, is_at, select, total, variable
from .graph import State, components, initial_states, outcomes, running_costs, state_costs, state_text
from .query import Numbers, Query
from .samples import state_like, state_of, width_of
from .tracing.reading import events_of


class InPython:
    """The conditions and costs of a query, state by state."""

    def __init__(self, query: Query) -> None:
        self._query, self._model = query, query.jump_chain

    def initial(self) -> dict[State, float]:
        if state := self._query.regeneration_state:
            return {state_of(self._model, state): 1.0}
        return initial_states(self._model)

    def target(self, state: State) -> bool:
        if self._query.rare_output is not None:
            return self.costs(state)[self._query.rare_output] != 0.0
        return self._query.has_target and bool(self._model.target(state))

    def stop(self, state: State) -> bool:
        return self._query.heeds_stop and bool(self._model.stop(state))

    def returned(self, state: State) -> bool:
        if self._query.regeneration_state:
            return components(self._model, state) == self._query.regeneration_state
        return self._query.heeds_returned and bool(self._model.returned(state))

    def costs(self, state: State) -> Numbers:
        costs, baseline = running_costs(self._model, state), self._query.baseline
        return tuple(cost - base for cost, base in zip(costs, baseline, strict=True)) if baseline else costs

    def final_costs(self, state: State) -> Numbers:
        outputs = len(output_names(self._model))
        return state_costs(self._model, state)[outputs:] if self._query.heeds_stop else (0.0,) * outputs


class InFormulas:
    """The same as formulas, with the events. Each of the model's methods is translated only if it is asked for."""

    def __init__(self, query: Query) -> None:
        self._query, self.chain = query, events_of(query.jump_chain)
        self.width = self.chain.width

    @cached_property
    def events(self) -> tuple[Event, ...]:
        events = self.chain.events()
        if not self._query.embedded:
            return events
        exit_rate = total(event.rate for event in events)
        rate = self._query.uniform_rate or exit_rate
        stay = Event(apply("maximum", 1.0 - exit_rate / rate, 0.0), {})
        return *(Event(event.rate / rate, event.updates) for event in events), stay

    @cached_property
    def target(self) -> Formula:
        if (output := self._query.rare_output) is not None:
            return differs(self.chain.formulas("cost")[output], self._query.baseline[output])
        return self.chain.formulas("target")[0] if self._query.has_target else ZERO

    @cached_property
    def stop(self) -> Formula:
        stop = self.chain.formulas("stop")[0] if self._query.heeds_stop else ZERO
        if self._query.embedded and not self._query.uniform_rate:  # An absorbing state has no further jump to watch.
            return any_of(stop, equal(total(select(event.moves, event.rate) for event in self.chain.events()), 0.0))
        return stop

    @cached_property
    def returned(self) -> Formula:
        if self._query.regeneration_state:
            return is_at(self._query.regeneration_state)
        return self.chain.formulas("returned")[0] if self._query.heeds_returned else ZERO

    @property
    def returns_by_a_loop(self) -> Formula:
        """Where a jump from a state to itself is a return."""
        return ZERO if self._query.regeneration_state else self.returned

    @property
    def costs(self) -> list[Formula]:
        costs, baseline = list(self.chain.formulas("cost")), self._query.baseline
        return [cost - base for cost, base in zip(costs, baseline, strict=True)] if baseline else costs

    @property
    def final_costs(self) -> Sequence[Formula]:
        return self.chain.formulas("final_cost") if self._query.heeds_stop else (ZERO,) * len(self.costs)


class _CostChain(JumpChain):
    """A state is the model's numbers and a last one, which turns 1 at the first jump if a path begins in a return."""

    def __init__(self, query: Query) -> None:
        self._query, self._model, self._asked = query, query.jump_chain, InPython(query)
        self.horizon, self.continuous, self.max_rate = query.horizon, query.continuous, self._model.max_rate
        self.outputs = ("reached",) if query.has_target else (*output_names(self._model), "time")
        initial = self._asked.initial()
        self._under_way = int(any(map(self._asked.returned, initial)))
        self.start = {(*components(self._model, state), 0): chance for state, chance in initial.items()}

    def jumps(self, state: Numbers) -> list[tuple[Numbers, float]]:
        own, jumps = self._own(state), []
        for successor, rate in outcomes(self._model, own).items():
            stays = successor == own and self._query.regeneration_state
            jumps.append((state if stays else (*components(self._model, successor), self._under_way), rate))
        return jumps

    def stop(self, state: Numbers) -> bool:
        own, asked = self._own(state), self._asked
        return asked.target(own) or asked.stop(own) or (state[-1] == self._under_way and asked.returned(own))

    def cost(self, state: Numbers) -> Numbers:
        return (0.0,) if self._query.has_target else (*self._asked.costs(self._own(state)), 1.0)

    def final_cost(self, state: Numbers) -> float:
        return float(self._asked.target(self._own(state)))

    def _own(self, state: Numbers) -> State:
        return state_like(self._model, state[:-1])

    def _key(self, method: str, state: Numbers) -> Any:
        return getattr(self._model, method)(self._own(state))

    def _arrayrqmc_text(self, state: Numbers) -> str:
        return state_text(self._model, self._own(state))

    def _arrayrqmc_events(self) -> EventChain:
        assert self._query.regeneration_state and not self._query.has_target, "Only a cycle's costs are simulated so."
        return _CycleFormulas(self._query)


class _CycleFormulas:
    """The `EventChain` of a `_CostChain` for the costs of a cycle."""

    def __init__(self, query: Query) -> None:
        self._asked, last = InFormulas(query), width_of(query.jump_chain)
        self.width = last + 1
        self._events = tuple(
            Event(event.rate, event.updates | {last: select(event.moves, 1.0, variable(last))})
            for event in self._asked.events
        )
        costs = *self._asked.costs, ONE
        self._own = {
            "stop": (is_at((*query.regeneration_state, 1)),),
            "cost": costs,
            "final_cost": (ZERO,) * len(costs),
        }

    def events(self, method: str = "jumps") -> tuple[Event, ...]:
        return self._events

    def formulas(self, method: str) -> tuple[Formula, ...]:
        return self._own.get(method) or self._asked.chain.formulas(method)


@lru_cache(maxsize=32)
def cost_chain(query: Query) -> JumpChain:
    """The chain whose expected total cost answers a query: the chance of its target, or its costs and then its time.

    It has the model's name, for messages, and the model's sort keys.
    """
    keys = {method: partialmethod(_CostChain._key, method) for method in key_methods(query.model).values()}
    return type(query.name, (_CostChain,), keys)(query)

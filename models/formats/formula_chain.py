"""A jump chain that is given by formulas, both as events for the compiled engine and as plain Python."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..base import JumpChain
from ..errors import ModelError
from ..formulas.events import MOST_EVENTS, DoesNotCompile, Event, ScheduledEvent
from ..formulas.formula import NAN, ZERO, Formula, any_of, is_at, select, total, variable
from ..formulas.python_source import jumps_function, values_function
from ..query import Query, query_of
from .language.expressions import Place
from .language.operators import FAILURES
from .system import Fault, State, System, Transition, Variable

MOST_JUMPS = 65_536
"""Out of one state, by one transition."""

Jumps = list[tuple[State, float]]


@dataclass(frozen=True, eq=False)
class FormulaChain:
    """An `EventChain`.

    Attributes
    ----------
    place
        Of the question that the chain answers.
    methods
        The formulas of `target`, `stop`, `cost` and `final_cost`, which are 0 if left out; and perhaps of `key`.
    first_phase, complement
        As for a `Query`.
    """

    place: Place
    continuous: bool
    variables: tuple[Variable, ...]
    start: State
    transitions: tuple[Transition, ...]
    faults: tuple[Fault, ...]
    methods: dict[str, tuple[Formula, ...]] = field(default_factory=dict)
    horizon: float | None = None
    first_phase: "FormulaChain | None" = None
    complement: bool = False
    scheduled_events: tuple[ScheduledEvent, ...] = ()

    @classmethod
    def of(cls, system: System, start: State, place: Place) -> "FormulaChain":
        """With no question yet."""
        parts = system.continuous, system.variables, start, system.transitions, system.faults
        return cls(place, *parts, scheduled_events=system.scheduled_events)

    @property
    def width(self) -> int:
        return len(self.variables)

    def events(self, method: str = "jumps") -> tuple[Event, ...]:
        if self._size > MOST_EVENTS:
            raise DoesNotCompile(f"The model has more than {MOST_EVENTS:,} events, which is too many to compile.")
        return self._events

    def formulas(self, method: str) -> tuple[Formula, ...]:
        if method in ("key", "score") and method not in self.methods:
            return (total(map(variable, range(self.width))),)
        if method == "returned":
            return (is_at(self.start),)
        return self.methods.get(method, (ZERO,))

    def jumps(self, state: State) -> Jumps:
        jumps = self._jumps(state)
        for _, rate in jumps:
            if not 0.0 <= rate < math.inf:
                raise self._fault_in(state)
        return jumps

    def values(self, method: str, state: State) -> tuple[float, ...]:
        """What one of the `methods` gives."""
        values = self._functions[method](state)
        if not math.isfinite(sum(values)):
            raise self.place.error(
                f"a condition or a reward has no finite value in the state {self.state_name(state)}. "
                f"Look for a division by 0, {FAILURES}."
            )
        return values

    def state_name(self, state: State) -> str:
        parts = [
            f"{own.name}={str(bool(value)).lower() if own.kind == 'bool' else f'{value:.16g}'}"
            for own, value in zip(self.variables, state, strict=True)
            if own.name
        ]
        return f"({', '.join(parts)})"

    @cached_property
    def _size(self) -> int:
        return sum(transition.size for transition in self.transitions)

    @cached_property
    def _failure(self) -> list[Event]:
        """An event whose rate is NaN where the model is wrong."""
        failing = any_of(*dict.fromkeys(fault.condition for fault in self.faults if not fault.is_evident))
        return [] if failing is ZERO else [Event(select(failing, NAN), {})]

    @cached_property
    def _events(self) -> tuple[Event, ...]:
        return (*(event for transition in self.transitions for event in transition.events()), *self._failure)

    @cached_property
    def _functions(self) -> dict[str, Callable[[State], tuple[float, ...]]]:
        return {name: values_function(self.formulas(name)) for name in ("target", "stop", "cost", "final_cost", "key")}

    @cached_property
    def _jumps(self) -> Callable[[State], Jumps]:
        if self._size <= MOST_EVENTS:
            return jumps_function(self._events)
        parts = [jumps_function(self._failure), *(_Product(each, self.place).jumps for each in self.transitions)]
        return lambda state: [jump for part in parts for jump in part(state)]

    @cached_property
    def _fault_values(self) -> Callable[[State], tuple[float, ...]]:
        return values_function([formula for fault in self.faults for formula in (fault.condition, fault.shown)])

    def _fault_in(self, state: State) -> ModelError:
        values, where = self._fault_values(state), f"The state is {self.state_name(state)}."
        for fault, holds, shown in zip(self.faults, values[0::2], values[1::2], strict=True):
            if holds:
                return fault.place.error(f"{fault.message.replace('{}', f'{shown:.10g}')} {where}")
        return self.place.error(f"the model's rates multiply to more than a number can hold. {where}")


class _Product:
    """A transition that is multiplied out in each state, where few of its branches are possible."""

    def __init__(self, transition: Transition, place: Place) -> None:
        self._place = place
        self._factors = [jumps_function([branch.event for branch in factor]) for factor in transition.factors]
        self._changed = [{index for branch in factor for index in branch.updates} for factor in transition.factors]

    def jumps(self, state: State) -> Jumps:
        possible = [factor(state) for factor in self._factors]
        if math.prod(map(len, possible)) > MOST_JUMPS:
            raise self._place.error(f"a state of the model has more jumps than the limit of {MOST_JUMPS:,}.")
        jumps = []
        for parts in itertools.product(*possible):
            new = list(state)
            for (own, _), changed in zip(parts, self._changed, strict=True):
                for index in changed:
                    new[index] = own[index]
            jumps.append((tuple(new), math.prod(rate for _, rate in parts)))
        return jumps


class FormulaModel(JumpChain):
    """The `JumpChain` of a `FormulaChain`."""

    outputs = ("value",)

    def __init__(self, chain: FormulaChain) -> None:
        self._chain = chain

    @property
    def continuous(self) -> bool:
        return self._chain.continuous

    @property
    def horizon(self) -> float | None:
        return self._chain.horizon

    def start(self) -> State:
        return self._chain.start

    def jumps(self, state: State) -> Jumps:
        return self._chain.jumps(state)

    def _arrayrqmc_events(self) -> FormulaChain:
        return self._chain

    def _arrayrqmc_text(self, state: State) -> str:
        return self._chain.state_name(state)

    def _arrayrqmc_query(self, query: Query) -> Query:
        chain = self._chain
        first_phase = query_of(self._first_phase) if self._first_phase else None
        query = replace(query, scheduled_events=chain.scheduled_events)
        return replace(query, first_phase=first_phase, complement=chain.complement)

    @cached_property
    def _first_phase(self) -> "FormulaModel | None":
        return Paths(self._chain.first_phase) if self._chain.first_phase else None


def formula_methods(*names: str) -> dict[str, Callable[..., Any]]:
    """Those methods of a `FormulaModel`. A class has only the ones that its problem looks for."""

    def method(name: str) -> Callable[..., Any]:
        if name in ("stop", "target"):
            return lambda self, state: bool(self._chain.values(name, state)[0])
        return lambda self, state: self._chain.values(name, state)

    return {name: method(name) for name in names}


Paths: type[FormulaModel] = type("Paths", (FormulaModel,), formula_methods("stop", "target"))
"""A chain as a model that has no costs."""

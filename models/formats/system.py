"""What every format of model files is read into: variables, transitions and rewards, all as formulas."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Protocol

from ..formulas.events import Event, ScheduledEvent
from ..formulas.formula import ONE, ZERO, Formula, all_of, any_of, less, select, total
from .language.expressions import Declarations, Kind, Place
from .language.scope import Scope

State = tuple[float, ...]


class Variable(NamedTuple):
    """A component of the state. One of the kind "bool" is 0 or 1."""

    name: str
    kind: Kind = "int"
    low: float = -math.inf
    high: float = math.inf


class Branch(NamedTuple):
    """Where `guard` holds, these new values by index come at the rate, or with the probability, `weight`."""

    guard: Formula
    weight: Formula
    updates: dict[int, Formula]

    @property
    def event(self) -> Event:
        return Event(select(self.guard, self.weight), self.updates)


class Transition(NamedTuple):
    """One branch of each factor, taken together: weights multiply. No two factors change the same variable."""

    factors: tuple[tuple[Branch, ...], ...]

    @classmethod
    def of(cls, *branches: Branch) -> "Transition":
        """Branches that need no partner."""
        return cls((branches,))

    @property
    def size(self) -> int:
        """How many events it multiplies out to."""
        return math.prod(map(len, self.factors))

    @property
    def enabled(self) -> Formula:
        return all_of(*(any_of(*dict.fromkeys(branch.guard for branch in factor)) for factor in self.factors))

    @property
    def rate(self) -> Formula:
        """That of all its events, those that change nothing included."""
        sums = [total(branch.event.rate for branch in factor) for factor in self.factors]
        return sums[0] if len(sums) == 1 else select(self.enabled, reduce(Formula.__mul__, sums))

    @property
    def moves(self) -> Formula:
        """Whether it can lead to another state."""
        events = [branch.event for factor in self.factors for branch in factor]
        return all_of(less(0.0, self.rate), any_of(*(all_of(less(0.0, event.rate), event.moves) for event in events)))

    def events(self) -> list[Event]:
        events = []
        for branches in itertools.product(*self.factors):
            guard = all_of(*(branch.guard for branch in branches))
            weight = reduce(Formula.__mul__, (branch.weight for branch in branches), ONE)
            updates = {index: value for branch in branches for index, value in branch.updates.items()}
            events.append(Branch(guard, weight, updates).event)
        return [event for event in events if event.rate is not ZERO]


class Fault(NamedTuple):
    """Where `condition` holds, the model is wrong. In the message, {} stands for what `shown` comes to.

    One that `is_evident` spoils a rate anyway, so that a simulation need not look out for it.
    """

    condition: Formula
    place: Place
    message: str
    shown: Formula = ZERO
    is_evident: bool = False


class Reward(NamedTuple):
    """What a state earns in a unit of time or a step: by itself, and on average through the transitions out of it."""

    of_state: Formula
    of_transitions: Formula = ZERO

    @property
    def in_all(self) -> Formula:
        return self.of_state + self.of_transitions


class InitialStates(NamedTuple):
    """The states in which a condition holds, and where the file says so."""

    condition: Formula
    place: Place


@dataclass(frozen=True)
class System:
    """A model, for one set of values of its constants.

    `reward` takes a reward structure's name or number, or None for the default, and the place that asks for it.
    `in_time` takes a property's formulas and its place, and refuses any use of the time that the `scheduled_events` do
    not allow for. It gives them back as the chain must evaluate them. `remarks` say how the file was understood.
    """

    continuous: bool
    variables: tuple[Variable, ...]
    start: State | InitialStates
    transitions: tuple[Transition, ...]
    faults: tuple[Fault, ...]
    reward: Callable[[str | int | None, Place], Reward]
    scheduled_events: tuple[ScheduledEvent, ...] = ()
    in_time: Callable[[tuple[Formula, ...], Place], tuple[Formula, ...]] = lambda formulas, place: formulas
    remarks: tuple[str, ...] = ()


class ModelFile(Protocol):
    """A file that has been read.

    Attributes
    ----------
    declarations
        Its constants, which become the parameters, and the formulas and labels that a property may use.
    variable_names
        The other names that a property may use.
    identity
        A hash of all in it that bears on the chain.
    notes
        Warnings for all its results.
    """

    continuous: bool
    depends_on_time: bool
    notes: tuple[str, ...]
    declarations: Declarations
    variable_names: set[str]
    identity: str

    def system(self, scope: Scope) -> System:
        """Add the variables to a scope that has these declarations, and work out the rest in it."""
        ...

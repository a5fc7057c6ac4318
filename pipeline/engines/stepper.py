"""What every engine can do: move a population of chains for a query, steered and recorded as the caller says.

A stepper simulates one randomization at a time, from one seed. The seed decides every random number, so it gives the
same answer on any thread or machine. Each thread makes its own stepper. Work is counted in steps of chains.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ...models.asking import InFormulas, InPython
from ...models.formulas.formula import Formula, select, variable
from ...models.graph import components
from ...models.query import Query
from ..compiler.routine import Evaluator
from ..errors import SimulationError
from ..guides.importance.function import Importance
from ..guides.steady_value import SteadyValue
from ..guides.value import FittedValue
from .method import Method
from .population import ABSENT, CENSORED, FIRST_VARIABLE, STUCK, Rows, Until
from .refusals import stuck_error

Measure = Literal["none", "model", "zero-variance", "failure-biasing", "fitted", "exploring"]
Settings = Sequence[float] | np.ndarray

SMALL_STEP = 500.0
"""The operations in a step of a small compiled model."""


@dataclass(frozen=True)
class Steering:
    """How chains are drawn and ordered. None of it biases an estimate.

    Attributes
    ----------
    measure
        The change of measure. "fitted" multiplies a jump chain's rates by the importance after each jump over that
        before. "exploring" keeps the jumps that raise a coordinate from being rare; the settings are its weights.
    guided
        Whether chains also favour rare states from which much time or cost is to come (`guides.likely_states`).
    importance
        If there is one, it sorts the chains, and the settings are its own.
    mixture_weight
        The share of the steps that follow the true rates even so, which bounds a step's likelihood ratio.
    skips_loops
        Whether the table's kernel replaces a state's jumps to itself by a longer holding time. Steppers always do.
    has_levels
        Whether compiled chains heed the level and the floor of `Until`. The other engines have fast paths for stages.
    """

    measure: Measure = "none"
    guided: bool = False
    importance: Importance | None = None
    mixture_weight: float = 0.0
    skips_loops: bool = False
    has_levels: bool = False


class Terms(NamedTuple):
    """Products of two features of the state, each as a pair of numbers among the `features`."""

    features: tuple[Formula, ...]
    pairs: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Record:
    """What each chain adds up or carries, besides what its steering needs.

    Attributes
    ----------
    control
        For the costs of a compiled jump chain. The settings are a `FittedValue`'s coefficients. A `SteadyValue`'s
        columns take the place of the outputs.
    terms
        For a compiled jump chain, those whose martingales are added up.
    cumulants
        How many of the time's.
    draws_times
        Whether holding times are drawn, for the costs and the time, even where their means would do.
    """

    costs: bool = False
    control: FittedValue | SteadyValue | None = None
    terms: Terms | None = None
    cumulants: int = 0
    draws_times: bool = False
    weights: bool = False
    origins: bool = False


class Successor(NamedTuple):
    """One way on from each of some states: its rate, and the features and the status that it leads to."""

    rates: np.ndarray
    features: np.ndarray
    status: np.ndarray


def rows_for(query: Query, method: Method, steering: Steering, record: Record, width: int, costs: int) -> Rows:
    """Those of a population whose states have that width, and that adds up so many costs."""
    sums = costs, len(record.terms.pairs) if record.terms else 0, record.cumulants
    has_drawn_time = record.draws_times and record.cumulants > 0
    has_weight = record.weights or steering.guided or steering.measure != "none"
    has_clock = query.is_timed or query.has_target or not query.lists_jumps
    has_origin = record.origins or method.family.classical
    return Rows.of(width, sums, (has_drawn_time, has_weight, has_clock, has_origin, steering.importance is not None))


def uniforms_of_a_jump(query: Query, record: Record) -> int:
    """One for its outcome, and one more if its holding time is drawn."""
    draws_a_time = query.continuous if query.is_timed else record.draws_times
    return 2 if draws_a_time else 1


class Stepper(ABC):
    """The part that the engines share.

    Attributes
    ----------
    engine
        Its name among the revisions of methods.
    operations_a_step
        Roughly what a chain's step costs.
    """

    engine: ClassVar[str]
    operations_a_step: float
    bytes_per_chain: int

    def __init__(self, query: Query, method: Method, steering: Steering, rows: Rows) -> None:
        self.query, self.method, self.steering, self.rows = query, method, steering, rows
        self._scheduled = {event.time: _assignment(query, event.state) for event in query.scheduled_events}
        self._log_importance: Evaluator | None = None
        self._seed = np.uint64(0)

    def begin(self, seed: np.uint64, room: int) -> None:
        """Start a randomization in which no more than `room` chains advance at once."""
        self._seed = seed

    @property
    @abstractmethod
    def work(self) -> int:
        """The steps of all chains since `begin`."""

    def fresh(self, states: np.ndarray) -> np.ndarray:
        """Chains in these states, which are columns, at time 0, with weight 1 and nothing added up."""
        rows = self.rows
        chains = np.zeros((rows.total, states.shape[1]))
        chains[: rows.width] = states
        if rows.weight != ABSENT:
            chains[rows.weight] = 1.0
        if rows.origin != ABSENT:
            chains[rows.origin] = np.arange(states.shape[1])
        return chains

    def initial(self, size: int) -> np.ndarray:
        """Fresh chains from a jump chain's initial distribution: independent, or evenly spread if the points are."""
        (states, probabilities), picks = self._initial_distribution, np.zeros(size, int)
        if len(probabilities) > 1:
            family, rng = self.method.family, np.random.default_rng(self._seed)
            shift = rng.random() if family.random else 0.5
            uniforms = (np.arange(size) + shift) / size if family.sorts else rng.random(size)
            picks = np.searchsorted(np.cumsum(probabilities)[:-1], uniforms, side="right")
        chains = self.fresh(states.take(picks, axis=1))
        return self._after_the_event(0.0, chains) if 0.0 in self._scheduled else chains

    @cached_property
    def _initial_distribution(self) -> tuple[np.ndarray, tuple[float, ...]]:
        states, probabilities = zip(*sorted(InPython(self.query).initial().items()), strict=True)
        return np.array([components(self.query.jump_chain, state) for state in states], dtype=float).T, probabilities

    def advance(
        self, chains: np.ndarray, until: Until, settings: Settings = (), steps: int | None = None
    ) -> np.ndarray:
        """The chains when each has a status, or after so many steps, in any order. It is good until the next call.

        With no steps they keep their order, and only get the status that their states and clocks call for.
        """
        rows = self.rows
        if self._scheduled:
            chains = self._through_scheduled_events(chains, until, settings, steps)
        else:
            chains = self._advance(chains, until, settings, steps)
        if self.query.is_cycle and (stuck := chains[rows.status] == STUCK).any():
            raise stuck_error(self.query.jump_chain, chains[: rows.width, stuck.argmax()])
        return chains

    def advance_in_order(self, chains: np.ndarray, until: Until, steps: int | None = None) -> np.ndarray:
        """The same, as a copy with each chain in its old place. The record must have `origins`."""
        chains = chains.copy()
        chains[self.rows.origin] = np.arange(chains.shape[1])
        chains = self.advance(chains, until, steps=steps)
        return chains.take(np.argsort(chains[self.rows.origin]), axis=1)

    @abstractmethod
    def _advance(self, chains: np.ndarray, until: Until, settings: Settings, steps: int | None) -> np.ndarray:
        """The same, with no heed of scheduled events."""

    def _through_scheduled_events(
        self, chains: np.ndarray, until: Until, settings: Settings, steps: int | None
    ) -> np.ndarray:
        """A chain meets an event as it arrives at its time, and waits there until the others have."""
        rows, finished = self.rows, []
        while steps != 0:
            now = chains[rows.clock].min(initial=np.inf)
            if (time := min((t for t in self._scheduled if now < t <= until.time), default=None)) is None:
                break
            behind = chains[rows.clock] < time
            moved = self._advance(chains[:, behind], until._replace(time=time), settings, steps)
            arrived = moved[rows.status] == CENSORED
            moved[:, arrived] = self._after_the_event(time, moved[:, arrived])
            finished.append(moved[:, ~rows.unfinished(moved)])
            chains = np.hstack([chains[:, ~behind], moved[:, rows.unfinished(moved)]])
            steps = None if steps is None else 0
        return np.hstack([*finished, self._advance(chains, until, settings, steps)])

    def _after_the_event(self, time: float, chains: np.ndarray) -> np.ndarray:
        states = self._scheduled[time](chains)
        if not np.isfinite(states).all():
            raise SimulationError(
                f"At the time {time:g}, an event of {self.query.name} assigns what is not a finite number, "
                "or events keep setting each other off."
            )
        moved, carried = self.fresh(states), slice(self.rows.width, self.rows.status)
        moved[carried] = chains[carried]
        return moved

    def log_importance(self, chains: np.ndarray, settings: Settings) -> np.ndarray:
        """That of each chain's state under these settings. Where the function knows no value, a chain keeps its own."""
        return self._log_importance_at(self.features(chains), chains[self.rows.log_importance], settings)

    def _log_importance_at(self, features: np.ndarray, otherwise: np.ndarray, settings: Settings) -> np.ndarray:
        width, importance = self.rows.width, self.steering.importance
        assert importance is not None
        if self._log_importance is None:  # Its variables are the state's, then `otherwise`, and then the features.
            formulas = [variable(width + 1 + number) for number in range(len(features))]
            log = importance.formula(formulas, variable(width), first=0)
            self._log_importance = Evaluator([log], width + 1 + len(features))
        return self._log_importance(np.vstack([features[FIRST_VARIABLE:][:width], otherwise, features]), settings)[0]

    @abstractmethod
    def features(self, chains: np.ndarray) -> np.ndarray:
        """A row for each feature of the states, for a query with a target. The states alone will do for chains."""

    @abstractmethod
    def successors(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Successor]:
        """Every way on or, for a recurrence, a few that are drawn at random."""

    @abstractmethod
    def state_costs(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The running and the final costs of the chains' states, by output. A recurrence pays all in its steps."""


def _assignment(query: Query, state: Sequence[Formula]) -> Evaluator:
    """The state after a scheduled event. A chain that has stopped takes no part in it."""
    stop = InFormulas(query).stop
    return Evaluator([select(stop, variable(index), new) for index, new in enumerate(state)], len(state))

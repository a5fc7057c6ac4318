"""A question about a model's paths: where they begin, what ends them, and what they add up.

A path ends on the target, where the model's `stop` holds, on a return, or at the horizon, as far as the query heeds
each. Only a jump can be a return, so a path may begin in a state in which it would later end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .base import JumpChain, Model, Recurrence, declares
from .formulas.events import ScheduledEvent
from .uniformization import check_time_horizon, horizon_in_steps

Numbers = tuple[float, ...]


class Leaps(Protocol):
    """A chain in continuous time that is simulated in leaps, which are cut short at some given times."""

    def leap_ends(self, times: Sequence[float]) -> np.ndarray:
        """The time after each leap, from 0 to the horizon."""
        ...

    def recurrence(self, times: tuple[float, ...], is_course: bool) -> Recurrence:
        """A step is a leap. Its costs are the outputs at the end; in a course, those and their squares at each step."""
        ...


@dataclass(frozen=True)
class Query:
    """One of this module's functions makes it.

    Attributes
    ----------
    horizon
        In time, or in steps. It is infinite for paths that are followed for as long as the caller likes.
    restarts
        Whether a return puts the chain back at the start, and does not end its path.
    regeneration_state
        If there is one, paths begin there, and return when they enter it from another state.
    baseline
        What is taken from each output's running cost. An availability just below 1 is then a rare cost.
    rare_output
        If there is one, the target is wherever this output's cost is not its baseline.
    embedded, uniform_rate
        Whether a jump chain is watched only at its jumps, as a chain in discrete time; or else, given that rate,
        at the events of its uniformization.
    first_phase
        For a target that counts only from some time on, the paths until then. One that stops there has failed.
    complement
        Whether the answer is the probability that the target is missed.
    has_deviations
        Whether the outputs' standard deviations are asked for too, as in a time course.
    notes
        Warnings for all of its answers.
    """

    model: Model = field(repr=False)
    horizon: float | None = None
    heeds_stop: bool = False
    has_target: bool = False
    heeds_returned: bool = False
    restarts: bool = False
    regeneration_state: Numbers = ()
    baseline: Numbers = ()
    rare_output: int | None = None
    embedded: bool = False
    uniform_rate: float | None = None
    scheduled_events: tuple[ScheduledEvent, ...] = field(default=(), repr=False)
    first_phase: "Query | None" = None
    complement: bool = False
    leaps: Leaps | None = field(default=None, repr=False)
    has_deviations: bool = False
    notes: tuple[str, ...] = ()
    is_from_a_file: bool = False

    @property
    def name(self) -> str:
        """The model's, for messages."""
        return type(self.model).__name__

    @property
    def lists_jumps(self) -> bool:
        """Whether the outcomes of a state are known, as solving, tilting and controls need."""
        return isinstance(self.model, JumpChain)

    @property
    def jump_chain(self) -> JumpChain:
        """The model, for a caller that has seen to it that it lists its jumps."""
        assert isinstance(self.model, JumpChain)
        return self.model

    @property
    def continuous(self) -> bool:
        """Whether the horizon and the chains' clocks are in continuous time, or else count steps."""
        return self.lists_jumps and bool(self.jump_chain.continuous) and not self.embedded

    @property
    def is_timed(self) -> bool:
        return self.horizon is not None

    @property
    def most_steps(self) -> int | None:
        """The length of the longest path, where the horizon tells it."""
        return None if self.continuous or self.horizon in (None, math.inf) else int(self.horizon or 0)

    @property
    def is_cycle(self) -> bool:
        """Whether every path must go on until it returns or hits the target."""
        return self.heeds_returned and not self.heeds_stop


def query_of(model: Model) -> Query:
    """What a model asks by itself: its total cost, until it stops. A model file adds to that by `_arrayrqmc_query`."""
    query = Query(model, model.horizon, heeds_stop=True)
    completed = getattr(model, "_arrayrqmc_query", None)
    return completed(query) if completed else query


def costs_query(model: Model) -> Query:
    """The same, with a horizon that has been checked."""
    query = query_of(model)
    if query.horizon is not None and not (query.continuous or query.leaps):
        horizon_in_steps(query.horizon)
    check_time_horizon(query.horizon)
    return query


def reach_query(model: Model) -> Query:
    """An attempt at the target. Without its own `returned`, a model never returns."""
    return replace(costs_query(model), has_target=True, heeds_returned=declares(model, "returned"))


def cycle_query(model: Model, restarts: bool = False) -> Query:
    """From the start until the chain returns or hits the target; or, if it `restarts`, until it hits."""
    return Query(model, has_target=True, heeds_returned=True, restarts=restarts)


def long_run_query(model: Model) -> Query:
    """The running costs of paths that never end."""
    return Query(model, math.inf)


def regeneration_query(model: Model, state: Numbers, baseline: Numbers) -> Query:
    """The running costs until the chain is next in that state."""
    return Query(model, regeneration_state=state, baseline=baseline)


def excursion_query(regeneration: Query, output: int) -> Query:
    """Such a cycle as an attempt at the states, or for a recurrence the steps, that have a rare cost."""
    return replace(regeneration, has_target=True, rare_output=output)

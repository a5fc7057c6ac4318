"""Tau-leaping (Gillespie 2001): a reaction network as a recurrence.

In a leap of length τ, each reaction fires a Poisson number of times, with its rate at the beginning times τ as the
mean. If that would take a count below 0, the reactions take their turns instead, and each fires no more often than its
reactants allow. Conserved sums stay so. Events fire at the end of a leap.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...base import Recurrence
from ...errors import ModelError
from ...formulas.formula import Formula, any_of, apply, less, select, total, variable
from ...formulas.python_source import CompilableWriter
from ...query import Query
from ...uniformization import MOST_STEPS
from ...variates import poisson
from .network import Network

MOST_REACTIONS = 200
"""Each has its own uniform, and its own lines to compile."""
_SAME_TIME = 1e-9
"""As a share of a leap."""


class Leaping(Recurrence):
    """What a sweep holds of a network that is leapt. An engine steps a recurrence that depends on the times."""

    leap: Any
    _network: Network

    def start(self) -> tuple[float, ...]:
        return self._network.start

    def cost(self, state: tuple[float, ...], j: int) -> tuple[float, ...]:
        return _recurrence(self, (), is_course=False).cost(state, j)

    def _arrayrqmc_query(self, query: Query) -> Query:
        bias = f"Leaps of {self.leap:g} bias the answer, and the interval leaves that out."
        return replace(query, leaps=_Leaps(self), notes=(*query.notes, f"{bias} Halve leap to see by how much."))


class _Leaps(NamedTuple):
    """A query's `Leaps`. A model's own members could clash with the names of its parameters."""

    model: Leaping

    def leap_ends(self, times: Sequence[float]) -> np.ndarray:
        return _leap_ends(self.model, times)

    def recurrence(self, times: tuple[float, ...], is_course: bool) -> Recurrence:
        return _recurrence(self.model, times, is_course)


def _leap_ends(model: Leaping, times: Sequence[float]) -> np.ndarray:
    """From 0 to the horizon. A leap is cut short at each of these times, and at each at which the network switches."""
    if model.horizon / model.leap > MOST_STEPS:
        raise ModelError(f"The horizon is more than {MOST_STEPS:,} leaps away. Raise leap.")
    switches = [time for time in model._network.switching_times if time <= model.horizon]
    fixed = np.array([0.0, *times, *switches, model.horizon])
    counts = fixed / model.leap
    taken = np.round(counts[np.abs(counts - np.round(counts)) < _SAME_TIME])
    return np.union1d(fixed, model.leap * np.setdiff1d(np.arange(math.ceil(counts[-1])), taken))


@lru_cache(maxsize=32)
def _recurrence(model: Leaping, times: tuple[float, ...], is_course: bool) -> Recurrence:
    network, ends = model._network, _leap_ends(model, times)
    if not 0 < len(network.reactions) <= MOST_REACTIONS:
        raise ModelError(f"Tau-leaping takes 1 to {MOST_REACTIONS} reactions. Remove leap.")
    numbers: list[float] = []
    costs = [*network.amounts, *(amount * amount for amount in network.amounts if is_course)]
    members: dict[str, Any] = {"step": _step(network, numbers), "cost": _cost(network, costs, numbers)}
    members |= {"numbers": np.array(numbers), "ends": ends, "horizon": len(ends) - 1}
    members |= {"first_paid": 0 if is_course else len(ends) - 1, "uniforms_per_step": len(network.reactions)}
    members |= {"start": network.start, "outputs": tuple(map(str, range(len(costs))))}
    return type(type(model).__name__, (Recurrence,), members)()


def _step(network: Network, numbers: list[float]) -> Callable[..., Any]:
    """The variables after the state's are the reactions' counts, and then the time at the end of the leap."""
    width, reactions = len(network.variables), network.reactions
    counts = [variable(width + number) for number in range(len(reactions))]
    after = _leapt(network, counts)
    if network.time is not None:
        after[network.time] = variable(width + len(counts))
    settled = network.settled(network.state, after)
    rates = [select(own.has_reactants, own.rate) for own in reactions]
    of_events = [*network.faults_of(settled), *network.faults]
    faults = [*(own.fault for own in reactions), *of_events]
    messages = {
        f"fault{number}": f"{own.place}: {own.message.replace('{}', 'wrong')[:-1]}" for number, own in enumerate(faults)
    }

    first = CompilableWriter(rates, numbers, prefix="a")
    lines = [*_unpacking(width), *first.statements, "length = self.ends[j] - self.ends[j - 1]"]
    for number, rate in enumerate(rates):
        lines += [f"rate = {first.number(rate)}", f"if not 0.0 <= rate < inf: raise ValueError(fault{number})"]
        lines.append(f"x{width + number} = 1.0 * poisson(u[{number}], rate * length)")
    second = CompilableWriter([*settled.state, *(own.condition for own in of_events)], numbers, prefix="b")
    lines += [f"x{width + len(counts)} = self.ends[j]", *second.statements]
    for number, fault in enumerate(of_events, start=len(reactions)):
        lines.append(f"if {second.number(fault.condition)}: raise ValueError(fault{number})")
    lines.append(f"return {second.numbers(settled.state)}")
    return second.method("step", "self, state, u, j", lines, messages | {"poisson": poisson})


def _leapt(network: Network, counts: Sequence[Formula]) -> list[Formula]:
    in_turn, added = network.state, [[] for _ in network.variables]
    for reaction, count in zip(network.reactions, counts, strict=True):
        allowed = count
        for index, change in reaction.changes.items():
            added[index].append(count * change)
            if change < 0.0:
                allowed = apply("minimum", allowed, apply("maximum", apply("floor", in_turn[index] / -change), 0.0))
        for index, change in reaction.changes.items():
            in_turn[index] = in_turn[index] + allowed * change
    at_once = [part + total(terms) for part, terms in zip(network.state, added, strict=True)]
    is_negative = any_of(*(less(part, 0.0) for part, terms in zip(at_once, added, strict=True) if terms))
    return [select(is_negative, limited, plain) for limited, plain in zip(in_turn, at_once, strict=True)]


def _cost(network: Network, costs: list[Formula], numbers: list[float]) -> Callable[..., Any]:
    writer = CompilableWriter(costs, numbers, prefix="a")
    lines = [f"if j < self.first_paid: return ({'0.0, ' * len(costs)})", *_unpacking(len(network.variables))]
    return writer.method("cost", "self, state, j", [*lines, *writer.statements, f"return {writer.numbers(costs)}"], {})


def _unpacking(width: int) -> list[str]:
    return [f"x{index} = state[{index}]" for index in range(width)]

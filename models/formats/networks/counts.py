"""A species that reacts is a whole number of molecules, also after an event has assigned it a value."""

from dataclasses import replace

import numpy as np

from ...formulas.evaluation import evaluated
from ...formulas.facts import Facts
from ...formulas.formula import Formula, apply, at_most, equal, negation, select, variable
from ...formulas.ranges import Range
from ..system import Fault
from .network import Network

INTEGER_WITHIN = 1e-9
"""Relatively. A concentration times a volume comes out that near to the count that is meant."""
_STATES_TRIED, _LARGEST_COUNT_TRIED = 256, 1000


def in_integer_counts(network: Network) -> Network:
    """Rounding errors in the events' assignments are taken out, and any other fraction is a fault."""
    counts = _counts(network)
    are_integers = [own.kind == "int" or index in counts for index, own in enumerate(network.variables)]
    facts = Facts([Range(is_integer=is_integer) for is_integer in are_integers])
    triggers, doubtful = [], set()
    for trigger in network.triggers:
        own = {index for index in trigger.updates if index in counts}
        own = {index for index in own if not facts.range(trigger.updates[index]).is_integer}
        updates = {index: _rounded(value) if index in own else value for index, value in trigger.updates.items()}
        triggers.append(trigger._replace(updates=updates))
        doubtful |= own
    faults = tuple(_fraction(network, index) for index in sorted(doubtful))
    return replace(network, triggers=tuple(triggers), faults=faults)


def leaves_fractions(network: Network) -> bool:
    """Whether an event does so in any of a sample of states, which need not be reachable."""
    counts = sorted(_counts(network))
    states = np.repeat(np.array(network.given_start)[:, None], _STATES_TRIED, axis=1)
    states[counts] = np.random.default_rng(0).integers(_LARGEST_COUNT_TRIED, size=(len(counts), _STATES_TRIED))
    assigned = [value for own in network.triggers for index, value in own.updates.items() if index in counts]
    values = evaluated(assigned, states)
    return bool((np.floor(values) < values).any())


def _counts(network: Network) -> set[int]:
    return {index for reaction in network.reactions for index in reaction.changes}


def _rounded(value: Formula) -> Formula:
    nearest = apply("floor", value + 0.5)
    is_near = at_most(apply("absolute", value - nearest), INTEGER_WITHIN * apply("maximum", nearest, 1.0))
    return select(is_near, nearest, value)


def _fraction(network: Network, index: int) -> Fault:
    count = variable(index)
    message = (
        f"an event leaves '{network.variables[index].name}' with an amount that is no whole number of molecules. "
        "Round its assignment with floor or ceiling."
    )
    return Fault(negation(equal(apply("floor", count), count)), network.place, message)

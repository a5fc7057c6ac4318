"""Ranges that hold every state which a chain can reach.

They are found by induction: guess them from some states, translate the jumps for the states within them, and widen
them until no jump leads out (Cousot and Cousot's widening and narrowing). With them, an index that cannot be negative
needs no case for that, and a divisor that cannot be 0 needs no check.
"""

import math
from collections.abc import Sequence
from functools import reduce

from ..base import JumpChain, declares
from ..formulas.events import DoesNotCompile
from ..formulas.ranges import ANY, Range, point
from ..graph import components, initial_states
from ..samples import sample_states
from .translation import translated_jumps

_SMALL, _EXACT = 2.0**8 - 1.0, 2.0**52 - 1.0
"""The upper bounds to try before giving one up. All their bits are ones, so that a mask stays within them."""

_ROUNDS_ONE_BY_ONE, _MOST_ROUNDS = 4, 12


def reachable_ranges(model: JumpChain) -> list[Range]:
    """A range for each variable. Raises `DoesNotCompile` if `jumps` does."""
    rows = [components(model, state) for state in (*initial_states(model), *sample_states(model))]
    seen = [reduce(Range.joined, (point(float(part)) for part in column)) for column in zip(*rows, strict=True)]
    ranges = seen
    for round_number in range(_MOST_ROUNDS):
        reached = _reached(model, ranges, seen)
        if all(old.joined(new) == old for old, new in zip(ranges, reached, strict=True)):
            return reached
        ranges = [_widened(old, new) for old, new in zip(ranges, reached, strict=True)]
        if round_number == _ROUNDS_ONE_BY_ONE:  # In a line of queues, each round would reach only one more.
            ranges = [old.joined(Range(0.0, _EXACT, is_integer=True)) for old in ranges]
    return [ANY] * len(seen)


def _reached(model: JumpChain, ranges: Sequence[Range], seen: Sequence[Range]) -> list[Range]:
    """The ranges of the values seen, and of the new values that a jump from within `ranges` can give."""
    found = [translated_jumps(model, "jumps", ranges).reached]
    if declares(model, "biased_jumps"):
        try:
            found.append(translated_jumps(model, "biased_jumps", ranges).reached)
        except DoesNotCompile:
            return _joined(seen, [*found, dict.fromkeys(range(len(seen)), ANY)])
    return _joined(seen, found)


def _joined(seen: Sequence[Range], found: Sequence[dict[int, Range]]) -> list[Range]:
    ranges = list(seen)
    for reached in found:
        for index, values in reached.items():
            ranges[index] = ranges[index].joined(values)
    return ranges


def _widened(old: Range, new: Range) -> Range:
    low, high = old.low, old.high
    if new.low < low:
        low = next(bound for bound in (0.0, -_SMALL, -math.inf) if bound <= new.low)
    if new.high > high:
        high = next(bound for bound in (1.0, _SMALL, _EXACT, math.inf) if bound >= new.high)
    return Range(low, high, old.is_integer and new.is_integer)

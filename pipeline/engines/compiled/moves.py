"""One move of a chain as formulas, in each of the ways that time can pass, under its own distribution or a tilted one.

A *tilt* is a factor for each event's rate. Chains follow the tilted rates, and their weights make up for it. A tilt
that may be poor is a defensive mixture: its `mixture_weight` is the share of the steps that follow the true rates.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ....models.formulas.events import Event
from ....models.formulas.formula import (
    NAN,
    ONE,
    ZERO,
    Formula,
    all_of,
    apply,
    equal,
    less,
    negation,
    select,
    total,
    variable,
)
from ...guides.mixture import LARGEST_UNIFORM, mixed_ratio
from ..population import UNTIL
from .jumps import CHOICE, EXPONENTIAL, Draw, is_faulty, is_too_large, moving_rates

_SERIES_BELOW = 1e-4


class Tilt(NamedTuple):
    factors: Sequence[Formula]
    mixture_weight: float = 0.0


class Move(NamedTuple):
    """What a step does to one chain.

    Attributes
    ----------
    rates
        For each event, how often it is expected in a unit of `exposure`.
    jumps, state
        Whether the chain jumps, and the new values of the variables that may change.
    duration
        The time that passes or, where holding times are not drawn, its mean.
    exposure
        The same, with each moment weighted by how much the likelihood ratio has changed by then.
    ratio
        The factor on the likelihood ratio.
    """

    draw: Draw
    rates: list[Formula]
    jumps: Formula
    state: dict[int, Formula]
    duration: Formula
    exposure: Formula
    ratio: Formula
    faulty: Formula


def by_clock(events: Sequence[Event], clock: int, tilt: Tilt | None, keeps_loops: Formula = ZERO) -> Move:
    """In continuous time, to the next jump or until the chain is censored. With a mixture, there is no exposure."""
    rates = moving_rates(events, keeps_loops)
    draw, tilted_total = _drawn(events, rates, tilt)
    wait, left = EXPONENTIAL / draw.total, UNTIL - variable(clock)
    sound = negation(is_faulty(events, continuous=True))
    jumps = all_of(less(wait, left), sound)
    duration = exposure = select(jumps, wait, left)
    ratio = ONE
    if tilt is not None:
        excess = (tilted_total - total(rates)) * duration
        growth = apply("exp", excess)
        series = 1.0 + excess * (0.5 + excess * (1.0 / 6.0))
        exposure = duration * select(less(apply("absolute", excess), _SERIES_BELOW), series, (growth - 1.0) / excess)
        ratio = mixed_ratio(growth / select(jumps, draw.chosen(tilt.factors), 1.0), tilt.mixture_weight)
        exposure = NAN if tilt.mixture_weight else exposure
    return _move(events, draw, rates, jumps, (duration, exposure, ratio), sound)


def by_step(events: Sequence[Event], tilt: Tilt | None) -> Move:
    """In discrete time, one step, which may lead back to the same state."""
    rates = [event.rate for event in events]
    draw, tilted_total = _drawn(events, rates, tilt)
    sound = negation(is_faulty(events, continuous=False))
    jumps = all_of(less(0.0, draw.total), sound)
    return _move(events, draw, rates, jumps, (ONE, ONE, _ratio_of_a_jump(draw, jumps, tilt, tilted_total)), sound)


def by_jump(events: Sequence[Event], continuous: bool, tilt: Tilt | None, keeps_loops: Formula = ZERO) -> Move:
    """To the next other state, after the mean holding time. Where `keeps_loops`, the same state counts too."""
    rates = moving_rates(events, keeps_loops)
    draw, tilted_total = _drawn(events, rates, tilt)
    exit_rate = draw.total if tilt is None else total(rates)
    sound = negation(is_faulty(events, continuous))
    jumps = all_of(less(0.0, draw.total), sound)
    holding_time = select(jumps, 1.0 / exit_rate)
    ratio = _ratio_of_a_jump(draw, jumps, tilt, tilted_total * holding_time)
    return _move(events, draw, rates, jumps, (holding_time, holding_time, ratio), sound)


def by_other_events(events: Sequence[Event], others: Sequence[Event], continuous: bool, keeps_loops: Formula) -> Move:
    """As `by_jump`, but drawn from other events. Each side's chance of the new state is that of all that lead there."""
    true, drawn = by_jump(events, continuous, None, keeps_loops), by_jump(others, True, None, keeps_loops)
    new = {index: variable(index) for index in true.state} | drawn.state

    def chance(move: Move, its_events: Sequence[Event]) -> Formula:
        matches = [
            all_of(*(equal(event.updates.get(index, variable(index)), value) for index, value in new.items()))
            for event in its_events
        ]
        return total(map(select, matches, move.rates)) * move.duration

    ratio = select(drawn.jumps, chance(true, events) / chance(drawn, others), 1.0)
    sound = all_of(negation(true.faulty), negation(drawn.faulty))
    return _move(others, drawn.draw, drawn.rates, drawn.jumps, (true.duration, true.duration, ratio), sound)


def drawn_holding_time(mean: Formula, continuous: bool) -> Formula:
    """An exponential holding time of that mean or, in discrete time, a geometric one."""
    if continuous:
        return mean * EXPONENTIAL
    return select(less(1.0, mean), ONE + apply("floor", -EXPONENTIAL / apply("log1p", -1.0 / mean)), 1.0)


def _ratio_of_a_jump(draw: Draw, jumps: Formula, tilt: Tilt | None, mean_factor: Formula) -> Formula:
    """A jump's true probability over its tilted one is the mean of the tilt's factors over the jump's own."""
    if tilt is None:
        return ONE
    return select(jumps, mixed_ratio(mean_factor / draw.chosen(tilt.factors), tilt.mixture_weight), 1.0)


def _drawn(events: Sequence[Event], rates: list[Formula], tilt: Tilt | None) -> tuple[Draw, Formula]:
    """The draw, and the total of the tilted rates. A factor may be NaN where its event cannot happen."""
    weights = rates
    if tilt is not None:
        weights = [select(less(0.0, rate), rate * factor) for rate, factor in zip(rates, tilt.factors, strict=True)]
    if tilt is None or not tilt.mixture_weight:
        draw = Draw(events, weights)
        return draw, draw.total
    share = tilt.mixture_weight
    is_plain = less(CHOICE, share)
    uniform = select(is_plain, CHOICE * (1.0 / share), (CHOICE - share) * (1.0 / (1.0 - share)))
    mixed = [select(is_plain, rate, weight) for rate, weight in zip(rates, weights, strict=True)]
    return Draw(events, mixed, apply("minimum", uniform, LARGEST_UNIFORM)), total(weights)


def _move(
    events: Sequence[Event],
    draw: Draw,
    rates: list[Formula],
    jumps: Formula,
    timing: tuple[Formula, Formula, Formula],
    sound: Formula,
) -> Move:
    """A chain whose next state would not be exact stays where it is, so that the error can name its state."""
    fits = negation(all_of(jumps, is_too_large(events, draw.state(ONE))))
    return Move(draw, rates, jumps, draw.state(all_of(jumps, fits)), *timing, negation(all_of(sound, fits)))

"""A whole step of a jump chain as formulas, for any query, steering and record."""

from functools import lru_cache

from ....models.asking import InFormulas
from ....models.base import start_of
from ....models.formulas.events import Event
from ....models.formulas.formula import Formula, all_of, any_of, at_most, constant, less, select, substituted, variable
from ....models.graph import components
from ....models.query import Query
from ...compiler.routine import Routine
from ...guides.measures import check_biased_jumps
from ..looping import Routines
from ..method import Method
from ..population import (
    ABSENT,
    AT_LEVEL,
    BELOW_FLOOR,
    CENSORED,
    ENDED,
    FAULT,
    FLOOR,
    GOING,
    LEVEL,
    ON_TARGET,
    OWN_SETTINGS,
    STUCK,
    UNTIL,
    Rows,
)
from ..stepper import Record, Steering, rows_for, uniforms_of_a_jump
from .accumulators import Accumulators
from .jumps import any_nan
from .moves import Move, by_clock, by_jump, by_other_events, by_step
from .ordering import Ordering
from .steering import features_of, status_after_a_jump, tilt_of


@lru_cache(maxsize=32)
def routines_for(query: Query, method: Method, steering: Steering, record: Record) -> Routines:
    asked = InFormulas(query)
    accumulators = Accumulators(query, asked, steering, record)
    rows = rows_for(query, method, steering, record, asked.width, len(accumulators.costs))
    log_importance = None
    if steering.importance:
        old = variable(rows.log_importance)
        log_importance = steering.importance.formula(features_of(query, asked), old, OWN_SETTINGS)
    ordering = Ordering(query, asked, method, steering, record, rows, log_importance)
    rows = rows.with_own(len(ordering.keys))
    events = ordering.rising(asked.events)
    move = _move(query, asked, steering, rows, events, ordering, log_importance)

    sums, has_no_value = accumulators.after(move, events, rows)
    step = move.state | sums | _clock(query, move, rows)
    if rows.weight != ABSENT:
        step[rows.weight] = variable(rows.weight) * move.ratio
    if query.restarts:
        step |= _restarted(query, asked, move)
    if log_importance is not None and steering.measure == "fitted":  # The tilt has worked it out for every event.
        drawn = move.draw.chosen([event.after([log_importance])[0] for event in events])
        step[rows.log_importance] = select(move.jumps, drawn, variable(rows.log_importance))
    elif log_importance is not None:
        (step[rows.log_importance],) = substituted([log_importance], step)
    new_keys = ordering.after(step, move, events)
    step |= dict(zip(rows.own, new_keys, strict=True))

    conditions, at_a_level = [asked.target, asked.stop, asked.returned], constant(GOING)
    if steering.has_levels:
        score = asked.chain.formulas("score")[0]
        conditions.append(score)
        at_a_level = select(at_most(LEVEL, score), AT_LEVEL, select(less(score, FLOOR), BELOW_FLOOR, GOING))
    ending, *new_conditions = substituted([status_after_a_jump(query, asked, at_a_level), *conditions], move.state)
    is_faulty = any_of(move.faulty, has_no_value, any_nan([*new_conditions, *new_keys[:1]]))
    status = select(all_of(move.jumps, ending), ending, _unless_ended(query, move, rows))
    step[rows.status] = select(is_faulty, FAULT, status)
    step |= {row: step.pop(row) for row in sums}  # A control's code is 3% quicker after that of the keys.

    look = dict(zip(rows.own, ordering.keys, strict=True))
    waiting = select(at_most(UNTIL, variable(rows.clock)), CENSORED, at_a_level) if query.is_timed else at_a_level
    status = select(asked.target, ON_TARGET, select(asked.stop, ENDED, waiting))
    look[rows.status] = select(any_nan([asked.target, asked.stop, *ordering.keys[:1]]), FAULT, status)
    return Routines(rows, Routine(step), Routine(look), keys=rows.own, uniforms=uniforms_of_a_jump(query, record))


def _move(
    query: Query,
    asked: InFormulas,
    steering: Steering,
    rows: Rows,
    events: list[Event],
    ordering: Ordering,
    log_importance: Formula | None,
) -> Move:
    if steering.measure == "model":
        check_biased_jumps(query.jump_chain)
        biased = ordering.rising(asked.chain.events("biased_jumps"))
        return by_other_events(events, biased, query.continuous, asked.returns_by_a_loop)
    tilt = tilt_of(query, asked, steering, events, log_importance, variable(rows.log_importance))
    if not query.is_timed:
        return by_jump(events, query.continuous, tilt, asked.returns_by_a_loop)
    if query.continuous:
        return by_clock(events, rows.clock, tilt, asked.returns_by_a_loop)
    return by_step(events, tilt)


def _clock(query: Query, move: Move, rows: Rows) -> dict[int, Formula]:
    if not query.is_timed:
        return {}
    later = variable(rows.clock) + move.duration
    return {rows.clock: select(move.jumps, later, UNTIL) if query.continuous else later}


def _unless_ended(query: Query, move: Move, rows: Rows) -> Formula:
    """The status of a chain whose state does not end its path."""
    if not query.is_timed:
        return select(move.jumps, GOING, STUCK)
    if query.continuous:
        return select(move.jumps, GOING, CENSORED)
    return select(at_most(UNTIL, variable(rows.clock) + 1.0), CENSORED, GOING)


def _restarted(query: Query, asked: InFormulas, move: Move) -> dict[int, Formula]:
    """The new state, which is the start in place of a return."""
    (restarts,) = substituted([select(asked.target, 0.0, asked.returned)], move.state)
    start = components(query.jump_chain, start_of(query.model))
    return {index: select(restarts, part, move.state.get(index, variable(index))) for index, part in enumerate(start)}

"""What steers a jump chain, as formulas: the features of a state, and the factors that tilt its rates."""

from collections.abc import Sequence

from ....models.asking import InFormulas, InPython
from ....models.formulas.events import Event
from ....models.formulas.formula import (
    Formula,
    Term,
    all_of,
    any_of,
    apply,
    equal,
    less,
    select,
    setting,
    total,
    variable,
)
from ....models.graph import components
from ....models.query import Query
from ...guides.importance.distance import distance_to, hidden_distances
from ...guides.importance.function import LOG_OF_FAILURE, MOST_LOG_TILT
from ...guides.mixture import least_exploring_rate
from ...guides.tilts import cost_tilt, cycle_tilt
from ..population import ENDED, GOING, ON_TARGET, OWN_SETTINGS
from ..stepper import Steering
from .moves import Tilt


def features_of(query: Query, asked: InFormulas) -> list[Formula]:
    start = components(query.jump_chain, next(iter(InPython(query).initial())))
    features = [-distance_to(asked.target), asked.chain.formulas("score")[0], *map(variable, range(asked.width))]
    return features + [-distance for distance in hidden_distances(asked.target, start)]


def status_after_a_jump(query: Query, asked: InFormulas, otherwise: Term = GOING) -> Formula:
    """That of a chain which has just come to a state."""
    ends = asked.stop if query.restarts else any_of(asked.stop, asked.returned)
    return select(asked.target, ON_TARGET, select(ends, ENDED, otherwise))


def tilt_of(
    query: Query,
    asked: InFormulas,
    steering: Steering,
    events: Sequence[Event],
    log_importance: Formula | None,
    old_log_importance: Formula,
) -> Tilt | None:
    if steering.measure == "exploring":
        factors = _exploring(query, asked, events)
    elif steering.measure == "fitted":
        assert log_importance is not None
        status = status_after_a_jump(query, asked)
        factors = [_importance_ratio(event, log_importance, status, old_log_importance) for event in events]
    elif query.has_target:
        factors = cycle_tilt(query.jump_chain, events, steering.measure, steering.guided)
    else:
        factors = cost_tilt(query.jump_chain, events) if steering.guided else None
    return Tilt(factors, steering.mixture_weight) if factors else None


def _importance_ratio(event: Event, log_importance: Formula, status: Formula, before: Formula) -> Formula:
    """The importance after the event over that before. On the target it is 1, and after a failure next to 0."""
    after, status = event.after([log_importance, status])
    change = select(equal(status, ON_TARGET), 0.0, select(status, LOG_OF_FAILURE, after)) - before
    return apply("exp", apply("maximum", apply("minimum", change, MOST_LOG_TILT), -MOST_LOG_TILT))


def _exploring(query: Query, asked: InFormulas, events: Sequence[Event]) -> list[Formula]:
    features = features_of(query, asked)
    coordinate = total(feature * setting(OWN_SETTINGS + number) for number, feature in enumerate(features))
    rises = [all_of(less(0.0, event.rate), less(coordinate, event.after([coordinate])[0])) for event in events]
    least = least_exploring_rate(query, total(event.rate for event in events)) / total(rises)
    return [select(up, apply("maximum", 1.0, least / event.rate), 1.0) for event, up in zip(events, rises, strict=True)]

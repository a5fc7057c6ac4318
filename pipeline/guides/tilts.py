"""The changes of measure as formulas, for the compiled engine: a factor on each event's rate."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...models.base import JumpChain
from ...models.formulas.events import Event
from ...models.formulas.formula import ONE, Formula, all_of, any_of, apply, equal, less, negation, select, total
from ...models.graph import State, components
from ...models.tracing.reading import events_of
from .likely_cycles import hit_tilt_weights
from .likely_states import TiltWeights, likely_states_of
from .state_lookup import UNKNOWN, place_among, value_at
from .zero_variance import zero_variance


def cost_tilt(model: JumpChain, events: Sequence[Event]) -> list[Formula] | None:
    """Favour the states from which much cost is to come."""
    likely = likely_states_of(model, cycles=False)
    return _favouring(model, events, likely.cost_tilt_weights()) if likely else None


def cycle_tilt(model: JumpChain, events: Sequence[Event], measure: str, guided: bool) -> list[Formula] | None:
    """The measure of that name. If `guided`, it also favours the states from which much time is to come."""
    tilt = None
    if measure != "none":
        tilt = _zero_variance(model, events) if measure == "zero-variance" else _failure_biasing(model, events)
    if not (guided and (likely := likely_states_of(model, cycles=True))):
        return tilt
    favours = _favouring(model, events, likely.cost_tilt_weights() if measure == "none" else hit_tilt_weights(likely))
    return [factor * favour for factor, favour in zip(tilt or [ONE] * len(events), favours, strict=True)]


def place_in(model: JumpChain, known: Mapping[State, float]) -> Formula:
    return place_among(np.array([components(model, state) for state in known], dtype=float).T)


def _favouring(model: JumpChain, events: Sequence[Event], tilt_weights: TiltWeights) -> list[Formula]:
    """An outcome of which nothing is known is taken to be like the state that it comes from."""
    place, ahead = place_in(model, tilt_weights.ahead), list(tilt_weights.ahead.values())
    here, behind = value_at(place, ahead, 1.0), value_at(place, list(tilt_weights.behind.values()), 0.0)
    return [(value_at(event.after([place])[0], ahead, here) + behind) / (here + behind) for event in events]


def _zero_variance(model: JumpChain, events: Sequence[Event]) -> list[Formula]:
    """In proportion to the chance of a hit from each outcome. Outside the solved states, nothing is tilted."""
    chain, known = events_of(model), zero_variance(model).chances
    (target,), (returned,) = chain.formulas("target"), chain.formulas("returned")
    place, values = place_in(model, known), np.array(list(known.values()))
    here, outside = value_at(place, values, 1.0), equal(place, UNKNOWN)
    factors = []
    for event in events:
        hits, returns, next_place = event.after([target, returned, place])
        factors.append(select(hits, 1.0, select(returns, 0.0, value_at(next_place, values, here))))
    possible = [all_of(less(0.0, event.rate), event.moves) for event in events]
    hopeless = equal(total(map(select, possible, factors)), 0.0)
    return [select(any_of(outside, hopeless), 1.0, factor) for factor in factors]


def _failure_biasing(model: JumpChain, events: Sequence[Event]) -> list[Formula]:
    """The events that raise the score get equal shares of a half or more (Shahabuddin 1994)."""
    chain = events_of(model)
    (target,), score = chain.formulas("target"), chain.formulas("score")[0]
    failures = []
    for event in events:
        hits, next_score = event.after([target, score])
        failures.append(all_of(less(0.0, event.rate), any_of(hits, less(score, next_score))))
    count = total(failures)
    repairs = total(select(negation(fails), event.rate) for event, fails in zip(events, failures, strict=True))
    share = select(less(0.0, count), apply("maximum", 0.5, 1.0 - repairs / total(event.rate for event in events)))
    pairs = zip(events, failures, strict=True)
    return [select(fails, share / count / event.rate, (1.0 - share) / repairs) for event, fails in pairs]

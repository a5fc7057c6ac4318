"""Changes of measure for any jump chain."""

import math
from collections.abc import Callable
from functools import partial

from ...models.base import JumpChain
from ...models.errors import ModelError
from ...models.graph import State, outcomes
from ...models.samples import sample_states
from .likely_cycles import hit_tilt_weights
from .likely_states import TiltWeights, likely_states_of
from .zero_variance import zero_variance

Rates = dict[State, float]
Bias = Callable[[State, Rates], Rates]
"""From a state and its true rates to numbers in proportion to which the outcomes are drawn."""


def change_of_measure(model: JumpChain, name: str, guided: bool, cycles: bool) -> Bias:
    """The measure of that name. If `guided`, it also favours the states from which much time or cost is to come."""
    base = _named(model, name)
    likely = likely_states_of(model, cycles) if guided else None
    if likely is None:
        return base
    return partial(_favouring, base, likely.cost_tilt_weights() if name == "none" else hit_tilt_weights(likely))


def _named(model: JumpChain, name: str) -> Bias:
    if name == "zero-variance":
        return zero_variance(model)
    if name == "none":
        return lambda state, rates: rates
    return partial(_declared if name == "model" else _failure_biasing, model)


def _declared(model: JumpChain, state: State, rates: Rates) -> Rates:
    biased = outcomes(model, state, biased=True)
    for following in rates.keys() - biased.keys():
        if model.target(following) or not model.returned(following):
            raise ModelError(
                f"{type(model).__name__}.biased_jumps leaves out the jump from {state!r} to {following!r}, which "
                "would bias the estimate. Give it a positive rate."
            )
    return {following: biased[following] for following in rates if following in biased} or rates


def check_biased_jumps(model: JumpChain) -> None:
    """Refuse a measure of the model's that leaves out a jump from one of some states. Compiled code cannot tell."""
    for state in sample_states(model):
        if not model.target(state):
            _declared(model, state, outcomes(model, state))


def _failure_biasing(model: JumpChain, state: State, rates: Rates) -> Rates:
    """Balanced failure biasing (Shahabuddin 1994): jumps that raise the score get equal shares of a half or more."""
    score = model.score(state)
    failures = [x for x in rates if model.target(x) or model.score(x) > score]
    if not failures:
        return rates
    repairs = math.fsum(rate for x, rate in rates.items() if x not in failures)
    share = max(0.5, 1.0 - repairs / math.fsum(rates.values()))
    return {x: share / len(failures) if x in failures else (1.0 - share) * rate / repairs for x, rate in rates.items()}


def _favouring(base: Bias, tilt_weights: TiltWeights, state: State, rates: Rates) -> Rates:
    """An outcome of which nothing is known is taken to be like the state that it comes from."""
    drawn, ahead = base(state, rates), tilt_weights.ahead
    unknown, behind = ahead.get(state, 1.0), tilt_weights.behind.get(state, 0.0)
    return {successor: weight * (ahead.get(successor, unknown) + behind) for successor, weight in drawn.items()}

"""What the likeliest states of a chain's cycles say about the ways to its target."""

from collections.abc import Callable

import numpy as np

from ...models.graph import State, outcomes
from ..space.increments import Increments
from ..space.truncation import TARGET
from .likely_states import LikelyStates, RareJumps, TiltWeights

_NEGLIGIBLE = 1e-12
_ROUNDING = 1e-12
_LEAP = 30.0
"""A jump that makes a hit this many times as likely is too rare for one stage."""


def longest_wait(likely: LikelyStates, whole_paths: bool) -> float:
    """The longest expected time to a cycle's end from a state that matters; with `whole_paths`, to the target."""
    solution, lengths = likely.solution, _lengths(likely)
    visits = solution.times[0] * solution.exit_rates
    longest = float(lengths[visits * (1.0 + lengths / lengths[0]) > _NEGLIGIBLE].max(initial=0.0))
    chance = _chances(likely)[0]
    return longest + lengths[0] / chance if whole_paths and chance > 0.0 else longest


def hit_tilt_weights(likely: LikelyStates) -> TiltWeights:
    """Those for the way to the target, by the time that a hit takes."""
    chances = _chances(likely)
    time_to_hit = likely.solution.values(chances[:, None], np.zeros((len(chances), 1)))[0, :, 0]
    given_a_hit = np.divide(time_to_hit, chances, out=np.zeros_like(chances), where=chances > 0.0)
    so_far = likely.solution.paid_so_far(np.ones((len(chances), 1)))[:, 0]
    ahead, behind = np.maximum([given_a_hit, so_far], 0.0) * chances[0] / _lengths(likely)[0]
    return TiltWeights(likely.by_state(1.0 + ahead), likely.by_state(behind))


def rare_jumps_of_splitting(likely: LikelyStates, levels: tuple[float, ...] | None) -> RareJumps:
    """The rare jumps that bear on the chance of a hit by splitting, at these levels or else at every score.

    Levels cannot make a single jump less rare. `guided` says that such jumps call for importance sampling instead.
    """
    solution, chances = likely.solution, _chances(likely)
    increments = Increments.of(solution, chances[None])
    scores = np.array([likely.model.score(state) for state in likely.truncated.states], dtype=float)
    thresholds = np.unique(scores) if levels is None else np.array(levels)
    stages = np.searchsorted(thresholds, scores, side="right")
    # A chain weighs about as much as the chance of its stage, which is at most the jumps that reach that stage.
    rising = stages[increments.successors] > stages[increments.sources]
    arrivals = np.bincount(stages[increments.successors[rising]], increments.counts[rising], len(thresholds) + 1)
    by_stage = np.clip(np.cumsum(arrivals[::-1])[::-1], np.finfo(float).tiny, 1.0)
    by_stage[: stages[0] + 1] = 1.0
    weights = by_stage[stages[increments.sources]]
    weighted = increments.weighted(weights, weights)
    leaps = weighted._replace(counts=weighted.counts * (weighted.actual > _LEAP * weighted.expected))
    guided = bool(chances[0] > 0.0 and leaps.call_for_guiding(chances[0]))
    unseen = weighted.unseen()[None]
    return RareJumps(guided, unseen, likely.complete, unguided=unseen)


def sampling_flaw(likely: LikelyStates, bias: Callable[[State, dict[State, float]], dict[State, float]]) -> float:
    """At most what share of the chains leave the paths that sampling with no variance would give them."""
    solution, chances, truncated = likely.solution, _chances(likely), likely.truncated
    if not (likely.complete and chances[0] > 0.0):
        return 1.0
    flaw = _ROUNDING
    time_before_a_hit = solution.times[0] * chances / chances[0]
    for number in np.flatnonzero(time_before_a_hit > 0.0):
        rates = outcomes(likely.model, truncated.states[number])
        drawn = bias(truncated.states[number], rates)
        ideal = np.array([rate * chances[truncated.numbers[successor]] for successor, rate in rates.items()])
        actual = np.array([drawn.get(successor, 0.0) for successor in rates])
        astray = np.abs(ideal / ideal.sum() - actual / actual.sum()).sum()
        flaw += time_before_a_hit[number] * sum(rates.values()) * astray
    return float(min(flaw, 1.0))


def _lengths(likely: LikelyStates) -> np.ndarray:
    return likely.solution.values(*likely.truncated.costs())[0, :, 0]


def _chances(likely: LikelyStates) -> np.ndarray:
    on_target = (likely.solution.kinds == TARGET).astype(float)[:, None]
    return np.maximum(likely.solution.values(np.zeros_like(on_target), on_target)[0, :, 0], 0.0)

"""How the costs of a jump chain are weighted step by step, with uniformization for a horizon in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from .base import JumpChain
from .errors import ModelError, TooManyStates
from .graph import Search

MOST_STEPS = 10_000_000

COST_IF_GOING, FINAL_IF_GOING, COST_IF_STOPPING, FINAL_IF_STOPPING = range(4)
"""The columns of `Schedule.weights`."""

GOING_ON, STOPPING = range(2)


class NoBound(ModelError):
    """The rates have no bound at which uniformization can be done."""


@dataclass(frozen=True)
class Schedule:
    """Weights of a state's costs at each step.

    `weights[j]` weighs cost and final cost of a chain that goes on at step j, then those of one that stops there.
    Without a horizon, the last row serves every later step.
    """

    weights: np.ndarray
    horizon: int | None
    rate: float | None = None


@lru_cache(maxsize=64)
def schedule(model: JumpChain, precision: float) -> Schedule:
    """The schedule of a chain's costs.

    A chain in continuous time is watched at the events of a Poisson process N of rate Λ. The state after j events
    is the final one with probability P(N(t) = j), and lasts for P(N(t) > j) / Λ on average
    (Lécot and Tuffin 2004, section 5.1).
    """
    if model.horizon is None:
        return Schedule(np.array([[1.0, 0.0, 0.0, 1.0]]), None)
    if not model.continuous:
        steps = horizon_in_steps(model.horizon)
        weights = np.zeros((steps + 1, 4))
        weights[1:, [COST_IF_GOING, COST_IF_STOPPING]] = 1.0
        weights[:, FINAL_IF_STOPPING] = 1.0
        weights[-1, FINAL_IF_GOING] = 1.0
        return Schedule(weights, steps)
    check_time_horizon(model.horizon)
    if not 0.0 <= (model.max_rate or 0.0) < np.inf:
        raise ModelError(f"max_rate = {model.max_rate!r} must be a finite rate above 0.")
    rate = float(model.max_rate or largest_rate(model, precision))
    events = rate * model.horizon
    steps = np.arange(truncation(events, precision) + 1)
    beyond, up_to = special.pdtrc(steps, events), special.pdtr(steps, events)
    from_here = np.concatenate([[1.0], beyond[:-1]])
    # Differences of the nearer tail stay accurate where exp(−Λt) underflows.
    at = np.where(up_to < 0.5, np.diff(up_to, prepend=0.0), from_here - beyond)
    return Schedule(np.column_stack([beyond / rate, at, np.zeros_like(at), from_here]), len(steps) - 1, rate)


def at_times(by_fate: np.ndarray, rate: float, times: Sequence[float]) -> np.ndarray:
    """The mean cost at each time, by output. A chain that has stopped keeps its final cost, and has no other.

    `by_fate` is by step, fate and output: both costs of the chains GOING_ON, and the final cost of those STOPPING.
    """
    steps, means = np.arange(len(by_fate)), np.empty((len(times), by_fate.shape[2]))
    for number, time in enumerate(times):
        at = np.exp(special.xlogy(steps, rate * time) - rate * time - special.gammaln(steps + 1.0))
        from_here = np.append(1.0, special.pdtrc(steps[:-1], rate * time))
        means[number] = at @ by_fate[:, GOING_ON] / at.sum() + from_here @ by_fate[:, STOPPING]
    return means


def check_time_horizon(horizon: float | None) -> None:
    """Refuse a horizon that is negative or not finite."""
    if horizon is not None and not 0 <= horizon < np.inf:
        raise ModelError(f"horizon = {horizon!r} must be a finite time, 0 or more.")


def horizon_in_steps(horizon: float) -> int:
    """A horizon in steps, checked."""
    if not 0 <= horizon <= MOST_STEPS or horizon != int(horizon):
        raise ModelError(f"horizon = {horizon!r} must be a whole number of steps between 0 and {MOST_STEPS:,}.")
    return int(horizon)


def truncation(events: float, precision: float) -> int:
    """The least K with P(N > K) < precision, for N Poisson with mean `events`."""
    if events > MOST_STEPS:
        raise NoBound(f"Uniformization needs {events:.3g} steps, above {MOST_STEPS:,}. Shorten the horizon.")
    steps = np.arange(int(events + 40.0 * np.sqrt(events) + 200.0))
    return int(np.argmax(special.pdtrc(steps, events) < precision))


def largest_rate(model: JumpChain, precision: float, most_states: int = 200_000, enough: float = np.inf) -> float:
    """The largest total rate within as many jumps as uniformization at that rate takes, or one above `enough`."""
    rate, depth = 0.0, 0
    search = Search(model, model.stop, most_states)
    try:
        for _ in range(100):
            found = float(search.to_depth(depth).rates.sum(axis=1).max())
            if found <= rate:
                return rate or 1.0
            if found > enough:
                return found
            rate, depth = found, truncation(found * model.horizon, precision)
    except TooManyStates:
        pass
    raise NoBound(
        f"No bound was found on the rates of {type(model).__name__}, which uniformization needs. "
        'Use engine = "compiled", or give the model a max_rate: the largest total rate out of any state.'
    )

"""The slow part of a coordinate.

A count that flickers, as when an enzyme binds and lets go, is a poor coordinate: its quick jumps say little about the
chance of the target. Adding the bound molecules mends that, and such a sum can be found from the jumps themselves.
"""

import numpy as np

from ...engines.population import GOING
from ...engines.stepper import Stepper
from .exploration import ChainSample

_STATES_A_SLICE, _STATES = 256, 8192
_QUICK = 0.1
"""What changes within this share of the coordinate's own time is filtered out."""


def slow_part(
    stepper: Stepper, samples: list[ChainSample], coordinate: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The sum of features that is nearest to the coordinate, with a penalty on its mean square jump."""
    spread, jumpiness = np.zeros((2, len(coordinate), len(coordinate)))
    for sample in samples:
        if not sample.states.size:
            continue
        picks = rng.integers(len(sample.weights), size=max(_STATES_A_SLICE, _STATES // len(samples)))
        states = sample.states[:, picks]
        features, outcomes = stepper.features(states), list(stepper.successors(states, sample.clocks[picks], rng))
        centred = features - features.mean(axis=1, keepdims=True)
        spread += centred @ centred.T
        exit_rates = np.maximum(sum(outcome.rates for outcome in outcomes), np.finfo(float).tiny)
        for rates, after, status in outcomes:
            steps = np.where((rates > 0.0) & (status == GOING), after - features, 0.0)
            jumpiness += (steps * rates / exit_rates) @ steps.T
    own_spread, own_jumpiness = coordinate @ spread @ coordinate, coordinate @ jumpiness @ coordinate
    if not (np.isfinite(spread + jumpiness).all() and own_jumpiness > 0.0):
        return coordinate
    penalty = _QUICK * own_spread / own_jumpiness * jumpiness
    return np.linalg.lstsq(spread + penalty, spread @ coordinate, rcond=1e-10)[0]

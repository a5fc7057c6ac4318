"""A pilot run that keeps chains all along one coordinate of the state, however unlikely its values are.

This is a weighted ensemble (Huber and Kim 1996): between steps, chains are copied or dropped until each bin of the
coordinate has about as many. Their weights still give the true distribution.
"""

from typing import NamedTuple

import numpy as np

from ...engines.population import CENSORED, ENDED, GOING, ON_TARGET, Until
from ...schemes.attempts import Attempts
from ...schemes.resampling import systematic_copies

CHAINS = 1024
_BINS = 32
_ROUNDS_WANTED, _MOST_ENDLESS_ROUNDS = 1000, 1500
_ROUNDS_KEPT = 300
_NEGLIGIBLE, _LEAST_WEIGHT = 0.01, 1e-250


class ChainSample(NamedTuple):
    """Chains that were about to take a step in one slice: their states as columns, their weights and their clocks."""

    states: np.ndarray
    weights: np.ndarray
    clocks: np.ndarray


class Exploration(NamedTuple):
    """The samples along a coordinate, one for each slice that `ends` there, of paths with about so many `steps`."""

    coordinate: np.ndarray
    ends: np.ndarray
    samples: list[ChainSample]
    steps: float


def explore(attempts: Attempts, ends: np.ndarray, coordinate: np.ndarray, steps: float, seed: np.uint64) -> Exploration:
    """The coordinate is given by its weights on the features. A path has about `steps`."""
    stepper, rows, rng = attempts.stepper, attempts.stepper.rows, np.random.default_rng(seed)
    stride = 1 + 2 * int(steps / _ROUNDS_WANTED / 2.0)  # Odd, so that a chain of period 2 is seen in both phases.
    keep_every = 1 + 2 * int(steps / stride / _ROUNDS_KEPT) if np.isfinite(ends[-1]) else 1
    chains, reached, samples = attempts.begin(seed, 2 * CHAINS, CHAINS), 0.0, []
    chains[rows.weight] /= CHAINS
    for end in ends:
        chains = chains[:, rows.unfinished(chains)]
        chains[rows.status] = GOING
        seen, rounds = [chains[:, :0]], 0
        while (chains[rows.status] == GOING).any():
            chains = _spread(chains, coordinate @ stepper.features(chains), rows.weight, rng)
            waiting = chains[rows.status] == CENSORED
            going = chains[:, ~waiting]
            if rounds % keep_every == 0:
                seen.append(going.copy() if end < np.inf else _thinned(going, rows.weight, rounds, rng))
            chains, rounds = chains[:, waiting], rounds + 1
            # Only the first step is tilted, since the weights would else drift far apart before they are evened out.
            untilted = [(np.zeros_like(coordinate), stride - 1)] if stride > 1 else []
            for tilt, count in [(coordinate, 1), *untilted]:
                moved = stepper.advance(going, Until(end), tilt, count)
                status = np.where(moved[rows.weight] > _LEAST_WEIGHT, moved[rows.status], ENDED)
                reached += moved[rows.weight, status == ON_TARGET].sum()
                chains, going = np.hstack([chains, moved[:, status == CENSORED]]), moved[:, status == GOING]
            chains = np.hstack([chains, going])
            settled = chains[rows.weight].sum() < _NEGLIGIBLE * reached
            if end == np.inf and (settled or rounds == _MOST_ENDLESS_ROUNDS):
                break
        found = np.hstack(seen)
        samples.append(ChainSample(found[: rows.width], found[rows.weight], found[rows.clock]))
    return Exploration(coordinate, ends, samples, steps)


def _thinned(chains: np.ndarray, weight: int, rounds: int, rng: np.random.Generator) -> np.ndarray:
    """Without a horizon the rounds may be many, so only a share of the later ones' chains is kept."""
    share = min(1.0, _ROUNDS_KEPT / 3.0 / (rounds + 1.0))
    kept = chains[:, rng.random(chains.shape[1]) < share]
    kept[weight] /= share
    return kept


def _spread(chains: np.ndarray, places: np.ndarray, weight: int, rng: np.random.Generator) -> np.ndarray:
    """Equal numbers in each occupied bin, and equal weights within it."""
    places = np.nan_to_num(places, posinf=0.0, neginf=0.0)
    order = np.argsort(places, kind="stable")
    chains, places = chains[:, order], places[order]
    bins = ((places - places[0]) / (places[-1] - places[0] or 1.0) * (_BINS - 0.5)).astype(int)
    masses = np.bincount(bins, chains[weight])
    each = (masses * np.count_nonzero(masses) / CHAINS)[bins]
    copies = systematic_copies(chains[weight] / each, CHAINS, rng.random())
    chains[weight] = each
    return chains.repeat(copies, axis=1)

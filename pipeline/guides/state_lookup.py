"""Numbers that are known for some states, as a formula."""

from collections.abc import Sequence

import numpy as np

from ...models.formulas.evaluation import evaluated
from ...models.formulas.formula import Formula, Term, apply, constant, equal, lookup, select, total, variable

UNKNOWN = -1.0
_SHARED = -2.0
_LARGEST_BOX = 2**17
_SLOTS_A_STATE, _MOST_TABLES = 12, 3


def place_among(states: np.ndarray) -> Formula:
    """The column of `states` that holds the chain's state, or UNKNOWN.

    This only steers chains. So it does no harm that, now and then, a state is taken for unknown or for another.
    """
    low, sides = states.min(axis=1), np.ptp(states, axis=1) + 1.0
    if np.array_equal(states, np.round(states)) and np.log(sides + 2.0).sum() <= np.log(_LARGEST_BOX):
        return _in_a_box(states, low, sides)
    return _by_hashing(states)


def value_at(place: Formula, values: Sequence[float] | np.ndarray, otherwise: Term) -> Formula:
    """The value in that place, if the state is known."""
    return select(equal(place, UNKNOWN), otherwise, lookup(values, place))


def _in_a_box(states: np.ndarray, low: np.ndarray, sides: np.ndarray) -> Formula:
    """A table with an entry for each state of a box, whose rim stands for all that lie outside."""
    strides = np.cumprod(np.append(1.0, sides + 2.0))
    entry = total(
        apply("minimum", apply("maximum", variable(index) - (low[index] - 1.0), 0.0), sides[index] + 1.0) * stride
        for index, stride in enumerate(strides[:-1])
    )
    places = np.full(int(strides[-1]), UNKNOWN)
    places[evaluated([entry], states)[0].astype(int)[::-1]] = np.arange(states.shape[1])[::-1]
    return lookup(places, entry)


def _by_hashing(states: np.ndarray) -> Formula:
    """A state is known by a random mixture of its variables, which also picks its slot in a table.

    The states that share a slot go to a further table.
    """
    rng = np.random.default_rng(0)
    mixture = total(variable(index) * rng.uniform(1.0, 2.0) for index in range(len(states)))
    waiting, place = np.arange(states.shape[1]), constant(_SHARED)
    for number in range(_MOST_TABLES):
        size = _SLOTS_A_STATE * states.shape[1] // (number + 1)
        scattered = mixture * rng.uniform(1e3, 2e3)
        slot = apply("floor", (scattered - apply("floor", scattered)) * size)
        slots = evaluated([slot], states[:, waiting])[0].astype(int)
        shared = np.bincount(slots)[slots] > 1
        places = np.full(size + 1, UNKNOWN)
        places[slots[::-1]] = np.where(shared & (number < _MOST_TABLES - 1), _SHARED, waiting)[::-1]
        place = select(equal(place, _SHARED), lookup(places, slot), place)
        if not len(waiting := waiting[shared]):
            break
    return select(equal(lookup(evaluated([mixture], states)[0], place), mixture), place, UNKNOWN)

"""Searching a chain's states."""

import math

import pytest

from arrayrqmc.models import JumpChain
from arrayrqmc.models.errors import TooManyStates
from arrayrqmc.models.graph import Search


class Quadrant(JumpChain):
    """A state is as many jumps from the start as its counts add up to."""

    start, horizon = (0, 0), 1.0

    def jumps(self, state):
        x, y = state
        return [((x + 1, y), 1.0 + x), ((x, y + 1), 2.0)]

    def cost(self, state):
        return state[0]


def at_the_wall(state):
    return state[0] == 3


def test_a_search_goes_on_from_where_it_stopped():
    search = Search(Quadrant(), at_the_wall, math.inf)
    for depth in [0, 1, 4, 4, 9]:
        space = search.to_depth(depth)
        found = {(x, y) for x in range(4) for y in range(depth + 2) if x + y <= depth + 1}
        assert sorted(space.states) == sorted(found)
        assert space.ends.tolist() == [x == 3 for x, _ in space.states]
        leaving = [3.0 + x if x < 3 and x + y <= depth else 0.0 for x, y in space.states]
        assert space.rates.sum(axis=1).tolist() == leaving


def test_the_limit_counts_the_states_of_all_depths():
    search = Search(Quadrant(), at_the_wall, limit=1 + 2 + 3)
    search.to_depth(1)
    search.to_depth(2)
    with pytest.raises(TooManyStates):
        search.to_depth(3)

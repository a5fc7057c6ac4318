"""Expected costs within a part of a chain, against dense linear algebra."""

import numpy as np
import pytest

from arrayrqmc.models import JumpChain
from arrayrqmc.pipeline.space.truncation import END, FRONTIER, Solution, TruncatedSpace


class Tandem(JumpChain):
    """It has no last state, so every region has a border."""

    start, horizon = (1, 0), 5.0

    def jumps(self, state):
        first, second = state
        served = [((first - 1, second + 1), 2.0)] if first else []
        left = [((first, second - 1), 3.0)] if second else []
        return [((first + 1, second), 1.0), *served, *left]

    def stop(self, state):
        return state == (0, 0)

    def cost(self, state):
        return sum(state)


@pytest.mark.parametrize("phases", [1, 3])
def test_a_path_pays_where_it_ends_and_nothing_beyond_the_border(phases):
    truncated = TruncatedSpace(Tandem(), cycles=False)
    truncated.grow(20)
    solution = Solution(truncated, phases)
    assert {FRONTIER, END} <= set(solution.kinds)
    size, inside, ends = len(solution.kinds), solution.inside, solution.kinds == END
    running, final = np.random.default_rng(1).random((2, size, 2))

    rates = np.zeros((size, size))
    np.add.at(rates, (solution.edges.sources, solution.edges.successors), solution.edges.rates)
    phase_rate = phases / Tandem().horizon
    matrix = (np.diag(rates.sum(axis=1) + phase_rate) - rates)[np.ix_(inside, inside)]
    paying = running[inside] + rates[np.ix_(inside, ends)] @ final[ends]
    later = final[inside]
    for values in solution.values(running, final)[::-1]:
        later = np.linalg.solve(matrix, paying + phase_rate * later)
        np.testing.assert_allclose(values[inside], later, rtol=1e-12)
        assert (values[ends] == final[ends]).all()
        assert not values[solution.kinds == FRONTIER].any()

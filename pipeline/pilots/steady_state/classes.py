"""What the likeliest states of a jump chain say of its closed classes, and of a state to regenerate in."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....models.asking import cost_chain
from ....models.base import JumpChain, Model
from ....models.exact.steady import closed_classes, shares_of_jumps, without_loops
from ....models.graph import state_text
from ....models.query import Query
from ...space.truncation import FRONTIER, TruncatedSpace

_MOST_STATES = 4000
RARE_SHARE = 0.01
"""A cost is rare if it is at its baseline in all but so much of the time, or of the cycles."""


class Classes(NamedTuple):
    """`warning` says that there are several, or may be. The rest is known only for a small chain with one.

    Attributes
    ----------
    regeneration_state, cycle_steps
        The state that is entered most often, and the mean number of jumps in a cycle from it: 0 if it absorbs.
    baseline
        Each output's cost in that state if it is seldom any other, and else 0.
    """

    warning: str = ""
    regeneration_state: tuple[float, ...] = ()
    cycle_steps: float = np.inf
    baseline: tuple[float, ...] = ()


@lru_cache(maxsize=4)
def classes_of(model: Model) -> Classes:
    if not (endless := Query(model)).lists_jumps:
        return Classes()
    chain = cost_chain(endless)
    truncated = TruncatedSpace(chain, cycles=False)
    truncated.grow(_MOST_STATES)
    unknown, (sources, successors, rates) = truncated.kinds() == FRONTIER, truncated.edges()
    moves = without_loops(sparse.csr_array((rates, (sources, successors)), shape=(len(unknown),) * 2))
    closed = [members for members in closed_classes(moves) if not unknown[members].any()]
    if not closed:
        return Classes()
    if len(closed) > 1 or unknown.any():
        return Classes(_several(chain, [state_text(chain, truncated.states[members[0]]) for members in closed]))
    states = [tuple(map(float, truncated.states[number][:-1])) for number in closed[0]]
    if len(states) == 1:
        return Classes(regeneration_state=states[0], cycle_steps=0.0)
    moves, costs = moves[closed[0]][:, closed[0]], truncated.costs()[0][closed[0], :-1]
    shares = shares_of_jumps(moves)
    commonest, times = int(shares.argmax()), shares / moves.sum(axis=1)
    is_rare = times @ (costs != costs[commonest]) < RARE_SHARE * times.sum()
    baseline = np.where(is_rare, costs[commonest], 0.0)
    return Classes("", states[commonest], float(1.0 / shares[commonest]), tuple(baseline.tolist()))


def _several(model: JumpChain, states: list[str]) -> str:
    name = type(model).__name__
    if len(states) > 1:
        found = f"{name} has several closed classes, such as those of the states {states[0]} and {states[1]}"
    else:
        found = f"{name} can be trapped in the closed class of the state {states[0]}, and may have several"
    return (
        f"{found}. Its long run then depends on where it ends up. The estimate is a mean over chains from the start, "
        "and is right only if they have all ended up by the end of the warm-up."
    )

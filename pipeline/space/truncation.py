"""The states of a jump chain that lie on its most likely paths, and expected costs within them.

A small chain fits in whole. Of a large one this is the part near the start, and a path that leaves it costs nothing
more. Time is taken to be continuous: a probability for one step serves as a rate, which keeps every expectation.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ...models.base import JumpChain, start_of
from ...models.graph import State, initial_states, outcomes, state_costs

INSIDE, FRONTIER, END, TARGET, TRAP = range(5)
"""A node's kind: expanded; found but not expanded; where paths end; on the target; or in a closed class."""

_MOST_EDGES_A_STATE = 30
_MOST_EXPECTED_JUMPS = 1e10


class Edges(NamedTuple):
    sources: np.ndarray
    successors: np.ndarray
    rates: np.ndarray


class TruncatedSpace:
    """Grows by Dijkstra's search, in the order of the probability of each state's most likely path.

    With `cycles`, paths run from the start until they return or hit, and the one cost is time. Node 0 is then the
    start as it is left, and the start as it is reached again is another node. Else paths run as costs do.
    """

    def __init__(self, model: JumpChain, cycles: bool) -> None:
        self.model, self.cycles = model, cycles
        self.horizon = None if cycles else model.horizon
        self.states: list[State] = []
        self.numbers: dict[State, int] = {}
        self._kinds: list[int] = []
        self._costs: list[tuple[float, ...]] = []
        self._depths: list[int] = []
        self._heap: list[tuple[float, int]] = []
        self._edges: list[tuple[int, int, float]] = []
        self._expanded = 0
        self._initial = {start_of(model): 1.0} if cycles else initial_states(model)
        for state, probability in self._initial.items():
            number = self._add(state, FRONTIER, depth=0) if cycles else self._number(state, depth=0)
            heapq.heappush(self._heap, (-math.log(probability), number))

    @property
    def can_grow(self) -> bool:
        return bool(self._heap)

    def grow(self, size: int) -> None:
        """Expand states until there are `size`, or as many edges as so many may have."""
        while self._heap and self._expanded < size and len(self._edges) < _MOST_EDGES_A_STATE * size:
            unlikeliness, number = heapq.heappop(self._heap)
            if self._kinds[number] == FRONTIER:
                self._expand(number, unlikeliness)

    def _expand(self, number: int, unlikeliness: float) -> None:
        state, depth = self.states[number], self._depths[number]
        if depth == self.horizon and not self.model.continuous:
            self._kinds[number] = END
            return
        try:
            rates = outcomes(self.model, state)
            jumps = [(self._number(successor, depth + 1), rate) for successor, rate in rates.items()]
        except Exception:  # If a chain ever comes here, the simulation reports it.
            return
        self._expanded += 1
        if not jumps and self.horizon is None:
            self._kinds[number] = TRAP if self.cycles else END
            return
        self._kinds[number] = INSIDE
        exit_rates = sum(rate for successor, rate in jumps if successor != number)
        for successor, rate in jumps:
            self._edges.append((number, successor, rate))
            if self._kinds[successor] == FRONTIER:
                heapq.heappush(self._heap, (unlikeliness - math.log(rate) + math.log(exit_rates), successor))

    def _number(self, state: State, depth: int) -> int:
        if state not in self.numbers:
            self.numbers[state] = self._add(state, self._kind(state), depth)
        number = self.numbers[state]
        self._depths[number] = min(self._depths[number], depth)
        return number

    def _kind(self, state: State) -> int:
        if not self.cycles:
            return END if self.model.stop(state) else FRONTIER
        if self.model.target(state):
            return TARGET
        return END if self.model.returned(state) else FRONTIER

    def _add(self, state: State, kind: int, depth: int) -> int:
        self._costs.append((1.0, 0.0) if self.cycles else state_costs(self.model, state))
        self.states.append(state)
        self._kinds.append(kind)
        self._depths.append(depth)
        return len(self.states) - 1

    def costs(self) -> tuple[np.ndarray, np.ndarray]:
        """The running and the final costs, by node and output."""
        running, final = np.hsplit(np.array(self._costs, dtype=float), 2)
        return running, final

    def initial(self) -> np.ndarray:
        """The probability of beginning in each node."""
        distribution = np.zeros(len(self.states))
        distribution[: len(self._initial)] = list(self._initial.values())
        return distribution

    def edges(self) -> Edges:
        """The jumps out of the expanded nodes, those to the node itself included."""
        sources, successors, rates = np.array(self._edges).reshape(-1, 3).T
        return Edges(sources.astype(int), successors.astype(int), rates)

    def kinds(self) -> np.ndarray:
        """Each node's kind. Without a horizon to end them, paths that enter a closed class are trapped."""
        kinds, (sources, successors, rates) = np.array(self._kinds), self.edges()
        if self.horizon is None:
            graph = sparse.csr_array((rates, (sources, successors)), shape=(len(kinds), len(kinds)))
            _, classes = csgraph.connected_components(graph, connection="strong")
            open_classes = classes[sources[classes[sources] != classes[successors]]]
            kinds[(kinds == INSIDE) & ~np.isin(classes, open_classes)] = TRAP
        return kinds


class Unsolvable(Exception):
    """Paths stay in a truncated space for so long that its equations cannot be solved in floating point."""


class Solution:
    """A truncated space's equations, factorized. A horizon is Erlangized: it is a sum of exponential `phases`.

    Attributes
    ----------
    edges
        Those out of the nodes that are inside.
    times
        The expected time in each node, by phase.
    """

    def __init__(self, truncated: TruncatedSpace, phases: int = 1) -> None:
        self.kinds, self.initial = truncated.kinds(), truncated.initial()
        self.inside = self.kinds == INSIDE
        edges = truncated.edges()
        self.edges = Edges(*(values[self.inside[edges.sources]] for values in edges))
        sources, successors, rates = self.edges
        size, moving = len(self.kinds), np.where(sources == successors, 0.0, rates)
        self._moves = sparse.csr_array((moving, (sources, successors)), shape=(size, size))
        self.exit_rates = self._moves.sum(axis=1)
        self._phases = phases if truncated.horizon else 1
        self._phase_rate = self._phases / truncated.horizon if truncated.horizon else 0.0
        diagonal = sparse.diags_array(np.where(self.inside, self.exit_rates + self._phase_rate, 1.0))
        # Jumps to the frontier are kept out of the matrix. The frontier is large, and would fill its factors in.
        within = self._moves @ sparse.diags_array(1.0 * self.inside)
        try:
            # Pivots on the diagonal keep the digits of tiny values, as no other entry is then subtracted from.
            self._factors = linalg.splu(sparse.csc_array(diagonal - within), "MMD_AT_PLUS_A", 0.0)
        except RuntimeError:
            raise Unsolvable from None
        self.times = self._times()
        if not ((self.times >= 0.0).all() and self.times.sum(axis=0) @ self.exit_rates < _MOST_EXPECTED_JUMPS):
            raise Unsolvable

    def _times(self) -> np.ndarray:
        times, entering = [], self.initial
        for _ in range(self._phases):
            times.append(np.where(self.inside, self._factors.solve(entering, "T"), 0.0))
            entering = self._phase_rate * times[-1]
        return np.array(times)

    def chance_of(self, kind: int) -> np.ndarray:
        """The probability of ending in each node of that kind; 0 for the others."""
        return np.where(self.kinds == kind, self.initial + self.times.sum(axis=0) @ self._moves, 0.0)

    def values(self, running: np.ndarray, final: np.ndarray) -> np.ndarray:
        """The expected cost still to come, by phase, node and output."""
        inside = self.inside[:, None]
        at_the_end = np.where((self.kinds == FRONTIER)[:, None], 0.0, final)
        paying = running + self._moves @ np.where(inside, 0.0, at_the_end)
        values, later = [], final
        for _ in range(self._phases):
            later = self._factors.solve(np.where(inside, paying + self._phase_rate * later, at_the_end))
            values.append(later)
        return np.array(values[::-1])

    def paid_so_far(self, running: np.ndarray) -> np.ndarray:
        """The mean cost that a path has run up when it leaves a node, by node and output. It takes a single phase."""
        times = self.times[0][:, None]
        weighted = self._factors.solve(times * running, "T")
        return np.divide(weighted, times, out=np.zeros_like(weighted), where=times > 0.0)

    def drift(self, values: np.ndarray) -> np.ndarray:
        """The rate at which a function of the node, along the last axis, is expected to change."""
        return values @ self._moves.T - values * self.exit_rates

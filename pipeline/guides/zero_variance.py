"""Importance sampling that comes near to having no variance."""

import heapq
import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...models.base import JumpChain, start_of
from ...models.exact.elimination import expected_rewards
from ...models.graph import Graph, State, outcomes
from ..errors import MethodError

Rates = dict[State, float]


class _ZeroVariance:
    """Draws y in proportion to P(x, y) v(y), with v near the probability of reaching the target from y.

    With the true v this has no variance (L'Ecuyer and Tuffin 2012). Here v sums the paths through the states that
    lie on the most likely paths from the start, so the cost does not grow with the state space. Just outside, v is the
    mean over a state's known neighbours, and from there the chain follows its own distribution until it comes back.
    """

    _EDGES, _EDGES_TO_FIND_TARGET = 600_000, 5_000_000

    def __init__(self, model: JumpChain) -> None:
        self._model = model
        graph, inside, hits, returns = self._search()
        rates = graph.rates()[inside]
        within = sparse.csr_array(rates[:, inside].multiply(~np.isin(inside, returns)))
        hit, returned = rates[:, hits].sum(axis=1), rates[:, returns].sum(axis=1)
        # Jumps out of the truncated space are left out, as if the chain stayed where it is.
        values = np.nan_to_num(self._solve(within, hit, returned + 1e-12 * rates.sum(axis=1)))
        # Only a proof that the target is out of reach could justify 0.
        self._floor = float(values[values > 0.0].min(initial=1.0))
        solved = np.maximum(values, self._floor).tolist()
        known = dict(zip(inside, solved, strict=True))
        known |= dict.fromkeys(hits, 1.0) | dict.fromkeys(returns, 0.0)
        self._known = {graph.states[number]: value for number, value in known.items()}
        self._inside = {graph.states[number] for number in inside}
        self._frontier: dict[State, float] = {}
        self.chances = {graph.states[number]: value for number, value in zip(inside, solved, strict=True)}

    def _search(self) -> tuple[Graph, list[int], list[int], list[int]]:
        """Dijkstra's search by path probability: the states expanded, and those found that end a cycle."""
        model = self._model
        graph, inside, hits = Graph(model, [start_of(model)]), [], []
        returns = [0] if model.returned(graph.states[0]) else []
        costs, heap, edges, nearest = [0.0], [(0.0, 0)], 0, math.inf
        while heap and edges < (self._EDGES if hits else self._EDGES_TO_FIND_TARGET):
            cost, number = heapq.heappop(heap)
            if cost > nearest + 100.0:
                break
            if cost > costs[number]:
                continue
            inside.append(number)
            jumps = graph.expand(number)
            edges += len(jumps) + 1
            total = sum(rate for _, rate in jumps)
            for following, rate in jumps:
                further = cost - math.log(rate / total)
                if following == len(costs):  # A new state. One that ends a cycle is never expanded.
                    state = graph.states[following]
                    if model.target(state):
                        hits.append(following)
                        nearest = min(nearest, further)
                        costs.append(-math.inf)
                    elif model.returned(state):
                        returns.append(following)
                        costs.append(-math.inf)
                    else:
                        costs.append(math.inf)
                if further < costs[following]:
                    costs[following] = further
                    heapq.heappush(heap, (further, following))
        if not hits:
            raise MethodError(
                f"No path to the target of {type(model).__name__} was found among its {len(inside):,} most likely "
                "states. Check target(state)" + (', or use importance_sampling = "failure-biasing".' if heap else ".")
            )
        return graph, inside, hits, returns

    @staticmethod
    def _solve(within: sparse.csr_array, hit: np.ndarray, lost: np.ndarray) -> np.ndarray:
        if len(hit) <= 2000:
            return expected_rewards(within, hit + lost, hit[:, None])[:, 0]
        total, values = within.sum(axis=1) + hit + lost + 1e-300, np.zeros(len(hit))
        for _ in range(2**31 // (within.nnz + 10 * len(hit))):
            values, before = (within @ values + hit) / total, values
            if values[0] > 0.0 and np.all(values - before <= 1e-5 * values):
                break
        return values

    def __call__(self, state: State, rates: Rates) -> Rates:
        if state not in self._inside:
            return rates
        weighted = {x: rate * self._value(x) for x, rate in rates.items()}
        return {x: weight for x, weight in weighted.items() if weight > 0.0} or rates

    def _value(self, state: State) -> float:
        if state not in self._known and state not in self._frontier:
            known = [(rate, self._known[x]) for x, rate in outcomes(self._model, state).items() if x in self._known]
            mean = math.fsum(rate * value for rate, value in known) / (math.fsum(rate for rate, _ in known) or 1.0)
            self._frontier[state] = max(mean, self._floor)
        return self._known[state] if state in self._known else self._frontier[state]


zero_variance = lru_cache(maxsize=4)(_ZeroVariance)

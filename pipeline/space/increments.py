"""What a jump chain's rare jumps could do to an estimate.

A sample cannot show what it has never seen. Let V(x) be the expected cost still to come. A path's cost is its mean
plus the *increments* of its jumps, each the value of V after the jump less the value that was expected. So the jumps
that are too rare to have been seen could move the estimate by their increments, and the likeliest states list them all.
"""

from typing import NamedTuple

import numpy as np

from .truncation import FRONTIER, Solution

SAMPLE_SIZES = 4.0 ** np.arange(32)
"""The numbers of chains for which the unseen is tabulated."""

UNSEEN_JUMPS = 2.0
"""A sample may well lack so many jumps that it should have had."""

_LARGE, _WORTH_GUIDING = 200.0, 1e-5


class Increments(NamedTuple):
    """Of each kind of jump: its expected number on a path, V as expected and as it comes, and the nodes it joins."""

    counts: np.ndarray
    expected: np.ndarray
    actual: np.ndarray
    sources: np.ndarray
    successors: np.ndarray

    @classmethod
    def of(cls, solution: Solution, values: np.ndarray, step_rate: float | None = None) -> "Increments":
        """For V by phase and node. Choosing the initial state counts as a jump, as does staying, at a `step_rate`."""
        sources, successors, rates = solution.edges
        totals = np.bincount(sources, rates, len(solution.kinds))
        if step_rate:
            nodes = np.flatnonzero(solution.inside)
            sources, successors = np.append(sources, nodes), np.append(successors, nodes)
            rates = np.append(rates, np.maximum(step_rate - totals[nodes], 0.0))
            totals = np.maximum(totals, step_rate)
        known = solution.kinds[successors] != FRONTIER
        sources, successors, rates = sources[known], successors[known], rates[known]
        expected = values[:, sources] + solution.drift(values)[:, sources] / totals[sources]
        first = np.flatnonzero(solution.initial)
        return cls(
            counts=np.append(solution.times[:, sources] * rates, solution.initial[first]),
            expected=np.append(expected, np.full(len(first), solution.initial @ values[0])),
            actual=np.append(values[:, successors], values[0, first]),
            sources=np.append(np.tile(sources, len(values)), np.full(len(first), solution.initial.argmax())),
            successors=np.append(np.tile(successors, len(values)), first),
        )

    @property
    def sizes(self) -> np.ndarray:
        return np.abs(self.actual - self.expected)

    def weighted(self, before: np.ndarray, after: np.ndarray) -> "Increments":
        """As they are for chains that carry these weights before and after each jump, and are so many times fewer."""
        return self._replace(counts=self.counts / after, expected=self.expected * before, actual=self.actual * after)

    def unseen(self) -> np.ndarray:
        """For each of `SAMPLE_SIZES`, the sum of the largest increments, as far as so many chains may lack them."""
        order = np.argsort(-self.sizes, kind="stable")
        counts, sizes = self.counts[order], self.sizes[order]
        jumps, effects = np.append(0.0, np.cumsum(counts)), np.append(0.0, np.cumsum(counts * sizes))
        return SAMPLE_SIZES * np.interp(UNSEEN_JUMPS / SAMPLE_SIZES, jumps, effects)

    def call_for_guiding(self, answer: float) -> bool:
        """Whether increments of many times the answer make up a share of it that could be noticed."""
        large = self.sizes > _LARGE * answer
        return bool(self.counts[large] @ self.sizes[large] > _WORTH_GUIDING * answer)

"""A steady state by cycles, which run from a regeneration state until the chain is back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.asking import cost_chain
from ...models.base import Model, output_names
from ...models.query import Query, costs_query, excursion_query, regeneration_query
from ..engines.method import Method
from ..engines.stepper import Stepper
from ..engines.sums import CostRuns, CostSetup
from ..streams import next_seed
from .attempts import Attempts, AttemptSetup
from .horizon import cost_runs
from .resampling import systematic_copies
from .totals import TotalRuns


@dataclass(frozen=True)
class RegenerativeSetup:
    """Each chain runs `rounds` cycles from the `state`.

    Attributes
    ----------
    costs
        How a jump chain's cycle is simulated, as the expected costs of another chain.
    rare
        For each output whose cost is rare, how that is reached.
    """

    state: tuple[float, ...]
    baseline: tuple[float, ...]
    rounds: int = 1
    costs: CostSetup | None = None
    rare: tuple[tuple[int, AttemptSetup], ...] = ()

    def query(self, model: Model) -> Query:
        return regeneration_query(model, self.state, self.baseline)

    def costs_query(self, model: Model) -> Query:
        return costs_query(cost_chain(self.query(model)))


class CycleMeans(NamedTuple):
    """A cycle's mean cost by output and then its mean time, and how many chains came to each rare cost."""

    totals: np.ndarray
    hits: np.ndarray
    work: int


class RegenerativeCycles:
    """A rare cost is that of the rest of a cycle, from the weighted chains that have come to it."""

    def __init__(self, model: Model, method: Method, setup: RegenerativeSetup) -> None:
        self._setup, self._chains, self._outputs = setup, method.chains, len(output_names(model))
        stepped = replace(method, engine="auto") if method.engine == "counts" else method
        self._rare = {
            output: Attempts.of(excursion_query(setup.query(model), output), replace(stepped, sort="key"), way)
            for output, way in setup.rare
        }
        self._costs = cost_runs(setup.costs_query(model), method, setup.costs) if setup.costs else None
        used: list[CostRuns | Stepper] = [self._costs] if self._costs else []
        if setup.rare or not setup.costs:
            self._to_the_end = TotalRuns(setup.query(model), stepped if setup.costs else method)
            used.append(self._to_the_end.stepper)
        self.engines, self.bytes_per_chain = tuple(each.engine for each in used), used[0].bytes_per_chain

    def __call__(self, seed: np.uint64) -> CycleMeans:
        rng = np.random.default_rng(seed)
        rounds = [self._round(next_seed(rng)) for _ in range(self._setup.rounds)]
        work, totals = sum(steps for steps, _ in rounds), np.mean([sums for _, sums in rounds], axis=0) / self._chains
        hits = np.zeros(self._outputs)
        for output, attempts in self._rare.items():
            steps, totals[output], hits[output] = self._rare_cost(attempts, output, rng)
            work += steps
        return CycleMeans(totals, hits, work)

    def _round(self, seed: np.uint64) -> tuple[int, np.ndarray]:
        """The work of a cycle of each chain, and their sums."""
        if self._costs:
            sums = self._costs.costs(seed)
            return sums.work, sums.totals
        found = self._to_the_end.totals(seed)
        return found.work, found.totals.sum(axis=1)

    def _rare_cost(self, attempts: Attempts, output: int, rng: np.random.Generator) -> tuple[int, float, int]:
        """The work, the cost of a cycle, and the number of chains that came to it."""
        rows, (hits, work) = attempts.stepper.rows, attempts(next_seed(rng))
        weights, cost, goes_on = hits[rows.weight] / self._chains, 0.0, np.ones(hits.shape[1], bool)
        if rows.costs:  # A recurrence pays in the step that hits, and that very step may end its cycle.
            cost = weights @ hits[rows.costs[output]]
            goes_on = np.not_equal(hits[: rows.width].T, self._setup.state).any(axis=1)
        if weights[goes_on].any():
            copies = systematic_copies(weights[goes_on], self._chains, rng.random())
            rest = self._to_the_end.totals(next_seed(rng), hits[: rows.width, goes_on].repeat(copies, axis=1))
            work, cost = work + rest.work, cost + weights[goes_on].sum() * rest.totals[output].mean()
        return work, cost, hits.shape[1]

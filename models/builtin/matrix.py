from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat
from scipy import sparse
from scipy.sparse import csgraph

from ..base import JumpChain
from ..errors import suggest
from ..formats.matrices.entries import check_evidently_rates, checked_probabilities, checked_rates
from ..formats.matrices.reading import read_matrix
from ..formulas.events import EventChain
from ..tracing.reading import TranslatedChain
from .matrix_events import MatrixChain

Name = int | str
Costs = dict[str, dict[Name, float]]


class Matrix(JumpChain):
    """A jump chain given by a matrix of rates or probabilities: an array, a sparse array or a file.

    The diagonal of a rate matrix is ignored. `costs` and `final_costs` give, for each output, the values of the
    states where they are not 0. Without a `horizon`, costs run until a target state is reached.
    """

    matrix: Path | np.ndarray | sparse.sparray | sparse.spmatrix | list[list[float]]
    entries: Literal["rates", "probabilities"] | None = None
    start_state: Name | None = None
    target_states: tuple[Name, ...] = ()
    costs: Costs | None = None
    final_costs: Costs | None = None
    horizon: NonNegativeFloat | None = None

    def check(self) -> None:
        names, rates, marked = read_matrix(self.matrix)
        self._names, self._continuous = names, (self.entries or marked or "rates") == "rates"
        self._numbers = {name: number for number, name in enumerate(names)}
        if not (self.entries or marked):
            check_evidently_rates(rates)
        self._rates = checked_rates(rates, names) if self._continuous else checked_probabilities(rates, names)
        if self.start_state is None and names[0] not in ("0", "1"):
            raise ValueError(f'name the initial state, as in start_state = "{names[0]}".')
        self._start = 0 if self.start_state is None else self._number(self.start_state)
        targets = [self._number(name) for name in self.target_states]
        self._hops = np.full(len(names), np.inf)
        if targets:
            self._hops = csgraph.dijkstra(self._rates.T, indices=targets, unweighted=True, min_only=True)
            if np.isinf(self._hops[self._start]):
                raise ValueError(f"no path leads from '{names[self._start]}' to target_states. Check the jumps.")
        self._running, self._final = self._cost_table(self.costs), self._cost_table(self.final_costs)

    def _number(self, name: Name) -> int:
        if str(name).strip() not in self._numbers:
            raise ValueError(f"the matrix has no state '{name}'. {suggest(name, self._names)}")
        return self._numbers[str(name).strip()]

    def _cost_table(self, costs: Costs | None) -> np.ndarray:
        table = np.zeros((len(self._names), len(self.outputs)))
        for output, values in (costs or {}).items():
            for name, value in values.items():
                table[self._number(name), self.outputs.index(output)] = value
        return table

    def _arrayrqmc_text(self, state: int) -> str:
        return f"'{self._names[state]}'"

    def _arrayrqmc_events(self) -> EventChain:
        if type(self).jumps is not Matrix.jumps:
            return TranslatedChain(self)
        return MatrixChain(self, self._rates)

    @property
    def continuous(self) -> bool:
        return self._continuous

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(sorted({*(self.costs or ()), *(self.final_costs or ())}))

    def start(self) -> int:
        return self._start

    def jumps(self, state: int) -> Iterator[tuple[int, float]]:
        row = slice(*self._rates.indptr[state : state + 2])
        return zip(self._rates.indices[row].tolist(), self._rates.data[row].tolist(), strict=True)

    def target(self, state: int) -> bool:
        return self._hops[state] == 0

    def stop(self, state: int) -> bool:
        return self.horizon is None and self.target(state)

    def score(self, state: int) -> float:
        """Minus the least number of jumps to the target."""
        return -min(self._hops[state], len(self._names))

    def cost(self, state: int) -> Any:
        return self._running[state]

    def final_cost(self, state: int) -> Any:
        return self._final[state]

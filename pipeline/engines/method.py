"""A method of simulation: the points, their number, the sort and the engine."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...models.base import Model, key_methods
from ...models.errors import suggest
from ...models.query import Query
from ...models.uniformization import MOST_STEPS
from ..errors import MethodError, SimulationError
from ..points import POINT_SETS
from ..points.family import Points, PointSet, prepare
from ..sorts import BY_KEYS, SORTS, Sort
from ..sorts.family import ORDER
from ..sorts.fitted import FITTED_VALUE, NO_FIT, SortFit
from ..sorts.keys import in_place
from ..sorts.real import workspace

MOST_STEPPED_K = 30
NEVER = 2**62
"""A number of steps that no run reaches."""
_WRAPPED_COORDINATES = 1024


@dataclass(frozen=True)
class Method:
    """How one randomization is simulated.

    Attributes
    ----------
    python
        Whether a recurrence runs as plain Python, for debugging.
    fitted
        For a fitted sort, what its pilot run found.
    wraps
        Whether a classical set begins its coordinates again, randomized afresh, where a path has used them up.
    """

    point_set: str
    k: int
    sort: str = "key"
    engine: str = "auto"
    max_steps: int = 1_000_000
    python: bool = False
    fitted: SortFit = field(default=NO_FIT, compare=False)
    wraps: bool = False

    @property
    def family(self) -> PointSet:
        return POINT_SETS[self.point_set]

    @property
    def chains(self) -> int:
        return self.family.chains(self.k)

    def key_method(self, model: Model) -> str:
        """The name of the model's method that gives the sort's keys."""
        keys = key_methods(model)
        if self.sort not in SORTS and self.sort not in keys:
            raise MethodError(f"There is no sort '{self.sort}' for this model. {suggest(self.sort, SORTS | keys)}")
        return keys.get(self.sort, "key")

    @property
    def needs_fit(self) -> bool:
        return SORTS.get(self.sort, BY_KEYS).fitted

    def ordering(self, keeps_states: bool = False) -> Sort:
        """The sort. If it `keeps_states`, a fitted one keeps the chains of a state together."""
        assert self.sort != "auto", "A plan chooses the sort."
        if self.needs_fit and (keeps_states or self.family.unrandomized is None):
            return FITTED_VALUE
        return SORTS.get(self.sort, BY_KEYS)

    def ordering_of_chains(self, keeps_states: bool = False) -> Sort:
        """The same for chains that are stepped one by one, which only some points need sorted."""
        return self.ordering(keeps_states) if self.family.sorts else SORTS["none"]

    def check_points(self, uniforms: int, steps: int | None, leading: int) -> None:
        """Refuse points that cannot serve a path of `steps` draws, or a sort that matches `leading` coordinates."""
        family = self.family
        name = f"Point set '{self.point_set}'"
        if uniforms > family.most_dimensions:
            raise MethodError(f"{name} gives at most {family.most_dimensions} uniforms a step, not {uniforms}.")
        if family.path_dimensions and not self.wraps and (steps is None or steps * uniforms > family.path_dimensions):
            length = "has no bound on its length" if steps is None else f"takes {steps * uniforms}"
            raise MethodError(
                f"{name} has at most {family.path_dimensions} coordinates for a whole path, and this path {length}. "
                "Use classical-korobov or classical-korobov-baker, which have no such limit."
            )
        if leading > 1 and family.sorts and family.unrandomized is None:
            raise MethodError(f"{name} has no coordinates to match with sort '{self.sort}'. Use a key or hilbert.")

    def check_counting(self, obstacle: str | None) -> None:
        """Refuse what needs the chains to be counted, if an `obstacle` means that they must be stepped."""
        if obstacle and self.engine == "counts":
            raise MethodError(f'engine = "counts" does not apply: {obstacle}. Use engine = "auto".')
        if obstacle and self.k > MOST_STEPPED_K:
            raise MethodError(f"k = {self.k} needs the counting engine, but {obstacle}. Lower k.")
        if self.engine == "chains" and self.k > MOST_STEPPED_K:
            raise MethodError(f'engine = "chains" takes k up to {MOST_STEPPED_K}. Lower k, or use engine = "auto".')

    def points(self, chains: int, uniforms: int, leading: int, steps: int | None, counting: bool = False) -> Points:
        """The smallest set of this family that has a point for each of `chains` chains."""
        k = self.k if self.chains // 2 < chains <= self.chains else max(1, (chains - 1).bit_length())
        size = self.family.chains(k) if self.family.chains(k) >= chains else self.family.chains(k + 1)
        steps = max(_WRAPPED_COORDINATES // uniforms, 2) if self.wraps else steps or 1
        return prepare(self.family, size, uniforms, leading, steps, counting)

    def steps_allowed(self, query: Query) -> int:
        """Chains that end at a fixed time may take as many steps as uniformization would, or as the time counts."""
        if not query.is_timed:
            return self.max_steps
        return max(self.max_steps, MOST_STEPS + 1) if query.continuous else NEVER

    def step_limit(self, model: Model, state: str = "", steps: int = 0) -> SimulationError:
        """The error for chains that outlast `max_steps`, or the more `steps` that they were allowed."""
        where = f", one of them in the state {state}" if state else ""
        limit = f"{steps:,}" if steps > self.max_steps else f"max_steps = {self.max_steps:,}"
        return SimulationError(
            f"Chains of {type(model).__name__} were still running after {limit} steps{where}. "
            "Check that every chain stops, or raise max_steps."
        )


class Sorter(NamedTuple):
    """A sort as the compiled loops take it. `pairs` lists the points in the order that the sort gives them."""

    address: int
    pair_address: int
    settings: np.ndarray
    stride: int
    order: np.ndarray
    pairs: np.ndarray
    reals: np.ndarray
    indices: np.ndarray


def sorter(sort: Sort, method: Method, size: int, values_only: bool = False) -> Sorter:
    """A sorter for up to `size` chains."""
    address = 0 if sort.order is None else ORDER.address(in_place if values_only else sort.order)
    pairing = 0 if sort.points is None else ORDER.address(sort.points)
    order, pairs = np.empty((2, size), np.uint32)
    return Sorter(address, pairing, method.fitted.settings, method.fitted.stride, order, pairs, *workspace(size))

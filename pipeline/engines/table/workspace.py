"""The arrays that the table's loop works in. Making them can take longer than a randomization, so they are reused."""

import numpy as np

from ...points.family import Points
from ...rows import empty_rows
from ...sorts import Sort
from ..method import Method, Sorter, sorter
from .records import CLOCK, GOES_ON, ORIGIN, WEIGHT, Chains, Groups, Rules, Scratch
from .states import TableArrays

_CHAIN_ROWS = len((CLOCK, WEIGHT, ORIGIN))
_INDEX, _REAL = np.dtype(np.uint32), np.dtype(float)


class TableWorkspace:
    """Room for `size` chains, and for as many groups as the table has states."""

    scratch: Scratch
    group_sorter: Sorter

    def __init__(
        self, size: int, rules: Rules, points: Points, method: Method, group_sort: Sort, chain_sort: Sort
    ) -> None:
        self.size, self.rules, self.points = size, rules, points
        self._method, self._group_sort = method, group_sort
        followed = size if rules.ranking.own_points or rules.clocks.binned != GOES_ON else 0
        ranked = size if chain_sort.order else 0
        data, spare = empty_rows(2 * _CHAIN_ROWS, followed).reshape(2, _CHAIN_ROWS, -1)
        self.chains = Chains(
            group=np.empty(followed, _INDEX),
            data=data,
            sorted=spare,
            states=np.empty((rules.ranking.components, ranked)),
            picks=np.empty(max(followed, ranked), _INDEX),
        )
        self.chain_sorter = sorter(chain_sort, method, ranked)
        self._groups: Groups | None = None

    def begin(self, sizes: np.ndarray) -> None:
        """Put the followed chains at their start, in groups of these sizes."""
        chains = self.chains
        if len(chains.group):
            chains.group[:] = np.arange(len(sizes), dtype=_INDEX).repeat(sizes)
            chains.data[CLOCK] = 0.0
            chains.data[WEIGHT] = 1.0
        if self.rules.ranking.own_points:
            chains.data[ORIGIN, : self.size] = np.arange(self.size)

    def make_room(self, table: TableArrays, groups: Groups, used: int) -> Groups:
        """The first `used` of the groups, with room for all that the table can give them."""
        fits = self._groups is not None and len(self.scratch.place) == len(table.first)
        if self._groups is None or not fits or len(self.scratch.below) < len(table.to):
            self._groups = self._allocate(table, columns=groups.mass.shape[1])
        for new, old in zip(self._groups, groups, strict=True):
            new[:used] = old[:used]
        return self._groups

    def _allocate(self, table: TableArrays, columns: int) -> Groups:
        room = min(self.size, len(table.first))
        self.group_sorter = sorter(self._group_sort, self._method, self.size if self.rules.clocks.sorted else room)
        self.scratch = Scratch(
            runs=_groups(room, columns),
            place=np.empty(len(table.first), _INDEX),
            ending=np.empty(room, np.int64),
            alive=np.empty(room, np.int64),
            next_free=np.empty(room, np.int64),
            keys=np.empty((table.keys.shape[1] - self.rules.ranking.first_key, room)),
            below=np.empty(len(table.to), np.int64),
        )
        return _groups(room, columns)


def bytes_per_chain(rules: Rules, own_points: bool, group_sort: Sort, chain_sort: Sort) -> int:
    """How a workspace grows with its size."""
    size = 0
    if own_points or rules.clocks.binned != GOES_ON:
        size += 2 * _CHAIN_ROWS * _REAL.itemsize + 2 * _INDEX.itemsize
    if rules.clocks.sorted:
        size += group_sort.bytes_per_key
    if chain_sort.order:
        size += chain_sort.bytes_per_key + rules.ranking.components * _REAL.itemsize + _INDEX.itemsize
    return size


def _groups(room: int, columns: int) -> Groups:
    return Groups(state=np.empty(room, np.int64), size=np.empty(room, np.int64), mass=np.empty((room, columns)))

from collections.abc import Iterator
from functools import cached_property
from operator import sub
from typing import Any

from pydantic import PositiveFloat, PositiveInt

from ..base import JumpChain

Failed = tuple[int, ...]


class HRMS(JumpChain):
    """The time to failure of a highly reliable Markovian system.

    Each type has `redundancy` components, and the system is down when fewer than `needed` of some type work.
    Every failed component is under repair at once. Each parameter but `types` is one value, or one for each type
    (Glynn, Nakayama and Tuffin 2020, section 6.1). The state counts the failed components of each type.
    """

    types: PositiveInt = 3
    redundancy: PositiveInt | tuple[PositiveInt, ...] = 5
    needed: PositiveInt | tuple[PositiveInt, ...] = 2
    failure_rate: PositiveFloat | tuple[PositiveFloat, ...] = 0.01
    repair_rate: PositiveFloat | tuple[PositiveFloat, ...] = 1.0

    def check(self) -> None:
        for name in ("redundancy", "needed", "failure_rate", "repair_rate"):
            if len(self._by_type(getattr(self, name))) != self.types:
                raise ValueError(f"{name} must be one value, or a list of types = {self.types} values.")
        if min(self._spares) < 0:
            raise ValueError("needed must not exceed redundancy, or the system is down from the start.")

    def _by_type(self, value: Any) -> tuple[Any, ...]:
        return value if isinstance(value, tuple) else (value,) * self.types

    @cached_property
    def _spares(self) -> Failed:
        return tuple(map(sub, self._by_type(self.redundancy), self._by_type(self.needed)))

    @cached_property
    def _components(self) -> list[tuple[int, float, float]]:
        return list(zip(*map(self._by_type, (self.redundancy, self.failure_rate, self.repair_rate)), strict=True))

    def start(self) -> Failed:
        return (0,) * self.types

    def jumps(self, failed: Failed) -> Iterator[tuple[Failed, float]]:
        for kind, (count, failure_rate, repair_rate) in enumerate(self._components):
            before, down, after = failed[:kind], failed[kind], failed[kind + 1 :]
            yield (*before, down + 1, *after), (count - down) * failure_rate
            if down:
                yield (*before, down - 1, *after), down * repair_rate

    def target(self, failed: Failed) -> bool:
        return max(map(sub, failed, self._spares)) > 0

    def score(self, failed: Failed) -> float:
        """Rises by one as the weakest type nears failure, and a little with every other failure."""
        total = sum(failed)
        return max(map(sub, failed, self._spares)) + total / (total + 10.0)

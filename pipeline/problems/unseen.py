"""The error that jumps too rare to have been seen could make, as a cell's facts hold it."""

import numpy as np
from pydantic import BaseModel

from ..space.increments import SAMPLE_SIZES

_REPLICATIONS = 4.0 ** np.arange(7)


class Unseen(BaseModel):
    """The sum of the largest increments that the chains of 1, 4, 16, … replications could meet, over those of one."""

    sums: tuple[float, ...] = ()

    @classmethod
    def of(cls, by_sample_size: np.ndarray, chains: int) -> "Unseen":
        """From a row of `RareJumps.unseen`."""
        sums = np.interp(chains * _REPLICATIONS, SAMPLE_SIZES, by_sample_size) / chains
        return cls(sums=tuple(float(f"{value:.2g}") for value in sums))

    @classmethod
    def constant(cls, total: float) -> "Unseen":
        """The same sum however many replications there are."""
        return cls(sums=(float(f"{total:.2g}"),) * len(_REPLICATIONS))

    def error(self, replications: int) -> float:
        """How far those increments would move the mean of so many replications."""
        return float(np.interp(replications, _REPLICATIONS, self.sums)) / replications if self.sums else 0.0

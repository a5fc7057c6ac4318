"""The kernels that a recurrence can be compiled into."""

from typing import NamedTuple

from ...models.base import Recurrence, output_names


class Variant(NamedTuple):
    """What a kernel puts out for each chain, and what it heeds.

    Attributes
    ----------
    scores
        Whether it heeds `target` and `returned`, and puts out the score in place of the costs.
    stops
        Whether it heeds `stop` and the horizon. If not, no method may depend on j.
    timed
        Whether the step's time follows.
    biased
        Whether it moves by `biased_step`. The logarithm of the likelihood ratio then follows the time.
    scored
        Whether the score follows the costs and the time.
    """

    scores: bool = False
    stops: bool = True
    timed: bool = False
    biased: bool = False
    scored: bool = False

    def time_row(self, model: Recurrence) -> int:
        return 1 if self.scores else len(output_names(model))

    def rows(self, model: Recurrence) -> int:
        return self.time_row(model) + self.timed + self.biased + self.scored


COSTS = Variant()

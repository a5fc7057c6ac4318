"""The events of a chain whose jumps are the rows of a sparse matrix."""

import numpy as np
from scipy import sparse

from ..base import JumpChain
from ..formulas.events import DoesNotCompile, Event
from ..formulas.formula import less, lookup, select, variable
from ..formulas.ranges import Range
from ..tracing.reading import TranslatedChain

_LONGEST_ROW = 256


class MatrixChain(TranslatedChain):
    """A chain on the states 0, 1, … whose event k is the jump at place k of the state's row.

    The model's other methods are translated as usual.
    """

    def __init__(self, model: JumpChain, rates: sparse.csr_array) -> None:
        super().__init__(model)
        self._rates = rates

    def _ranges(self) -> list[Range]:
        return [Range(0.0, len(self._rates.indptr) - 2.0, is_integer=True)]

    def _translated_events(self, method: str) -> tuple[Event, ...]:
        if method != "jumps":
            return super()._translated_events(method)
        lengths = np.diff(self._rates.indptr)
        if lengths.max() > _LONGEST_ROW:
            raise DoesNotCompile(
                f"{type(self._model).__name__}.jumps does not compile: a state has {lengths.max():,} jumps, "
                f"and the limit is {_LONGEST_ROW}."
            )
        first, length = lookup(self._rates.indptr, variable(0)), lookup(lengths, variable(0))
        rates, successors = (column.astype(float).tobytes() for column in (self._rates.data, self._rates.indices))
        events = []
        for place in range(lengths.max()):
            rate = lookup(rates, first + place)
            if place >= lengths.min():
                rate = select(less(place, length), rate, 0)
            events.append(Event(rate, {0: lookup(successors, first + place)}))
        return tuple(events)

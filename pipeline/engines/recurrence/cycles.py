"""A recurrence's cycles, and its whole paths to the target."""

from dataclasses import replace

import numpy as np

from ....models.base import Recurrence, declares, start_of
from ....models.reaching import cycling
from ...compiler import kernel_source
from ...compiler.variant import CYCLES
from ...guides.window import Window
from ..cycle_sums import cycle_sums
from ..method import Method
from ..protocol import THIRD_MOMENT, CycleSums, Purpose
from ..refusals import start_error
from ..walkers import GOING, ON_TARGET, Course, with_status
from .runs import NOWHERE, Runs
from .walkers import RecurrenceWalkers

_TIME, _LOG_RATIO = 1, 2
"""Among a chain's totals, which begin with its scores."""
_SCALE_K, _SCALE_STEPS = 6, 8


class CycleRuns:
    """Runs chains until they return or hit. `clock` says whether time is continuous, and gives the unit of its bins."""

    def __init__(self, model: Recurrence, method: Method, purpose: Purpose) -> None:
        self._method, self._purpose = method, purpose
        self.runs = Runs(model, method, CYCLES._replace(biased=purpose.measure == "model"))
        if self.runs.shape.start_uniforms or model.target(start_of(model)):
            raise start_error(model)
        self._start = np.ravel(start_of(model)).astype(float)
        self.clock = (True, _usual_time(model, method)) if declares(model, "step_time") else (False, 1.0)
        if purpose.importance:
            self._walkers = RecurrenceWalkers(cycling(model), method, Course(purpose.importance))

    def cycles(self, key: np.uint64) -> CycleSums:
        if self._purpose.importance:
            weights, lengths, work = self._hits_by_importance(key)
            hit = np.ones(len(weights), bool)
        else:
            restarts = self._purpose.kind == "direct"
            _, totals, status, work = self.runs.recorded(
                key, home=self._start if restarts else NOWHERE, restarts=restarts
            )
            lengths, hit = totals[_TIME], status & kernel_source.ON_TARGET > 0
            weights = np.exp(totals[_LOG_RATIO]) if len(totals) > _LOG_RATIO else np.ones(len(hit))
        moments = weights * lengths ** np.arange(THIRD_MOMENT + 1)[:, None]
        _, unit = self.clock
        return cycle_sums(self._purpose, moments, hit, lengths / unit, work)

    def _hits_by_importance(self, key: np.uint64) -> tuple[np.ndarray, np.ndarray, int]:
        """The weights and times of the chains that reach the target, when they are copied and dropped on the way."""
        walkers, rows, importance = self._walkers, self._walkers.rows, self._purpose.importance
        assert importance is not None
        window, settings = Window(self._method.chains, rows.weight, rows.log, key), [np.inf, *importance.settings(0)]
        walkers.begin(key, window.room)
        going, hits, reached = walkers.initial(self._method.chains), [], 0.0
        while going.size:
            chains = walkers.advance(going, settings, window.stride)
            hits.append(with_status(chains, rows.status, ON_TARGET))
            reached += hits[-1][rows.weight].sum()
            going = window.applied(with_status(chains, rows.status, GOING), reached)
        found = np.hstack(hits)
        return found[rows.weight], found[rows.total], walkers.work


def _usual_time(model: Recurrence, method: Method) -> float:
    """A power of 2 near the time of the first steps."""
    runs = Runs(model, replace(method, point_set="mc", k=_SCALE_K, sort="key"), CYCLES)
    first = runs.recorded(np.uint64(0), steps=_SCALE_STEPS)
    return float(2.0 ** np.round(np.log2(first.totals[_TIME].sum() / first.work or 1.0)))

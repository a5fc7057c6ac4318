"""One stage of multilevel splitting: chains run until they return, or reach the next level of the score."""

from dataclasses import replace

import numpy as np

from ...models.query import Query
from ..engines import engine_for, stepper_for
from ..engines.method import Method
from ..engines.population import AT_LEVEL, BELOW_FLOOR, ON_TARGET, SCORE, Until
from ..engines.refusals import check_fixed_start
from ..engines.stepper import Record, Steering
from ..engines.sums import Stage, StageEnd, StageRuns
from .resampling import systematic_copies


def stage_runs(query: Query, method: Method, steering: Steering) -> StageRuns:
    return (engine_for(query, method).stages or _SteppedStages)(query, method, steering)


class _SteppedStages:
    """The chains below each floor wait for the rest, and then go through the roulette together."""

    def __init__(self, query: Query, method: Method, steering: Steering) -> None:
        check_fixed_start(query)
        self.method, record = method, Record(cumulants=1, weights=True)
        self._stepper = stepper_for(query, method, replace(steering, has_levels=True), record)
        self.engine, self.bytes_per_chain = self._stepper.engine, self._stepper.bytes_per_chain

    def stage(self, states: np.ndarray | None, copies: np.ndarray, seed: np.uint64, stage_end: StageEnd) -> Stage:
        stepper, rows, rng, size = self._stepper, self._stepper.rows, np.random.default_rng(seed), int(copies.sum())
        stepper.begin(seed, size)
        going = stepper.initial(size) if states is None else stepper.fresh(np.repeat(states, copies, axis=0).T)
        (time_row,), time, survivors = rows.cumulants, 0.0, []
        for floor, weight in zip([*stage_end.floors, -np.inf], [*stage_end.weights, np.inf], strict=True):
            chains = stepper.advance(going, Until(level=stage_end.level, floor=floor))
            time += (chains[rows.weight] * chains[time_row]).sum()
            survivors.append(chains[:, np.isin(chains[rows.status], (AT_LEVEL, ON_TARGET))])
            if not (going := rows.with_status(chains, BELOW_FLOOR)).size:
                break
            going = going[:, _in_order(going[: rows.width])]
            weights = going[rows.weight]
            going = going.repeat(systematic_copies(weights, weights.sum() / weight, rng.random()), axis=1)
            going[rows.weight], going[time_row] = weight, 0.0
        found = np.hstack(survivors)
        scores = stepper.features(found)[SCORE]
        order = _in_order(np.vstack([scores, found[: rows.width]]))
        found = found[:, order]
        on_target = found[rows.status] == ON_TARGET
        return Stage(found[: rows.width].T, found[rows.weight], scores[order], on_target, time, stepper.work)


def _in_order(keys: np.ndarray) -> np.ndarray:
    return np.lexsort(keys[::-1])

"""Cycles, whole paths to the target, and splitting stages on the compiled engine."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ....models.base import JumpChain, start_of
from ....models.events.formulas import Formula, any_of, at_most, constant, less, select, substituted
from ....models.events.formulas import variable as row
from ....models.events.reading import events_of
from ....models.graph import components, initial_states, outcomes
from ....models.reaching import cycling
from ...compiler.routine import Evaluator
from ...guides.importance.function import Importance
from ...guides.measures import check_biased_jumps
from ...guides.resampling import clone
from ...guides.tilts import cycle_tilt
from ...guides.window import DEFENCE, Window
from ..cycle_sums import cycle_sums
from ..method import Method
from ..protocol import NO_GOAL, CycleSums, Goal, Purpose, Stage
from ..refusals import start_error, stuck_error
from .faults import text_of
from .jumps import any_nan
from .moves import Move, Tilt, by_jump, by_other_events, drawn_stay
from .on_the_way import OnTheWay
from .ordering import model_keys, rising, sample_of, sorts_by_keys, tie_breakers
from .rows import (
    AT_LEVEL,
    ENDED,
    FAULT,
    FLOOR,
    GOING,
    LEVEL,
    ON_TARGET,
    OWN_SETTINGS,
    PARKED,
    STUCK,
    Rows,
    with_status,
)
from .swarm import Program, Swarm

_CUMULANTS = 3


@lru_cache(maxsize=32)
def _program(model: JumpChain, method: Method, purpose: Purpose) -> Program:
    chain = events_of(model)
    (target,), (returned,), score = chain.formulas("target"), chain.formulas("returned"), chain.formulas("score")[0]
    staged, clocked = purpose.kind == "stages", purpose.binned != "none"
    keys = model_keys(model, method)
    first_key = keys[0]
    keys += tie_breakers(chain.width)
    keys = keys if sorts_by_keys(method) else []
    sorts_clocks = clocked and bool(keys)
    classical, sums = method.family.classical, 1 if staged else _CUMULANTS
    rows = Rows.of(chain.width, True, clocked, classical, sums + bool(purpose.importance), len(keys) + sorts_clocks)
    assert rows.weight is not None
    logs = {}
    if purpose.importance:  # The last of the sums is then the logarithm of the importance.
        of_state, log_now = OnTheWay(cycling(model)), row(rows.sums[-1])
        logs[rows.sums[-1]] = log = purpose.importance.formula(of_state.measures, log_now, OWN_SETTINGS)
        events = rising(chain.events(), first_key, sample_of(model))
        move = by_jump(events, model.continuous, Tilt(of_state.factors(events, log, log_now), DEFENCE), returned)
    else:
        move = _move(model, purpose, first_key, returned)

    hits, returns, new_score = substituted([target, returned, score], move.state)
    state = move.state
    if purpose.kind == "direct":
        start = components(model, start_of(model))
        restarts = select(hits, 0.0, returns)
        state = {index: select(restarts, value, state.get(index, row(index))) for index, value in enumerate(start)}
    new_keys = substituted(keys, state)
    passing, waiting = (_passing(new_score), _passing(score)) if staged else (constant(GOING),) * 2
    unless_hit = passing if purpose.kind == "direct" else select(returns, ENDED, passing)
    faulty = any_of(move.faulty, any_nan([hits, returns, *new_keys[:1], *[new_score][:staged]]))

    weight = row(rows.weight)
    step = state | {rows.weight: weight * move.ratio}
    added = [weight * move.duration] if staged else _cumulants(move.duration, model.continuous)
    step |= {sums: row(sums) + more for sums, more in zip(rows.sums, added, strict=False)}
    step |= {place: substituted([log], state)[0] for place, log in logs.items()}
    step[rows.status] = select(faulty, FAULT, select(move.jumps, select(hits, ON_TARGET, unless_hit), STUCK))
    if rows.clock is not None:
        step[rows.clock] = row(rows.clock) + drawn_stay(move.duration, model.continuous)
        keys, new_keys = ([*keys, row(rows.clock)], [*new_keys, step[rows.clock]]) if sorts_clocks else ([], [])
    step |= dict(zip(rows.keys, new_keys, strict=True))
    look = logs | dict(zip(rows.keys, keys, strict=True)) | {rows.status: select(target, ON_TARGET, waiting)}
    return Program.of(rows, step, look, uniforms=2 if clocked else 1)


def _move(model: JumpChain, purpose: Purpose, key: Formula, returned: Formula) -> Move:
    chain, states = events_of(model), sample_of(model)
    events = rising(chain.events(), key, states)
    if purpose.measure == "model":
        check_biased_jumps(model)
        return by_other_events(events, rising(chain.events("biased_jumps"), key, states), model.continuous, returned)
    factors = cycle_tilt(model, events, purpose.measure, purpose.guided)
    return by_jump(events, model.continuous, Tilt(factors) if factors else None, keeps_loops=returned)


def _passing(score: Formula) -> Formula:
    return select(at_most(LEVEL, score), AT_LEVEL, select(less(score, FLOOR), PARKED, GOING))


def _cumulants(mean: Formula, continuous: bool) -> list[Formula]:
    """Of a stay that is exponential, or in discrete time geometric."""
    if continuous:
        return [mean, mean * mean, 2.0 * mean * mean * mean]
    return [mean, mean * (mean - 1.0), mean * (mean - 1.0) * (2.0 * mean - 1.0)]


class CycleRuns:
    """Runs chains until they return or reach a goal."""

    def __init__(self, model: JumpChain, method: Method, purpose: Purpose) -> None:
        self._model, self._method, self._purpose = model, method, purpose
        start, *others = initial_states(model)
        if others or model.target(start):
            raise start_error(model)
        self._start = np.array([components(model, start)], dtype=float)
        leaving = sum(outcomes(model, start).values())
        if not leaving:
            raise stuck_error(model, text_of(model, self._start[0]))
        self.clock_scale = 1.0 / leaving if model.continuous else 1.0
        self.swarm = Swarm(model, _program(model, method, purpose), method, None, method.max_steps)
        self._rows = self.swarm.program.rows
        self._scores_of = Evaluator(events_of(model).formulas("score")[:1], self._rows.width)

    def cycles(self, key: np.uint64) -> CycleSums:
        rows, purpose, swarm = self._rows, self._purpose, self.swarm
        if purpose.importance:
            chains = self._hits_by_importance(purpose.importance, key)
        else:
            swarm.begin(key, self._method.chains)
            chains = self._run(swarm.initial(self._method.chains), NO_GOAL.level, -np.inf)
        weights, hit = chains[rows.weight], chains[rows.status] == ON_TARGET
        mean, variance, third = chains[rows.sums.start :][:_CUMULANTS]
        moments = weights * [np.ones_like(mean), mean, variance + mean**2, third + mean * (3.0 * variance + mean**2)]
        lengths = None if rows.clock is None else chains[rows.clock] / self.clock_scale
        return cycle_sums(purpose, moments, hit, lengths, swarm.work)

    def stage(self, states: np.ndarray | None, copies: np.ndarray, key: np.uint64, goal: Goal) -> Stage:
        """The chains below each floor wait for the rest, and then go through the roulette together."""
        rows, swarm, rng = self._rows, self.swarm, np.random.default_rng(key)
        swarm.begin(key, int(copies.sum()))
        going = swarm.fresh(np.repeat(self._start if states is None else states, copies, axis=0).T)
        time, survivors = 0.0, []
        for floor, weight in zip([*goal.floors, -np.inf], [*goal.weights, np.inf], strict=True):
            chains = self._run(going, goal.level, floor)
            time += chains[rows.sums.start].sum()
            survivors.append(chains[:, np.isin(chains[rows.status], (AT_LEVEL, ON_TARGET))])
            going = with_status(chains, rows.status, PARKED)
            if not going.size:
                break
            going = going[:, _in_order(going[: rows.width])]
            going = going.repeat(clone(going[rows.weight], going[rows.weight].sum() / weight, rng.random()), axis=1)
            going[rows.weight], going[rows.sums.start] = weight, 0.0
        found = np.hstack(survivors)
        (scores,) = self._scores_of(found)
        order = _in_order(np.vstack([scores, found[: rows.width]]))
        found = found[:, order]
        on_target = found[rows.status] == ON_TARGET
        return Stage(found[: rows.width].T, found[rows.weight], scores[order], on_target, time, swarm.work)

    def _hits_by_importance(self, importance: Importance, key: np.uint64) -> np.ndarray:
        """The chains that reach the target, when they are copied and dropped on the way."""
        rows, size = self._rows, self._method.chains
        assert rows.weight is not None
        window = Window(size, rows.weight, rows.sums[-1], key)
        self.swarm.begin(key, window.room)
        going, hits, reached = self.swarm.initial(size), [], 0.0
        while going.size:
            chains = self._run(going, NO_GOAL.level, -np.inf, window.stride, importance.settings(0))
            hits.append(with_status(chains, rows.status, ON_TARGET))
            reached += hits[-1][rows.weight].sum()
            going = window.applied(with_status(chains, rows.status, GOING), reached)
        return np.hstack(hits)

    def _run(
        self, chains: np.ndarray, level: float, floor: float, steps: int | None = None, more: Sequence[float] = ()
    ) -> np.ndarray:
        settings = np.append(np.zeros(OWN_SETTINGS), more)
        settings[[LEVEL.value, FLOOR.value]] = level, floor
        chains = self.swarm.run(chains, settings, steps)
        if (stuck := chains[self._rows.status] == STUCK).any():
            raise stuck_error(self._model, text_of(self._model, chains[: self._rows.width, stuck.argmax()]))
        return chains


def _in_order(keys: np.ndarray) -> np.ndarray:
    return np.lexsort(keys[::-1])

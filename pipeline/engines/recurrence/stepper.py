"""A recurrence's stepper. The model's kernel moves the chains, and formulas in what it puts out keep the books."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ....models.base import Recurrence, declares, output_names, start_of
from ....models.formulas.evaluation import evaluated
from ....models.formulas.formula import ZERO, Formula, any_of, apply, at_most, equal, is_at, select, total, variable
from ....models.query import Query
from ...compiler import kernel_source
from ...compiler.kernel_source import DRAW_START, FAULTS, STOPPED
from ...compiler.program import Program, build
from ...compiler.routine import Routine
from ...compiler.variant import Variant
from ..draws import Draws
from ..loop import STEP
from ..looping import LoopStepper, Recurring, Routines
from ..method import Method
from ..population import ABSENT, CENSORED, ENDED, FAULT, GOING, ON_TARGET, OWN_SETTINGS, UNTIL
from ..stepper import SMALL_STEP, Record, Steering, Successor, rows_for
from .faults import Tracer, fault_error, traced_step

_SUCCESSORS = 4
_SMALL_STATE, _SLOWNESS_OF_PYTHON = 4, 256.0


class _Books:
    """A step's formulas. What the kernel puts out, and then its flags, are the variables −1, −2, …"""

    def __init__(self, query: Query, variant: Variant, width: int) -> None:
        assert isinstance(query.model, Recurrence)
        *self.out, self._flags = (variable(-1 - row) for row in range(variant.rows(query.model) + 1))
        first_further = variant.time_row(query.model)
        self.costs, self.further = self.out[:first_further], self.out[first_further:]
        state = list(map(variable, range(width)))
        self.score = self.out[0] if variant.scores else self.out[-1] if variant.scored else total(state)
        self.features = [ZERO, self.score, *state]
        self.hits = self.flag(kernel_source.ON_TARGET)
        self.ends = is_at(query.regeneration_state) if query.regeneration_state else self.flag(STOPPED)
        if query.rare_output is not None:
            self.hits = apply("unequal", self.costs[query.rare_output], 0.0)
        self.status = select(self.hits, ON_TARGET, select(self.ends, ENDED, GOING))

    def flag(self, bits: int) -> Formula:
        return apply("unequal", apply("bit_and", self._flags, bits), 0.0)


@lru_cache(maxsize=32)
def _routines(query: Query, method: Method, steering: Steering, record: Record) -> Routines:
    variant, program = _variant(query, steering), _program(query, method, steering)
    shape, width = program.shape, len(program.shape.is_integer)
    books = _Books(query, variant, width)
    has_costs = record.costs or query.rare_output is not None
    rows = rows_for(query, method, steering, record, width, len(books.costs) if has_costs else 0)

    added = dict(zip(rows.costs, books.costs, strict=False)) | {rows.clock: 1.0}
    for row in (*rows.cumulants[:1], rows.drawn_time):  # A step's time is known exactly, so it has no other cumulant.
        if row != ABSENT:
            added[row] = books.further[0]
    step = {row: variable(row) + more for row, more in added.items()}
    if variant.biased:
        step[rows.weight] = variable(rows.weight) * apply("exp", books.further[1])
    if steering.importance:
        old = variable(rows.log_importance)
        step[rows.log_importance] = steering.importance.formula(books.features, old, OWN_SETTINGS)
    status = books.status
    if query.restarts:
        for index, part in enumerate(np.ravel(start_of(query.model))):
            step[index] = select(equal(status, ENDED), float(part), variable(index))
        status = select(books.hits, ON_TARGET, GOING)
    status = select(status, status, select(at_most(UNTIL, step[rows.clock]), CENSORED, GOING))
    is_faulty = any_of(books.flag(FAULTS), *(apply("unequal", value, value) for value in books.out))
    step[rows.status] = select(is_faulty, FAULT, status)

    by_score = method.sort == "key" and query.has_target and _goes_by_score(query, steering, record)
    rows = rows.with_own(by_score + shape.keys)  # The kernel writes its keys to the last rows.
    if method.sort == "key" and steering.importance:
        keys = range(rows.log_importance, rows.log_importance + 1)
    elif by_score:
        keys, step[rows.own[0]] = rows.own[:1], books.score
    elif shape.keys:
        keys = rows.own
    else:  # For the distribution of a total cost, the first total so far follows the state, and breaks its ties.
        keys = range(width + (record.costs and record.draws_times))

    # Only a step can tell whether a chain has stopped, since that may depend on j. So a look keeps such a status.
    before = variable(rows.status)
    waiting = select(at_most(UNTIL, variable(rows.clock)), CENSORED, GOING)
    look = {rows.status: select(any_of(equal(before, GOING), equal(before, CENSORED)), waiting, before)}
    return Routines(rows, Routine(step), Routine(look), keys, shape.most_uniforms, inputs=len(books.out) + 1)


def _goes_by_score(query: Query, steering: Steering, record: Record) -> bool:
    """Where only a hit counts, the score stands in for a key that the model lacks."""
    return not (steering.importance or record.cumulants or declares(query.model, "key"))


def _variant(query: Query, steering: Steering) -> Variant:
    is_excursion = query.rare_output is not None
    return Variant(
        scores=query.has_target and not is_excursion,
        stops=query.heeds_stop,
        timed=not query.heeds_stop,
        biased=steering.measure == "model",
        scored=is_excursion and declares(query.model, "score"),
    )


def _program(query: Query, method: Method, steering: Steering) -> Program:
    return build(query.model, method.key_method(query.model), _variant(query, steering), method.python)


class RecurrenceStepper(LoopStepper):
    """It has no tilt but the model's own, no control and no levels. The chains of one call have the same clock."""

    engine = "recurrence stepper"

    def __init__(self, query: Query, method: Method, steering: Steering, record: Record) -> None:
        assert isinstance(query.model, Recurrence)
        self._model, self._program = query.model, _program(query, method, steering)
        sort, draws = method.ordering_of_chains(), self._program.shape.most_draws
        super().__init__(query, method, steering, _routines(query, method, steering, record), sort, draws)
        method.check_counting(obstacle="only a jump chain has runs of equal states to count")
        self._books = _Books(query, _variant(query, steering), self.rows.width)
        slowness = _SLOWNESS_OF_PYTHON if method.python else max(self.rows.width / _SMALL_STATE, 1.0)
        self.operations_a_step = slowness * SMALL_STEP

    def fresh(self, states: np.ndarray) -> np.ndarray:
        chains = super().fresh(states)
        if self.rows.own:
            self._at_step_0(chains)
        return chains

    def initial(self, size: int) -> np.ndarray:
        rows, query = self.rows, self.query
        if query.regeneration_state:
            return self.fresh(np.reshape(query.regeneration_state, (-1, 1)).repeat(size, axis=1))
        chains = super().fresh(np.zeros((rows.width, size)))
        if self._program.shape.start_uniforms:
            draws = Draws(self.method, self._seed, self._room, self._routines.uniforms, self._draws)
            variables = self._at_step_0(chains, draws(np.arange(size)))
            self._counters[STEP] = draws.count
        else:
            chains[: rows.width] = np.reshape(start_of(self._model), (-1, 1))
            variables = self._at_step_0(chains)
        (chains[rows.status],) = evaluated([self._books.status], variables)
        if query.heeds_stop and rows.costs:
            chains[rows.costs] = evaluated(self._books.costs, variables)
        return chains

    def _at_step_0(self, chains: np.ndarray, start_uniforms: np.ndarray | None = None) -> np.ndarray:
        """Give the chains their keys and, with those uniforms, their states. Returns as `_called` does."""
        variables = self._called(chains, start_uniforms, 0 if start_uniforms is None else DRAW_START)
        if len(self.rows.own) > self._program.shape.keys:
            (chains[self.rows.own[0]],) = evaluated([self._books.score], variables)
        return variables

    def _called(self, chains: np.ndarray, uniforms: np.ndarray | None, j: int) -> np.ndarray:
        """Take step j in place, and return the variables of the books' formulas."""
        size = chains.shape[1]
        out, flags = np.empty((len(self._books.out), size)), np.empty(size, np.uint8)
        uniforms = np.zeros((self._routines.uniforms, size)) if uniforms is None else uniforms
        traced_step(self._model, self._program, chains, uniforms, out, flags, 0, size, j, np.inf)
        return np.vstack([chains[: self.rows.width], flags, out[::-1]])

    def _stepped(self, chains: np.ndarray, settings: np.ndarray, last: int) -> np.ndarray:
        """Compiled code tells only that something went wrong. So the steps are taken again, to trace it."""
        rows, counters, program = self.rows, self._counters, self._program
        chains, before = chains.copy(), counters.copy()
        offset = int(chains[rows.clock].max(initial=0.0)) + 1 - int(counters[STEP])

        def trace(j: int) -> None:
            counters[:] = before
            self._loop(chains, settings, last, Recurring(Tracer(self._model, program, j), program.values, offset))

        try:
            moved = self._loop(chains, settings, last, Recurring(program.kernel, program.values, offset))
        except Exception:
            if not self.method.python:  # A debugger wants the exception as it was raised.
                trace(int(counters[STEP]) + offset)
            raise
        if (faulty := moved[rows.status] == FAULT).any():
            trace(j := int(moved[rows.clock, faulty].min()))
            raise fault_error(self._model, kernel_source.NOT_A_NUMBER, f"at step {j}")
        return moved

    def features(self, chains: np.ndarray) -> np.ndarray:
        return evaluated(self._books.features, self._called(super().fresh(chains[: self.rows.width]), None, 0))

    def successors(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Successor]:
        books, size = self._books, states.shape[1]
        clocks = clocks if self.query.heeds_stop else np.zeros(size)  # Then no step depends on j.
        for _ in range(_SUCCESSORS):
            found = np.empty((1 + len(books.features), size))
            for clock in np.unique(clocks):
                now = clocks == clock
                uniforms = rng.uniform(2.0**-53, 1.0, (self._routines.uniforms, now.sum()))
                variables = self._called(super().fresh(states[:, now]), uniforms, int(clock) + 1)
                found[:, now] = evaluated([books.status, *books.features], variables)
            yield Successor(np.full(size, 1.0 / _SUCCESSORS), found[1:], found[0])

    def state_costs(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nothing = np.zeros((len(output_names(self._model)), chains.shape[1]))
        return nothing, nothing

"""One method of a jump chain as formulas, by partial evaluation of its source.

The method is run once, on a state whose components are variables. Whatever does not depend on them is worked out by
Python, and the rest becomes formulas. `paths` has how one run covers both sides of a test.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..base import JumpChain, output_names
from ..formulas.evaluation import evaluated
from ..formulas.events import MOST_EVENTS, DoesNotCompile, Event
from ..formulas.facts import Facts
from ..formulas.formula import (
    NAN,
    ZERO,
    Formula,
    all_of,
    any_of,
    condition,
    constant,
    in_order,
    negation,
    select,
    variable,
)
from ..formulas.ranges import FALSE, Range
from ..samples import state_like
from .arithmetic import number
from .calls import call
from .indexing import entries_of
from .iteration import for_each, items_of
from .operators import truth
from .paths import Failed, Jump, Paths
from .syntax import place
from .values import Alternatives, Listed, Mapped, Refusal, Vector, described, is_number

MOST_FORMULAS = 50_000

CONDITIONS = ("target", "stop", "returned")
COSTS = ("cost", "final_cost")

_POLYNOMIAL = ("constant", "variable", "add", "subtract", "multiply")


class Jumps(NamedTuple):
    """The events of a method, and by index the ranges of the new values that they give to the variables."""

    events: tuple[Event, ...]
    reached: dict[int, Range]


def translated_jumps(model: JumpChain, method: str, ranges: Sequence[Range]) -> Jumps:
    """The events of `jumps` or `biased_jumps`, for the states whose components lie in these ranges."""
    paths = Paths(ranges, call)
    state = state_like(model, [variable(index) for index in range(len(ranges))])
    _run(model, method, paths, lambda: _collect(paths, paths.call(getattr(model, method), state), state))
    events: list[Event] = []
    reached: dict[int, Range] = {}
    for jump in paths.jumps:
        facts = jump.facts.assuming(condition(jump.rate))
        if facts is None:
            continue
        updates = {index: new for index, new in enumerate(jump.following) if not _stays(facts, index, new)}
        events.append(Event(_guarded_rate(jump), updates))
        for index, new in updates.items():
            values = facts.range(new)
            reached[index] = values.joined(reached.get(index, values))
    failing = _failing(paths)
    if failing is not ZERO:
        events.append(Event(select(failing, NAN, 0), {}))
    _check_size(model, method, [formula for event in events for formula in (event.rate, *event.updates.values())])
    return Jumps(tuple(events), reached)


def translated_formulas(model: JumpChain, method: str, ranges: Sequence[Range]) -> tuple[Formula, ...]:
    """The numbers that any other method of the state gives."""
    paths = Paths(ranges, call)
    state = state_like(model, [variable(index) for index in range(len(ranges))])
    size = len(output_names(model)) if method in COSTS else 1

    def numbers() -> tuple[Formula, ...]:
        value = paths.call(getattr(model, method), state)
        if method in CONDITIONS:
            return (truth(paths, value),)
        if method in COSTS:
            return _costs(paths, value, size)
        return tuple(number(paths, part) for part in (value if isinstance(value, tuple) else (value,)))

    parts = _run(model, method, paths, numbers)
    if isinstance(parts, Alternatives):
        raise refused(model, method, "the length of its result depends on the state")
    failing = _failing(paths)
    formulas = (NAN,) * size if parts is None else tuple(select(failing, NAN, part) for part in parts)
    _check_size(model, method, formulas)
    return formulas


def failing_places(model: JumpChain, method: str, ranges: Sequence[Range], state: Sequence[float] | None) -> list[str]:
    """The files and lines at which a method's formulas fail in a state. Without one, all those at which they may."""
    paths = Paths(ranges, call)
    variables = state_like(model, [variable(index) for index in range(len(ranges))])

    def run() -> None:
        result = paths.call(getattr(model, method), variables)
        if method.endswith("jumps"):
            _collect(paths, result, variables)

    with suppress(DoesNotCompile):
        _run(model, method, paths, run)
    failures = paths.failures
    if state is not None:
        failures = list(compress(failures, evaluated([failure.condition for failure in failures], state)))[:1]
    return list(dict.fromkeys(failure.place for failure in failures if failure.place))


def _failing(paths: Paths) -> Formula:
    return any_of(*dict.fromkeys(failure.condition for failure in paths.failures))


def refused(model: JumpChain, method: str, reason: str, where: str | None = None) -> DoesNotCompile:
    """The error for a method. Without a place, it points at the method's first line."""
    code = getattr(getattr(model, method), "__code__", None)
    if where is None and code is not None:
        where = place(code.co_filename, code.co_firstlineno)
    located = f" ({where})" if where else ""
    return DoesNotCompile(f"{type(model).__name__}.{method} does not compile{located}: {reason}.")


def _run(model: JumpChain, method: str, paths: Paths, action: Callable[[], Any]) -> Any:
    """The action's result, or None if it fails in every state."""
    try:
        return paths.in_cases(action)
    except Failed:
        paths.jumps.clear()
        return None
    except Refusal as refusal:
        raise refused(model, method, str(refusal), refusal.place) from None
    except RecursionError:
        raise refused(model, method, "its calls or cases are nested too deeply") from None
    except Exception as error:  # Python can hold more than the translation foresees, and the model still runs as it is.
        raise refused(model, method, f"its translation raised {type(error).__name__}: {error}") from error


def _collect(paths: Paths, jumps: Any, state: Any) -> None:
    if isinstance(jumps, Mapped | dict):
        jumps = Listed(entries_of(paths, jumps), paths.branches)
    for_each(paths, () if jumps is None else jumps, partial(_note_jump, paths, state))


def _note_jump(paths: Paths, state: Any, jump: Any) -> None:
    pair = items_of(paths, jump)
    if len(pair) != 2:
        paths.fail()
    following, rate = paths.resolved(pair[0]), number(paths, pair[1])
    if rate is ZERO:
        return
    if not (isinstance(following, tuple) if isinstance(state, tuple) else is_number(following)):
        raise Refusal(f"a next state is {described(following)}, and not shaped like the initial state")
    parts = following if isinstance(following, tuple) else (following,)
    if isinstance(state, tuple) and len(parts) != len(state):
        # Slices give this at the index −1, which a chain may never reach although the ranges allow it.
        paths.fail_if(condition(rate))
        return
    paths.jumps.append(Jump(paths.facts, rate, tuple(number(paths, part) for part in parts)))
    if len(paths.jumps) > MOST_EVENTS:
        raise Refusal(f"it has more than {MOST_EVENTS:,} events")


def _stays(facts: Facts, index: int, new: Formula) -> bool:
    """Whether a variable keeps its value."""
    before, after = facts.range(variable(index)), facts.range(new)
    return new is variable(index) or (before.is_point and after.is_point and before.low == after.low)


def _guarded_rate(jump: Jump) -> Formula:
    """The rate where the jump is given, and 0 elsewhere. A test is left out if the rate is 0 wherever it fails."""
    tests = jump.facts.tests
    if _is_finite(jump.rate):
        start = jump.facts.at_start()
        missed = {test: start.assuming(negation(test)) for test in tests}
        tests = [test for test, facts in missed.items() if facts and facts.range(jump.rate)[:2] != FALSE[:2]]
    guard = constant(1)
    for test in tests:
        guard = all_of(guard, test)
    return select(guard, jump.rate, 0)


def _is_finite(rate: Formula) -> bool:
    """Whether a rate is a polynomial, and so a number also in the states that its tests keep out."""
    for formula in in_order([rate]):
        is_scaling = formula.operation == "divide" and formula.operands[1].is_constant
        if not (is_scaling or formula.operation in _POLYNOMIAL):
            return False
        if formula.is_constant and not math.isfinite(formula.value):
            return False
    return True


def _costs(paths: Paths, value: Any, size: int) -> tuple[Formula, ...]:
    if isinstance(value, tuple | list | Listed | Vector | np.ndarray):
        parts = items_of(paths, value)
        if len(parts) != size:
            paths.fail()
        return tuple(number(paths, part) for part in parts)
    if size == 1:
        return (number(paths, value),)
    paths.fail_if(condition(number(paths, value)))  # Only a bare 0 stands for every output.
    return (ZERO,) * size


def _check_size(model: JumpChain, method: str, formulas: Sequence[Formula]) -> None:
    if len(in_order(formulas)) > MOST_FORMULAS:
        raise refused(model, method, f"it has more than {MOST_FORMULAS:,} operations")

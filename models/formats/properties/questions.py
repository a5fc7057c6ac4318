"""A property of a system, as the chain whose answer to one of the problems is the property's value."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ...formulas.evaluation import evaluated
from ...formulas.formula import (
    NAN,
    ONE,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    at_most,
    constant,
    equal,
    negation,
    select,
    total,
    variable,
)
from ...uniformization import MOST_STEPS
from ..formula_chain import FormulaChain
from ..language.expressions import Expression
from ..language.operators import Value
from ..language.scope import Scope
from ..system import Branch, Fault, ModelFile, Reward, System, Transition, Variable
from .reachability import stopped_in_closed_classes, why_infinite
from .starts import initial_condition, start_of
from .syntax import Earned, LongRun, Next, Property, UntilPath, Window


class Threshold(NamedTuple):
    """A bound such as `< 1e-6`, with its number worked out."""

    relation: str
    value: float


class Question(NamedTuple):
    """`warnings` cast doubt on the answer. `remarks` only say how the model was understood."""

    chain: FormulaChain
    threshold: Threshold | None
    is_probability: bool
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]
    why_infinite: str = ""


def problem_of(asked: Property, file: ModelFile) -> str:
    """The name of the problem that answers it, whatever the constants are."""
    measure, continuous = asked.measure, file.continuous
    if file.depends_on_time:
        _check_ends_in_time(asked)
        return "mean"
    if isinstance(measure, LongRun) or (isinstance(measure, Earned) and measure.how == "S"):
        return "steady-state"
    if isinstance(measure, Earned) or (isinstance(measure, UntilPath) and continuous and measure.window.is_instant):
        return "mean"
    return "reach"


def _check_ends_in_time(asked: Property) -> None:
    """A model that depends on the time has only expected costs up to a horizon."""
    measure = asked.measure
    if isinstance(measure, Earned) and measure.how in ("C", "I"):
        return
    if isinstance(measure, UntilPath) and measure.window.high and (measure.window.is_instant or not measure.window.low):
        return
    raise asked.place.error("this model depends on the time, so a property must have a bound <=t or =t, and no other.")


def question_of(asked: Property, file: ModelFile, scope: Scope) -> Question:
    """Raises `ModelError` if the property does not fit the model."""
    system = file.system(scope)
    scope.add_label("init", initial_condition(system))
    scope.add_label("deadlock", _is_stuck(system.transitions))
    start, warnings = start_of(system, scope, asked.states)
    chain = FormulaChain.of(system, start, asked.place)
    measure = asked.measure
    is_probability = not isinstance(measure, Earned)
    question = Question(chain, _threshold(asked, scope, is_probability), is_probability, warnings, system.remarks)
    if isinstance(measure, Earned) and measure.how == "F" and measure.argument is not None:
        goal, reward = _condition(scope, measure.argument), _reward(measure, asked, system, scope)
        chain = replace(chain, methods={"stop": (goal.or_nan,), "cost": (reward.in_all,)})
        return question._replace(chain=_never_stuck(chain, goal.formula), why_infinite=why_infinite(chain))
    if isinstance(measure, Earned):
        chain = _earned(chain, measure, _reward(measure, asked, system, scope), scope)
    elif isinstance(measure, LongRun):
        chain = replace(chain, methods={"cost": (_condition(scope, measure.condition).or_nan,)})
    elif isinstance(measure, Next):
        chain = _next(chain, _condition(scope, measure.goal))
    else:
        chain = _until(chain, measure, scope)
    if file.depends_on_time:
        chain = replace(chain, methods={name: system.in_time(own, asked.place) for name, own in chain.methods.items()})
        chain = _as_costs(chain) if "target" in chain.methods else chain
    elif isinstance(measure, UntilPath) and chain.horizon is None:
        chain = stopped_in_closed_classes(chain)
    return question._replace(chain=chain)


def _is_stuck(transitions: Iterable[Transition]) -> Formula:
    return equal(total(own.rate for own in transitions), 0.0)


def _threshold(asked: Property, scope: Scope, is_probability: bool) -> Threshold | None:
    if asked.bound is None:
        return None
    value = scope.number(asked.bound.threshold, "double", "a bound")
    if is_probability and not 0.0 <= value <= 1.0:
        raise asked.bound.threshold.place.error(f"the bound {value:g} on a probability must lie between 0 and 1.")
    return Threshold(asked.bound.relation, value)


def _condition(scope: Scope, expression: Expression) -> Value:
    return scope.value(expression, "bool", "this part of the property")


def _time(scope: Scope, expression: Expression, continuous: bool) -> float:
    time = scope.number(expression, "double", "a time bound")
    if not 0.0 <= time < math.inf:
        raise expression.place.error(f"the time {time:g} must be finite, and 0 or more.")
    if not continuous and (not time.is_integer() or time > MOST_STEPS):
        raise expression.place.error(f"a DTMC's time must be a whole number of steps up to {MOST_STEPS:,}: {time:g}.")
    return time


def _at_start(chain: FormulaChain, formula: Formula) -> float:
    return float(evaluated([formula], chain.start)[0])


def _aiming(chain: FormulaChain, target: Formula, stop: Formula, fails: Formula) -> FormulaChain:
    return replace(chain, methods={"target": (select(fails, NAN, target),), "stop": (stop,)})


def _counting(chain: FormulaChain, most: float) -> tuple[FormulaChain, Formula]:
    """The chain with one more variable, which counts its jumps up to `most`; and whether it has got that far.

    A jump that changes nothing counts too, and a deadlock gets one.
    """
    index = chain.width
    counted = {index: apply("minimum", variable(index) + 1.0, most)}
    transitions = [Transition((*own.factors, (Branch(ONE, ONE, counted),))) for own in chain.transitions]
    transitions.append(Transition.of(Branch(_is_stuck(chain.transitions), ONE, counted)))
    variables, start = (*chain.variables, Variable("")), (*chain.start, 0.0)
    counting = replace(chain, variables=variables, start=start, transitions=tuple(transitions))
    return counting, at_most(most, variable(index))


def _next(chain: FormulaChain, goal: Value) -> FormulaChain:
    chain, has_jumped = _counting(chain, 1.0)
    return _aiming(chain, all_of(has_jumped, goal.formula), has_jumped, all_of(has_jumped, goal.fails))


def _times(window: Window, scope: Scope, continuous: bool) -> tuple[float, float]:
    """The first and the last time that count. Only in discrete time does an open end move."""
    low = 0.0 if window.low is None else _time(scope, window.low, continuous)
    high = math.inf if window.high is None else _time(scope, window.high, continuous)
    if window.low is not None and low > high:
        raise window.low.place.error(f"the interval [{low:g},{high:g}] is empty. Put the earlier time first.")
    if window.is_open and not continuous:
        return (low, high - 1.0) if window.low is None else (low + 1.0, high)
    return low, high


def _until(chain: FormulaChain, path: UntilPath, scope: Scope) -> FormulaChain:
    hold, goal = _condition(scope, path.hold), _condition(scope, path.goal)
    window, fails = path.window, any_of(hold.fails, goal.fails)
    low, high = _times(window, scope, chain.continuous)
    stop = negation(hold.formula)
    if chain.continuous and window.is_instant:
        # No jump falls on the very instant, so what held until then holds at it too.
        met = all_of(goal.formula, hold.formula if low else ONE)
        final = select(fails, NAN, negation(met) if path.complement else met)
        return replace(chain, methods={"stop": (stop,), "final_cost": (final,)}, horizon=high)

    chain = replace(chain, complement=path.complement)
    leaves_out_0 = low > 0.0 or (window.is_open and window.low is not None)
    is_empty = high < 0.0 or (chain.continuous and window.is_open and high == 0.0)
    if is_empty or (leaves_out_0 and _at_start(chain, stop)):
        return _aiming(chain, ZERO, ONE, fails)
    if low == 0.0:
        return replace(_aiming(chain, goal.formula, stop, fails), horizon=_horizon(high))
    if chain.continuous:
        first_phase = replace(chain, methods={"stop": (select(hold.fails, NAN, stop),)}, horizon=low)
        return replace(_aiming(chain, goal.formula, stop, fails), horizon=_horizon(high - low), first_phase=first_phase)
    chain, is_late = _counting(chain, low)
    return replace(_aiming(chain, all_of(is_late, goal.formula), stop, fails), horizon=_horizon(high))


def _as_costs(chain: FormulaChain) -> FormulaChain:
    """The probability of a target, as the mean of a final cost."""
    (target,), (stop,) = chain.methods["target"], chain.methods["stop"]
    methods = {"stop": (any_of(target, stop),), "final_cost": (1.0 - target if chain.complement else target,)}
    return replace(chain, methods=methods, complement=False)


def _horizon(time: float) -> float | None:
    return None if time == math.inf else time


def _reward(earned: Earned, asked: Property, system: System, scope: Scope) -> Reward:
    if earned.is_time:
        return Reward(ONE)
    if (structure := earned.structure) is None:
        return system.reward(None, asked.place)
    if structure.operator == "label":
        return system.reward(structure.value, structure.place)
    return system.reward(int(scope.number(structure, "int", "the number of a reward structure")), structure.place)


def _earned(chain: FormulaChain, earned: Earned, reward: Reward, scope: Scope) -> FormulaChain:
    rate = reward.in_all
    if earned.argument is None:
        return replace(chain, methods={"cost": (rate,)})
    time = _time(scope, earned.argument, chain.continuous)
    if earned.how == "I":
        return replace(chain, methods={"final_cost": (reward.of_state,)}, horizon=time)
    if chain.continuous:
        return replace(chain, methods={"cost": (rate,)}, horizon=time)
    # A reward is earned at the steps 0 to t − 1, and a cost is paid from step 1 on.
    first = constant(_at_start(chain, rate) if time else 0.0)
    return replace(chain, methods={"cost": (rate,), "final_cost": (first,)}, horizon=max(time - 1.0, 0.0))


def _never_stuck(chain: FormulaChain, goal: Formula) -> FormulaChain:
    """The problem "mean" ends a path in an absorbing state. Here that makes the answer infinite, and so is a fault."""
    if _at_start(chain, goal):
        return chain
    is_stuck = negation(any_of(goal, *(transition.moves for transition in chain.transitions)))
    message = "the answer is infinite, since the chain can come to an absorbing state that is not the goal."
    return replace(chain, faults=(*chain.faults, Fault(is_stuck, chain.place, message)))

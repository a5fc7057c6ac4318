"""A short run of a recurrence in plain Python, to learn its shapes and catch mistakes at the user's own line."""

import inspect
import math
import random
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base import Recurrence, declares, output_names, start_of
from ...models.errors import ModelError, describe
from ...models.uniformization import horizon_in_steps
from ..errors import SimulationError
from .variant import Variant
from .watching import NO_ARRAYS, Arrays, Watched

LARGEST_INTEGER = 2**53
"""States are held as reals, which have every integer up to this."""

_PATHS, _FEW_PATHS, _STEPS = 24, 2, 20
_NUMBERS = (float, int, Real, np.bool_)
"""The first two only save time."""
_LATER = (1, 1000)
_LARGE_RATIO, _ERRORS = 10.0, 5.0


@dataclass(frozen=True)
class Shape:
    """The form of a recurrence's values.

    Attributes
    ----------
    is_integer
        For each component of the state, whether it is an integer.
    start_uniforms
        How many uniforms the initial state takes; 0 for a fixed one.
    keys
        The length of the sort key; 0 if the state is its own key.
    """

    scalar: bool
    is_integer: tuple[bool, ...]
    uniforms: int
    start_uniforms: int
    keys: int
    horizon: int | None
    arrays: Arrays = NO_ARRAYS

    @property
    def most_uniforms(self) -> int:
        """The dimension of a point, which serves the initial state too."""
        return max(self.uniforms, self.start_uniforms)

    @property
    def most_draws(self) -> int | None:
        """The points that a path takes, if the horizon bounds them."""
        return None if self.horizon is None else self.horizon + bool(self.start_uniforms)


class _Uniforms(tuple[float, ...]):
    """Uniforms that explain an index past their end."""

    def __getitem__(self, index: Any) -> Any:
        try:
            return super().__getitem__(index)
        except IndexError:
            raise ModelError(
                f"The model uses u[{index}], but declares only {len(self)} uniform(s). "
                f"Set uniforms_per_step = {index + 1} (or uniforms_at_start, for start)."
            ) from None


def observe(model: Recurrence, key: str, variant: Variant, is_familiar: bool = False) -> Shape:
    """Run a few paths. Mistakes in the declaration become `ModelError`; the model's own exceptions pass.

    If the model's class `is_familiar` from other parameters, it stops as soon as more paths could not change the shape.
    """
    try:
        watched: Any = Watched(model)
        shape = _observe(watched, key, variant, is_familiar)
        arrays = watched.arrays()
        if arrays.state:  # An array has one type, and is too long to be its own key.
            shape = replace(shape, is_integer=(all(shape.is_integer),) * len(shape.is_integer), keys=shape.keys or 1)
        return replace(shape, arrays=arrays)
    except (ModelError, TypeError, NameError, AttributeError, IndexError) as error:
        hint = ". u is a tuple: take one uniform, as in u[0]." if "_Uniforms" in str(error) else ""
        raise ModelError(f"{type(model).__name__}: {describe(error).replace('_Uniforms', 'tuple')}{hint}") from None
    except ValueError as error:
        if "values to unpack" not in str(error):
            raise
        hint = "Check uniforms_per_step and the length of the state."
        raise ModelError(f"{type(model).__name__}: {describe(error)}. {hint}") from None


def _observe(model: Recurrence, key: str, variant: Variant, is_familiar: bool) -> Shape:
    source, splitting, stops = random.Random(0), variant.scores, variant.stops
    ratios: list[float] = []

    def draw(count: Any) -> _Uniforms:
        if not isinstance(count, int) or count < 1:
            raise ModelError(f"The number of uniforms must be a whole number, 1 or more, not {count!r}.")
        return _Uniforms(source.uniform(0.001, 0.999) for _ in range(count))

    random_start = callable(model.start) and bool(inspect.signature(model.start).parameters)
    horizon = None if model.horizon is None or not stops else horizon_in_steps(model.horizon)
    outputs, states, keys, form = len(output_names(model)), [], [], None
    for path in range(_PATHS):
        if path == _FEW_PATHS and is_familiar and not (variant.biased or any(_integer_parts(states))):
            break
        state = start_of(model, draw(model.uniforms_at_start)) if random_start else start_of(model)
        form = state
        states.append(_numbers(model.start, state))
        if any(isinstance(part, Integral) and abs(int(part)) > LARGEST_INTEGER for part in states[-1]):
            raise ModelError(f"The initial state {state!r} has a whole number above 2^53. Split it, or use a float.")
        for j in range(min(_STEPS, _STEPS if horizon is None else horizon) + 1):
            if j:
                u = draw(model.uniforms_per_step)
                if not splitting and declares(model, "step_cost"):
                    _numbers(model.step_cost, model.step_cost(state, u, j), outputs, "one for each of outputs")
                before, state = state, _stepped(model, state, u, j)
                states.append(_numbers(model.step, state, len(states[0]), "like the initial state"))
                if isinstance(state, tuple) != isinstance(form, tuple):
                    raise ModelError(f"{_place(model.step)} returns {state!r}, unlike the initial state {form!r}.")
                if not all(map(math.isfinite, states[-1])):
                    break
                _check_repeatable(model, before, u, j, state)
                if variant.timed and declares(model, "step_time"):
                    _numbers(model.step_time, model.step_time(before, u, j), 1, "the time")
                if variant.biased:
                    ratios.append(_ratio_of(model, before, u, j))
                if not stops:
                    _check_timeless(model, before, u, j, variant)
            method = getattr(model, key)
            keys.append(_numbers(method, method(state, j), len(keys[0]) if keys else None, "at every step"))
            if splitting:
                _numbers(model.score, model.score(state), 1, "the score")
            elif declares(model, "cost"):
                _numbers(model.cost, model.cost(state, j), outputs, "one for each of outputs")
            ended = splitting and (model.target(state) or (j and model.returned(state)))
            if ended or (stops and model.stop(state, j)):
                break
    _check_ratios(model, ratios)
    return Shape(
        scalar=not isinstance(form, tuple),
        is_integer=_integer_parts(states),
        uniforms=model.uniforms_per_step,
        start_uniforms=model.uniforms_at_start if random_start else 0,
        keys=len(keys[0]) if declares(model, key) else 0,
        horizon=horizon,
    )


def _integer_parts(states: list[tuple[Any, ...]]) -> tuple[bool, ...]:
    return tuple(all(isinstance(x, Integral | np.bool_) for x in column) for column in zip(*states, strict=True))


def _stepped(model: Recurrence, state: Any, u: _Uniforms, j: int) -> Any:
    try:
        return model.step(state, u, j)
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, ModelError) or "values to unpack" in str(error):
            raise
        raise SimulationError(f"{describe(error)}, at step {j} from the state {state!r}.") from None


def _check_repeatable(model: Recurrence, before: Any, u: _Uniforms, j: int, after: Any) -> None:
    if model.step(before, u, j) != after:
        raise ModelError(f"{_place(model.step)} draws random numbers of its own. Take them all from u.")


def _check_timeless(model: Recurrence, state: Any, u: _Uniforms, j: int, variant: Variant) -> None:
    names = ["step", "step_time"] if variant.scores else ["step", "step_time", "step_cost", "cost"]
    who = "splitting restarts, as do cycles" if variant.scores else "a steady state does not have"
    for name in filter(partial(declares, model), names):
        method, arguments = getattr(model, name), (state,) if name == "cost" else (state, u)
        now = method(*arguments, j)
        if now == now and any(method(*arguments, j + later) != now for later in _LATER):
            raise ModelError(f"{_place(method)} depends on j, which {who}. Keep the time in the state.")


def _ratio_of(model: Recurrence, state: Any, u: _Uniforms, j: int) -> float:
    found: Any = model.biased_step(state, u, j)
    match found:
        case (_, Real(), Real() as ratio):
            return float(ratio)
    raise ModelError(f"{_place(model.biased_step)} returns {found!r}, and not (next_state, time, likelihood_ratio).")


def _check_ratios(model: Recurrence, ratios: list[float]) -> None:
    """A likelihood ratio has a mean of 1 at most."""
    bounded = np.minimum(ratios, _LARGE_RATIO)
    if len(ratios) > _PATHS and bounded.mean() > 1.001 + _ERRORS * bounded.std() / math.sqrt(len(ratios)):
        raise ModelError(
            f"The likelihood ratios of {_place(model.biased_step)} average {np.mean(ratios):.3g}, and not 1. Give the "
            "density under the model's own law over that under the biased one."
        )


def _numbers(method: Any, value: Any, size: int | None = None, reason: str = "") -> tuple[Any, ...]:
    parts = value if isinstance(value, tuple) else (value,)
    if not parts or not all(isinstance(part, _NUMBERS) for part in parts):
        raise ModelError(f"{_place(method)} returns {value!r}. It must return a number, a tuple or a NumPy array.")
    if size not in (None, len(parts)):
        raise ModelError(f"{_place(method)} returns {len(parts)} number(s), but must return {size}: {reason}.")
    return parts


def _place(method: Any) -> str:
    code = getattr(inspect.unwrap(method), "__code__", None)
    return f"{code.co_name} ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else "start"

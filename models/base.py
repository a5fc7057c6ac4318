"""The two ways to declare a chain."""

import difflib
import inspect
import typing
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pydantic

from .code import attributes_used
from .errors import ModelError, suggest

_STRICT = pydantic.ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)

_LATER_METHODS = ("step_time", "biased_step")
"""A model may have used such a name before it was ours. It is ours only for a method that takes a step's arguments."""


class Model:
    """What recurrences and jump chains share. Subclass `Recurrence` or `JumpChain`, not this.

    Each class attribute with a type annotation is a parameter. A state is a number or a tuple of numbers, or in
    a recurrence a NumPy array.

    Attributes
    ----------
    start
        The initial state, or a method ``start(self)`` that returns it. For a random one, a recurrence has
        ``start(self, u)``, and a jump chain gives a dict from states to probabilities.
    outputs
        The names of the values that the cost methods return.
    horizon
        The number of steps after which every chain stops; for a chain in continuous time, the time.
    score_range
        The scores ``(low, high)`` over which equidistant splitting levels are spread.
    """

    start: Any = None
    outputs: Any = ("cost",)
    horizon: Any = None
    score_range: Any = None

    def __init__(self, **parameters: Any) -> None:
        kind, adapters = type(self), parameter_types(type(self))
        for name in parameters.keys() - adapters.keys():
            hint = suggest(name, adapters)
            if isinstance(getattr(kind, name, None), int | float):
                hint = f"Give it a type to make it one, as in '{name}: float = {getattr(kind, name)}'."
            raise ModelError(f"{kind.__name__} has no parameter '{name}'. {hint}")
        for name, adapter in adapters.items():
            if name not in parameters and not hasattr(kind, name):
                raise ModelError(f"{kind.__name__} needs a value for its parameter '{name}'.")
            value = parameters[name] if name in parameters else getattr(kind, name)
            setattr(self, name, _validated(kind, name, adapter, value))
        _check_method_names(kind)
        if self.start is None:
            raise ModelError(f"{kind.__name__} needs an initial state, as in 'start = 0' or a method start(self).")
        try:
            self.check()
        except ValueError as error:
            raise ModelError(f"{kind.__name__}: {error}") from None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in parameter_values(self).items())})"

    def check(self) -> None:
        """Raise `ValueError` if the parameters do not fit together."""

    def exact(self) -> Mapping[str, float]:
        """Known answers, by output name, and with ``long_run_`` before it for a steady state.

        ``"probability"``, ``"mean_time"`` and ``"reach"`` name those about the target.
        """
        return {}

    def target(self, state: Any, /) -> bool:
        """Whether the state lies in the rare set."""
        return False

    def score(self, state: Any, /) -> float:
        """The importance function: larger for states nearer the target. By default, the state's sum."""
        if isinstance(state, np.ndarray):
            return state.sum()
        return sum(state) if isinstance(state, tuple) else state


class Recurrence(Model):
    """A chain X_j = step(X_{j-1}, U_j, j), whose methods are compiled with numba.

    Its expected total cost is E[Σ_{j=0..τ} cost(X_j, j) + Σ_{j=1..τ} step_cost(X_{j-1}, U_j, j)], where τ is the
    `horizon` or the first step at which `stop` holds (L'Ecuyer, Lécot and Tuffin 2008, equations 1 and 2).
    A method ``key_NAME`` is a further sort key, chosen with ``sort = "NAME"``.

    Attributes
    ----------
    uniforms_per_step
        The length of `u` in `step`.
    uniforms_at_start
        The length of `u` in ``start(self, u)``, for a random initial state.
    """

    uniforms_per_step: Any = 1
    uniforms_at_start: Any = 1

    def step(self, state: Any, u: tuple[float, ...], j: int, /) -> Any:
        """The state after step j = 1, 2, …, from the state before it and a tuple of uniforms in (0, 1)."""
        raise ModelError(f"{type(self).__name__} needs a method step(self, state, u, j) that returns the next state.")

    def cost(self, state: Any, j: int, /) -> Any:
        """The cost of being in the state after step j = 0, 1, …: one number for each output."""
        return 0.0

    def step_cost(self, state: Any, u: tuple[float, ...], j: int, /) -> Any:
        """The cost that arises during step j, from the arguments that `step` gets."""
        return 0.0

    def step_time(self, state: Any, u: tuple[float, ...], j: int, /) -> float:
        """How long step j takes, from the arguments that `step` gets. Hitting times and steady states go by it."""
        return 1.0

    def biased_step(self, state: Any, u: tuple[float, ...], j: int, /) -> tuple[Any, float, float]:
        """A step under importance sampling: the next state, the time that it takes, and its likelihood ratio.

        The ratio is the density of what was drawn under the model's own distribution, over that under the distribution
        that drew it.
        """
        return self.step(state, u, j), self.step_time(state, u, j), 1.0

    def stop(self, state: Any, j: int, /) -> bool:
        """Whether the chain stops in this state after step j."""
        return False

    def returned(self, state: Any, /) -> bool:
        """Whether an attempt to reach the target has failed in this state."""
        return False

    def key(self, state: Any, j: int, /) -> Any:
        """The sort key: a number, or a tuple whose later entries break ties.

        By default, the state; of an array, its score.
        """
        return state


class JumpChain(Model):
    """A chain on discrete states, declared by its jumps. Its methods are plain Python, which may be compiled.

    Its expected total cost is that of `cost` over time plus `final_cost` at τ, which is the `horizon` or the first
    time at which `stop` holds. Without a horizon, an absorbing state also ends the costs. In discrete time, `cost` is
    paid at steps 1 to τ if there is a horizon, and else at steps 0 to τ − 1, those before the chain stops.
    A method ``key_NAME`` is a further sort key, chosen with ``sort = "NAME"``.

    Attributes
    ----------
    continuous
        Whether `jumps` gives rates in continuous time, or else probabilities for one step.
    max_rate
        A bound on the total rate out of any state, for uniformization. Left out, it is searched for or not needed.
    """

    continuous: Any = True
    max_rate: Any = None

    def jumps(self, state: Any, /) -> Iterable[tuple[Any, float]]:
        """Yield ``(next_state, rate)``, or ``(next_state, probability)``, in any order."""
        raise ModelError(f"{type(self).__name__} needs a method jumps(self, state) that yields (next_state, rate).")

    def biased_jumps(self, state: Any, /) -> Iterable[tuple[Any, float]]:
        """The jumps under importance sampling. Only the ratios between their rates matter."""
        return self.jumps(state)

    def cost(self, state: Any, /) -> Any:
        """The cost for each step or unit of time in the state: one number for each output."""
        return 0.0

    def final_cost(self, state: Any, /) -> Any:
        """The cost of ending in the state: one number for each output."""
        return 0.0

    def stop(self, state: Any, /) -> bool:
        """Whether costs end in this state."""
        return False

    def returned(self, state: Any, /) -> bool:
        """Whether a cycle ends in this state, and the chain starts afresh. By default, in the initial state."""
        return state == start_of(self)

    def key(self, state: Any, /) -> Any:
        """The sort key: a number, or a tuple whose later entries break ties. By default, the score."""
        return self.score(state)


def declares(model: Model, method: str) -> bool:
    """Whether the model has its own version of an optional method."""
    base = Recurrence if isinstance(model, Recurrence) else JumpChain
    own = getattr(model.__class__, method, None)
    if method in _LATER_METHODS and not (base is Recurrence and _takes_a_step(own)):
        return False
    return own is not getattr(base, method, None)


def _takes_a_step(member: Any) -> bool:
    arguments = "self", "state", "u", "j"
    return inspect.isfunction(member) and member.__code__.co_argcount == len(arguments)


def start_of(model: Model, *u: tuple[float, ...]) -> Any:
    """What `start` gives, whether it is a method or a plain value."""
    start = model.start
    return start(*u) if callable(start) else start


def has_random_start(model: Model) -> bool:
    """Whether a recurrence's `start` takes uniforms."""
    return callable(model.start) and bool(inspect.signature(model.start).parameters)


def output_names(model: Model) -> tuple[str, ...]:
    """The model's outputs, also where a single name was written without a tuple."""
    return (model.outputs,) if isinstance(model.outputs, str) else tuple(model.outputs)


def has_costs(model: Model) -> bool:
    """Whether the model has anything to add up."""
    return bool(model.outputs) and any(declares(model, name) for name in ("cost", "step_cost", "final_cost"))


def key_methods(model: Model) -> dict[str, str]:
    """The names that `sort` may take for this model's keys, and the method behind each."""
    named = {name[4:].replace("_", "-").lower(): name for name in dir(type(model)) if name.startswith("key_")}
    return {"key": "key", **named}


def parameter_values(model: Model) -> dict[str, Any]:
    """The model's parameters by name."""
    return {name: getattr(model, name) for name in parameter_types(type(model))}


@cache
def parameter_types(kind: type) -> dict[str, pydantic.TypeAdapter[Any]]:
    """A validator for each parameter of a model class."""
    ours = (Model, Recurrence, JumpChain)
    declared = {name for base in kind.__mro__ if base not in ours for name in inspect.get_annotations(base)}
    try:
        hints = typing.get_type_hints(kind, include_extras=True)
        return {
            name: pydantic.TypeAdapter(hint, config=_STRICT)
            for name, hint in hints.items()
            if name in declared
            and ClassVar not in (hint, typing.get_origin(hint))
            and not name.startswith("_")
            and not inspect.isdatadescriptor(getattr(kind, name, None))
        }
    except (NameError, TypeError) as error:
        raise ModelError(f"The parameter types of {kind.__name__} cannot be read: {error}") from None


@cache
def _check_method_names(kind: type) -> None:
    """Refuse a method that nothing calls and that looks meant to be one of ours."""
    base, other = (Recurrence, JumpChain) if issubclass(kind, Recurrence) else (JumpChain, Recurrence)
    members = {name: inspect.getattr_static(kind, name) for name in dir(kind) if not name.startswith("_")}
    functions = [getattr(member, "fget", getattr(member, "func", member)) for member in members.values()]
    used = {name for function in filter(inspect.isfunction, functions) for name in attributes_used(function)}
    unwritten = [name for name in dir(base) if name in members and members[name] is getattr(base, name)]
    unwritten = [name for name in unwritten if name not in _LATER_METHODS]
    for name, member in members.items():
        if inspect.isfunction(member) and not (hasattr(base, name) or name in used or name.startswith("key_")):
            if hasattr(other, name) and name not in _LATER_METHODS:
                raise ModelError(f"{kind.__name__}.{name} would be ignored: only a {other.__name__} has it.")
            for meant in difflib.get_close_matches(name, unwritten, n=1, cutoff=0.72):
                raise ModelError(f"Nothing calls {kind.__name__}.{name}. Name it '{meant}', or else '_{name}'.")


def _validated(kind: type, name: str, adapter: pydantic.TypeAdapter[Any], given: Any) -> Any:
    try:
        value = adapter.validate_python(given)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] in ("tuple_type", "list_type") and not isinstance(given, list):
            return _validated(kind, name, adapter, [given])
        if problem["type"] == "literal_error" and isinstance(given, str):
            spelled = given.strip().lower().replace("_", "-")
            if spelled != given:
                return _validated(kind, name, adapter, spelled)
        hint = " To sweep over several values, put the list under [grid]." if isinstance(given, list) else ""
        raise ModelError(f"{kind.__name__}: {name} = {given!r} is not valid. {problem['msg']}.{hint}") from None
    if isinstance(given, bool) and not isinstance(value, bool):
        raise ModelError(f"{kind.__name__}: {name} = {given!r} is not valid. Give a number.")
    return value

"""A stand-in for a model in its trial run, which shows arrays as tuples and notes where it met them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.base import Recurrence
from ...models.errors import ModelError

_CONDITIONS = ("stop", "target", "returned")


@dataclass(frozen=True)
class Arrays:
    """Where a recurrence has arrays.

    Attributes
    ----------
    state
        The dimensions of the state; empty if it is a number or a tuple.
    booleans
        Whether that array holds booleans.
    results
        The methods that gave an array or a list.
    """

    state: tuple[int, ...] = ()
    booleans: bool = False
    results: frozenset[str] = frozenset()


NO_ARRAYS = Arrays()


class Watched:
    """Has the model's attributes. Its methods take and give tuples, where the model's have arrays."""

    def __init__(self, model: Recurrence) -> None:
        self._model = model
        self._dimensions: tuple[int, ...] = ()
        self._booleans = True
        self._results: set[str] = set()

    @property
    def __class__(self) -> type:  # pyright: ignore[reportIncompatibleMethodOverride]
        return type(self._model)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._model, name)
        if inspect.isroutine(member):
            vars(self)[name] = functools.wraps(member)(lambda *arguments: self._call(name, member, arguments))
            return vars(self)[name]
        return self._shown(name, member) if name == "start" else member

    def arrays(self) -> Arrays:
        """What it has met so far."""
        return Arrays(self._dimensions, bool(self._dimensions) and self._booleans, frozenset(self._results))

    def _call(self, name: str, method: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if name == "start" or not self._dimensions:
            return self._shown(name, method(*arguments))
        state = np.reshape(arguments[0], self._dimensions)
        try:
            result = method(state.copy(), *_with_arrays(arguments[1:]))
        except IndexError as error:
            if name == "step" and str(error).endswith(f"size {len(arguments[1])}"):
                error.args = (f"{error}. If that array is u, raise uniforms_per_step",)
            raise
        if name == "step" and state.dtype.kind == "i" and np.asarray(result).dtype.kind == "i":
            _check_nothing_cut_off(method, state, arguments[1:], result)
        return self._shown(name, result)

    def _shown(self, name: str, value: Any) -> Any:
        if name == "start" and isinstance(value, np.ndarray):
            self._dimensions = value.shape
        if name in ("start", "step") and self._dimensions:
            self._booleans &= np.asarray(value).dtype == bool
        if name in _CONDITIONS or not isinstance(value, np.ndarray if name == "start" else np.ndarray | list):
            return value
        self._results.add(name)
        return tuple(np.ravel(value).tolist()) if np.ndim(value) else np.asarray(value).item()


def _with_arrays(arguments: tuple[Any, ...]) -> list[Any]:
    return [np.array(list(argument)) if isinstance(argument, tuple) else argument for argument in arguments]


def _check_nothing_cut_off(step: Callable[..., Any], state: np.ndarray, others: tuple[Any, ...], result: Any) -> None:
    """NumPy drops the fraction of what is stored in an array of integers, without a word."""
    try:
        from_reals = np.asarray(step(state.astype(float), *_with_arrays(others)))
    except Exception:  # It needs integers, as for an index.
        return
    if from_reals.shape == np.shape(result) and (from_reals != np.floor(from_reals)).any():
        raise ModelError("step stores a fraction in an array of integers. Start from floats, as in np.zeros(n).")

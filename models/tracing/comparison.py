"""Holding a translation against the Python that it came from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..base import JumpChain, output_names
from ..formulas.evaluation import evaluated
from ..formulas.events import Event
from ..formulas.formula import Formula
from ..formulas.ranges import point
from ..graph import State, components
from .translation import CONDITIONS, COSTS, failing_places, refused

_TOLERANCE = 1e-9
_CANCELLATION = 1e-14
"""How far rounding may move a number that is the difference of larger ones, as a share of the largest beside it."""

_Rates = dict[tuple[str, ...], float]


def compare_events(model: JumpChain, method: str, events: Sequence[Event], states: Sequence[State]) -> None:
    """Raise `DoesNotCompile` unless the events give the method's jumps in these states, and fail where it does."""
    rows = _rows(model, states)
    rates = evaluated([event.rate for event in events], rows.T)
    new_values = iter(evaluated([value for event in events for value in event.updates.values()], rows.T))
    updates = [{index: next(new_values) for index in event.updates} for event in events]
    for column, state in enumerate(states):
        jumps = []
        for event in np.flatnonzero(rates[:, column]):
            following = rows[column].copy()
            for index, values in updates[event].items():
                following[index] = values[column]
            jumps.append((following, rates[event, column]))
        if not _same_rates(_merged(jumps, rows.shape[1]), _jumps_in_python(model, method, state)):
            raise _mismatch(model, method, state)


def compare_formulas(model: JumpChain, method: str, formulas: Sequence[Formula], states: Sequence[State]) -> None:
    """Raise `DoesNotCompile` unless the formulas give the method's numbers in these states, and NaN where it fails."""
    values = evaluated(formulas, _rows(model, states).T)
    for state, ours in zip(states, values.T, strict=True):
        theirs = _numbers_in_python(model, method, state)
        if theirs is None or np.isnan(theirs).any():
            agree = np.isnan(ours).any() or not formulas
        else:
            agree = len(ours) == len(theirs) and _are_close(ours, theirs)
        if not agree:
            raise _mismatch(model, method, state)


def _rows(model: JumpChain, states: Sequence[State]) -> np.ndarray:
    return np.array([components(model, state) for state in states], dtype=float)


def _mismatch(model: JumpChain, method: str, state: State) -> Exception:
    parts = components(model, state)
    places = failing_places(model, method, [point(float(part)) for part in parts], parts)
    return refused(model, method, f"its formulas and its Python disagree in state {state!r}", next(iter(places), None))


def _merged(jumps: Iterable[tuple[Any, float]], width: int) -> _Rates | None:
    """The total rate to each next state, or None if a rate or the length of a state is not valid."""
    merged: _Rates = defaultdict(float)
    for following, rate in jumps:
        if not 0.0 <= rate < math.inf or (rate > 0.0 and np.size(following) != width):
            return None
        if rate > 0.0:
            merged[tuple(map(_digits, np.atleast_1d(np.asarray(following, dtype=float))))] += float(rate)
    return merged


def _digits(part: float) -> str:
    """A component of a state: an integer in full, and any other without the digits that rounding moves."""
    return str(int(part)) if part.is_integer() else f"{part:.12g}"


def _jumps_in_python(model: JumpChain, method: str, state: State) -> _Rates | None:
    try:
        with np.errstate(all="ignore"):
            jumps = getattr(model, method)(state) or ()
            return _merged(jumps.items() if isinstance(jumps, dict) else jumps, np.size(state))
    except Exception:  # The model's own code may raise anything.
        return None


def _numbers_in_python(model: JumpChain, method: str, state: State) -> np.ndarray | None:
    try:
        with np.errstate(all="ignore"):
            value = getattr(model, method)(state)
        if method in CONDITIONS:
            return np.array([float(bool(value))])
        if method not in COSTS:
            return np.array(components(model, value), dtype=float)
        size = len(output_names(model))
        parts = value if isinstance(value, tuple | list | np.ndarray) else [value] * (size if value == 0 else 1)
        return np.array([float(part) for part in parts]) if len(parts) == size else None
    except Exception:  # The model's own code may raise anything.
        return None


def _same_rates(ours: _Rates | None, theirs: _Rates | None) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    states = list(ours | theirs)
    return _are_close(*(np.array([rates.get(state, 0.0) for state in states]) for rates in (ours, theirs)))


def _are_close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    largest = np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0)
    return bool(np.allclose(ours, theirs, rtol=_TOLERANCE, atol=_CANCELLATION * largest))

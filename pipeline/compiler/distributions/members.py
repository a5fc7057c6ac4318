"""Laws that a model has as attributes, in the runs that are made in Python."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from .inversion import inverse_of, is_distribution
from .table import INVERSES, TabledDistribution, complement, draw

M = TypeVar("M")


def holds_distributions(value: Any) -> bool:
    """Whether it is a distribution, or a tuple or list of them."""
    is_sequence = isinstance(value, tuple | list) and len(value) > 0
    return is_distribution(value) or (is_sequence and all(map(holds_distributions, value)))


def as_compiled(value: Any) -> Any:
    """Such a value as compiled code has it."""
    return TabledDistribution(inverse_of(value)) if is_distribution(value) else tuple(map(as_compiled, value))


def with_tables(model: M, names: Iterable[str]) -> M:
    """A model whose distributions of these names draw from their tables. scipy takes up to a second for one draw."""
    tabled = {}
    for name in names:
        with suppress(Exception):  # The trial run or the compiler meets it again, and reports it.
            if holds_distributions(value := getattr(model, name)):
                tabled[name] = _tabled(value)
    if not tabled:
        return model
    twin: Any = copy.copy(model)
    twin.__class__ = type(type(model).__name__, (type(model),), tabled)
    vars(twin).update(tabled)
    return twin


def _tabled(value: Any) -> Any:
    return _Tabled(value) if is_distribution(value) else tuple(map(_tabled, value))


class _Tabled:
    """A distribution, but for its inverses."""

    def __init__(self, distribution: Any) -> None:
        self._distribution, self._table = distribution, inverse_of(distribution)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._distribution, name)
        if name not in INVERSES:
            return member

        def one(u: float) -> float:
            return float(draw(self._table, complement(u) if INVERSES[name] else u))

        def inverse(q: Any, *parameters: Any, **named: Any) -> Any:
            if parameters or named:
                return member(q, *parameters, **named)
            return np.vectorize(one)(q) if np.ndim(q) else one(q)

        return inverse

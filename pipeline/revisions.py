"""The revision of each method. It is part of what names the method's rows, so rows of two revisions are never mixed.

Raise a method's revision with any change that alters the rows that a seed gives, a pilot run's constants included.
`tests/store/test_revisions.py` fails until that is done.
"""

from collections.abc import Iterable, Mapping

from ..models.builtin import MODELS
from .points import POINT_SETS
from .sorts import SORTS

REVISIONS = {
    **{f"model {name}": 1 for name in MODELS},
    **{f"point set {name}": 1 for name in POINT_SETS},
    **{f"sort {name}": 1 for name in SORTS if name != "auto"},
    "model files": 1,
    "sort fitted to long paths": 2,
    "fused loop": 1,
    "table kernel": 1,
    "recurrence stepper": 2,
    "compiled stepper": 2,
    "table stepper": 2,
    "mean": 1,
    "deviations on the table": 2,
    "quantiles": 1,
    "fitted control": 1,
    "reach": 1,
    "fitted importance": 1,
    "steady state by cycles": 2,
    "steady state by long runs": 2,
    "hitting time": 1,
    "splitting": 1,
}
FIRST = 1
"""A first revision is written nowhere, as in the stores from before there were any."""


def raised(methods: Iterable[str]) -> dict[str, int]:
    """The revisions of those of these methods that are past their first."""
    return {name: REVISIONS[name] for name in sorted(methods) if REVISIONS[name] != FIRST}


def revised(stored: Mapping[str, int], methods: Iterable[str]) -> list[str]:
    """In words, those of these methods whose revision is not the stored one."""
    return [
        f"'{name}' (revision {stored.get(name, FIRST)}, now {REVISIONS[name]})"
        for name in methods
        if stored.get(name, FIRST) != REVISIONS[name]
    ]

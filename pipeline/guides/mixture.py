"""Rules of tilted sampling that hold alike for formulas and for arrays."""

from typing import Any

from ...models.query import Query

LARGEST_UNIFORM = 1.0 - 2.0**-53
"""A uniform that is stretched over one part of the mixture may round to 1."""
MIXTURE_WEIGHT = 0.1
"""The share of the steps that follow the true rates, where the importance function that tilts them may be poor."""

_EXPLORING_SHARE = 0.25


def mixed_ratio(ratio: Any, mixture_weight: float) -> Any:
    """The likelihood ratio p / (δ p + (1 − δ) q) of a defensive mixture (Hesterberg 1995), from p / q and δ."""
    return 1.0 / (mixture_weight + (1.0 - mixture_weight) / ratio) if mixture_weight else ratio


def least_exploring_rate(query: Query, exit_rate: Any) -> Any:
    """What the jumps that raise a coordinate get in all: a share of the exit rate, and one jump within the horizon."""
    return exit_rate * _EXPLORING_SHARE + (1.0 / query.horizon if query.continuous and query.horizon else 0.0)

"""Estimators of the hitting time's distribution, by the names that sweep files use."""

from .bootstrap import Bootstrap
from .convolution import Convolution, Corrected
from .distribution import Distribution
from .empirical import EmpiricalDistribution
from .exponential import Exponential
from .gamma import Gamma

ESTIMATORS: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "convolution": Convolution,
    "corrected": Corrected,
    "gamma": Gamma,
    "bootstrap": Bootstrap,
    "empirical": EmpiricalDistribution,
}

"""How a chain is declared. Only the names in `__all__` are public."""

from .base import JumpChain, Recurrence
from .errors import ModelError
from .variates import binomial, discrete, exponential, gamma, geometric, lognormal, normal, poisson, weibull

__all__ = [
    "JumpChain",
    "ModelError",
    "Recurrence",
    "binomial",
    "discrete",
    "exponential",
    "gamma",
    "geometric",
    "lognormal",
    "normal",
    "poisson",
    "weibull",
]

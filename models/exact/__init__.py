"""Exact answers for jump chains that are small enough. Each solver raises `TooManyStates` for the others."""

from ..base import JumpChain, Model
from ..budget import Budget
from ..errors import TooManyStates
from ..query import query_of
from ..uniformization import NoBound, largest_rate, schedule
from .costs import ExpectedCosts, expected_costs
from .hitting import HittingTime

_STATES_FOR_A_BOUND = 20_000


def costs_of(model: Model, precision: float, budget: Budget, bounded: bool = True) -> ExpectedCosts | None:
    """A model's expected costs; None for a kind of model that has no solver.

    Unless its rates are known to be `bounded`, only a short search for a bound is made.
    """
    if not isinstance(model, JumpChain) or query_of(model).scheduled_events:
        return None
    try:
        if not (bounded or model.max_rate) and model.continuous and model.horizon is not None:
            largest_rate(model, precision, _STATES_FOR_A_BOUND)
        return expected_costs(model, schedule(model, precision), budget)
    except NoBound:
        raise TooManyStates from None


def hitting_time_of(model: Model, budget: Budget) -> HittingTime | None:
    """The distribution of a model's time to its target; None for a kind of model that has no solver."""
    return HittingTime(model, budget) if isinstance(model, JumpChain) else None

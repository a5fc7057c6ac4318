"""The three steppers move the same walk by the same law, and say alike why a chain has halted."""

import numpy as np
import pytest
from conftest import assert_within_errors

from arrayrqmc.models import JumpChain, Recurrence
from arrayrqmc.models.query import costs_query, reach_query
from arrayrqmc.pipeline.engines import stepper_for
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.engines.population import AT_LEVEL, BELOW_FLOOR, CENSORED, ENDED, GOING, ON_TARGET, Until
from arrayrqmc.pipeline.engines.stepper import Record, Steering

K, UP = 12, 0.4
CHAINS = 2**K


class Walk(JumpChain):
    horizon: int | None = None
    continuous, start = False, 3

    def jumps(self, n):
        return [(n + 1, UP), (n - 1, 1 - UP)]

    def cost(self, n):
        return n

    def score(self, n):
        return n

    def target(self, n):
        return n == 8

    def returned(self, n):
        return n == 0


class Stepped(Recurrence):
    horizon: int | None = None
    start = 3

    def step(self, n, u, j):
        return n + (1 if u[0] < UP else -1)

    def cost(self, n, j):
        return n * (j > 0)

    def score(self, n):
        return n

    def target(self, n):
        return n == 8

    def returned(self, n):
        return n == 0


ENGINES = pytest.mark.parametrize(("model", "engine"), [(Walk, "chains"), (Walk, "compiled"), (Stepped, "auto")])
POINTS = pytest.mark.parametrize("point_set", ["mc", "sobol-lms"])


def begun(query, engine, point_set="mc", steering=Steering(), record=Record()):  # noqa: B008
    stepper = stepper_for(query, Method(point_set, K, engine=engine), steering, record)
    stepper.begin(np.uint64(0), CHAINS)
    return stepper, stepper.rows, stepper.initial(CHAINS)


def check_mean(values, exact):
    """The error is that of independent chains, which is no smaller than that of sorted ones."""
    assert_within_errors(values.mean(), values.std() / CHAINS**0.5, exact)


def ruin_escape(start, low, high):
    odds = (1 - UP) / UP
    return (odds ** (start - low) - 1) / (odds ** (high - low) - 1)


@ENGINES
@POINTS
def test_chains_halt_on_the_target_or_at_their_return(model, engine, point_set):
    stepper, rows, chains = begun(reach_query(model()), engine, point_set)
    chains = stepper.advance(chains, Until())
    assert {*zip(chains[0], chains[rows.status], strict=True)} == {(8, ON_TARGET), (0, ENDED)}
    check_mean(chains[0] == 8, ruin_escape(3, 0, 8))
    mean_steps = (8 * ruin_escape(3, 0, 8) - 3) / (2 * UP - 1)  # Wald's identity
    assert stepper.work / CHAINS == pytest.approx(mean_steps, rel=4.5 / CHAINS**0.5)


def test_compiled_chains_halt_at_a_level_or_below_a_floor():
    stepper, rows, chains = begun(reach_query(Walk()), "compiled", steering=Steering(has_levels=True))
    chains = stepper.advance(chains, Until(level=5, floor=2))
    assert {*zip(chains[0], chains[rows.status], strict=True)} == {(5, AT_LEVEL), (1, BELOW_FLOOR)}
    check_mean(chains[0] == 5, ruin_escape(3, 1, 5))


@ENGINES
@POINTS
def test_chains_go_on_from_a_time_with_what_they_have_added_up(model, engine, point_set):
    record = Record(costs=True, origins=True)
    stepper, rows, chains = begun(costs_query(model(horizon=6)), engine, point_set, record=record)
    early = stepper.advance_in_order(chains, Until(2))
    assert (early[rows.status] == CENSORED).all()
    late = stepper.advance_in_order(early, Until(3))
    assert (abs(late[0] - early[0]) == 1).all()
    check_mean(late[0], 3 + 3 * (2 * UP - 1))
    np.testing.assert_array_equal(late[rows.costs[0]] - early[rows.costs[0]], late[0])


@ENGINES
def test_a_number_of_steps_leaves_chains_going(model, engine):
    stepper, rows, chains = begun(reach_query(model()), engine)
    chains = stepper.advance(chains, Until(), steps=2)
    assert set(chains[0]) == {1, 3, 5}
    assert (chains[rows.status] == GOING).all()

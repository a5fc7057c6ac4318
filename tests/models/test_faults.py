"""Whole numbers that grow too large, variates with bad arguments, and how a failure in compiled code is traced."""

import math
import re

import numpy as np
import pytest
from conftest import run

from arrayrqmc import models
from arrayrqmc.models import JumpChain, Recurrence, exponential, poisson
from arrayrqmc.sweeps import SweepError

SMALL = {"problem": "mean", "point_sets": "sobol-lms", "k": 6, "replications": 4}


def failure(model, **settings):
    results = run(SMALL | {"model": model} | settings)
    assert results.estimate.isnull().all()
    return results.failure.item()


def triples(x):
    return x * (x - 1) * (x - 2) / 6


class Growing(Recurrence):
    """The count passes two million, whose cube no 64 bits can hold, long after the steps that are tried in Python."""

    form: int = 0
    horizon: int = 400
    start = 1000

    def step(self, x, u, j):
        return x + 10_000

    def cost(self, x, j):
        if j < self.horizon:
            return 0.0
        if self.form == 0:
            return triples(x)
        if self.form == 1:
            return x**3 / 6
        if self.form == 2:
            return (x << x // 50_000) / 6
        if self.form == 3:
            return (x * 1_200_000_000_000 + x * 1_200_000_000_000) / 6
        return 1.0 * x * (x - 1) * (x - 2) / 6


@pytest.mark.parametrize(("form", "line"), [(0, "return x * (x - 1)"), (1, "x**3"), (2, "x << x"), (3, "000 + x")])
def test_a_whole_number_that_would_wrap_names_its_line_step_and_state(form, line):
    text = failure(Growing(form=form))
    assert re.search(
        rf"passed 2\^63 \(test_faults.py, line \d+: .*{re.escape(line)}.* step 400 from the state 3991000", text
    )
    assert run(SMALL | {"model": Growing(form=form, horizon=100)}).estimate == Growing(form=form, horizon=100).cost(
        1_001_000, 100
    )


def test_the_mend_that_the_message_offers_gives_the_right_value():
    assert run(SMALL | {"model": Growing(form=4)}).estimate.item() == pytest.approx(math.comb(4_001_000, 3))


class Doubling(Recurrence):
    start: int = 1
    horizon = 60

    def step(self, x, u, j):
        return 2 * x + 1

    def cost(self, x, j):
        return x % 2


def test_a_state_holds_whole_numbers_exactly_or_not_at_all():
    assert f"above 2^53 at step 53 from the state {2**53 - 1}" in failure(Doubling)
    with pytest.raises(SweepError, match=r"initial state .* above 2"):
        run(SMALL | {"model": Doubling(start=2**53 + 1)})


class Gap(Recurrence):
    rate: float = 1.0
    start, horizon = 0.0, 1

    def step(self, x, u, j):
        return min(1.0, exponential(u[0], self.rate))

    def cost(self, x, j):
        return x


@pytest.mark.parametrize("debug", [False, True])
def test_at_rate_0_no_event_comes_and_a_negative_rate_is_refused(debug):
    assert run(SMALL | {"model": Gap(rate=0.0), "debug": debug}).estimate == 1
    assert re.search(r"rate of 0 or more \(test_faults.py.* step 1 from", failure(Gap(rate=-1.0), debug=debug))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("exponential", (math.nan,)),
        ("weibull", (0.0,)),
        ("weibull", (1.0, -2.0)),
        ("gamma", (1.0, -2.0)),
        ("discrete", ((1.0, -0.5),)),
        ("binomial", (2.5, 0.5)),
        ("poisson", (1e19,)),
        ("geometric", (1e-20,)),
    ],
)
def test_variates_refuse_what_has_no_law(name, arguments):
    with pytest.raises(ValueError, match=name):
        getattr(models, name)(0.5, *arguments)


def test_a_weight_that_rounding_made_negative_is_taken_as_0():
    assert models.discrete(0.99, (0.1, 0.9, 1 - 0.9 - 0.1)) == 1


class Leaping(Recurrence):
    """After step 30, deaths are so many that the count goes negative."""

    start, horizon, uniforms_per_step = (20, 0.5), 40, 2

    def step(self, state, u, j):
        count, other = state
        deaths = poisson(u[1], (0.9 if j > 30 else 0.01) * count)
        return count + 3 - deaths, other

    def cost(self, state, j):
        return state[0]


@pytest.mark.parametrize("sort", ["key", "auto"])
def test_an_exception_in_compiled_code_names_its_line_step_and_state(sort):
    text = failure(Leaping, k=11, sort=sort)
    assert re.search(r"poisson needs .*line \d+: deaths = .*, at step 3\d from the state \(-\d+, 0.5\)", text), text


class Rooted(Recurrence):
    start, horizon = 100.0, 200

    def step(self, x, u, j):
        return x - 1.0

    def cost(self, x, j):
        return math.sqrt(x) if j < self.horizon else 0.0


def test_a_nan_is_traced_to_its_line():
    assert re.search(r"math.sqrt.*at step 101 from the state 0.0", failure(Rooted))
    assert np.isfinite(run(SMALL | {"model": type("Shorter", (Rooted,), {"horizon": 90})}).estimate).all()


def test_a_whole_division_by_zero_is_traced():
    class Draining(Recurrence):
        horizon, start = 60, 40

        def step(self, x, u, j):
            return x - 1

        def cost(self, x, j):
            return 100 // x + 7 % x

    assert re.search(r"ZeroDivisionError.*test_faults.py.* step 40", failure(Draining))


RAGGED = [[1], [0, 2], [1]]


def test_a_ragged_list_is_refused_each_time():
    class Walk(Recurrence):
        horizon, start = 3, 0

        def step(self, x, u, j):
            return RAGGED[x][0]

        def cost(self, x, j):
            return x

    for _ in range(2):
        with pytest.raises(SweepError, match="RAGGED, whose rows differ in length"):
            run(SMALL | {"model": Walk})


def test_a_method_with_the_other_kinds_arguments_is_told_its_own():
    class Walk(JumpChain):
        horizon, start = 3.0, 0

        def jumps(self, n):
            return [(n + 1, 1.0)]

        def cost(self, n, j):
            return n

    assert re.search(r"missing .* 'j'\. Declare it as .* cost\(self, state\) in a JumpChain", failure(Walk))

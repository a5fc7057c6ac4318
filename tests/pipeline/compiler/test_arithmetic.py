"""Arithmetic that departs from Python's only after the steps that are compared."""

import math
import re

import numpy as np
import pytest
from conftest import assert_within_errors, run
from scipy import stats

from arrayrqmc.models import JumpChain, Recurrence
from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.formulas.events import DoesNotCompile
from arrayrqmc.models.tracing.reading import events_of
from arrayrqmc.pipeline.compiler.program import build
from arrayrqmc.pipeline.compiler.variant import COSTS
from arrayrqmc.pipeline.engines.recurrence.faults import traced_step
from arrayrqmc.pipeline.errors import SimulationError

UP = np.array([True, False, True])
SMALL = np.array([1, 2, 200], np.uint8)
SINGLE = np.array([0.7, 0.1], np.float32)


def step_cost(model, state):
    """Compiled, for the step from a state."""
    chain = np.array(state, float).reshape(-1, 1)
    program, out = build(model, "key", COSTS, python=False), np.zeros((len(model.outputs), 1))
    rows = np.vstack([chain, np.zeros((program.shape.keys, 1))])
    traced_step(model, program, rows, np.full((2, 1), 0.25), out, np.zeros(1, np.uint8), 0, 1, 1, np.inf)
    return out[:, 0].tolist()


class Backoff(Recurrence):
    start, horizon = 0, 100

    def step(self, n, u, j):
        return n + (u[0] < 0.2)

    def cost(self, n, j):
        return 2 ** (12 - n) if n < 12 else 1000 * 2 ** (12 - n)


def test_a_negative_power_of_an_integer_is_a_fraction():
    exact = sum(stats.binom.pmf(n, j, 0.2) * Backoff().cost(n, j) for j in range(101) for n in range(j + 1))
    assert exact == pytest.approx(50398.2, abs=0.05)
    results = run({"problem": "mean", "model": Backoff, "point_sets": "sobol-lms", "k": 10, "replications": 20})
    assert results.std_error < 20
    assert_within_errors(results.estimate, results.std_error, exact)


def difference(a, b):
    return a - b


class Late(Recurrence):
    start, horizon, uniforms_per_step = 100, 200, 2
    outputs = tuple(f"cost {number}" for number in range(17))
    mask, counts = UP, SMALL

    def step(self, n, u, j):
        return n - 1

    def step_cost(self, n, u, j):
        if n >= 0:
            return (0.0,) * 17
        return (
            1.0 * np.fmod(n, 7),
            1.0 * (UP[n % 3] + UP[0]),
            1.0 * (int(UP[n % 3]) + int(UP[0])),
            1.0 * ((u[0] < 0.5) + (u[1] < 0.5)),
            1.0 * ((np.sqrt(u[0]) < 0.9) + (u[1] < 0.5)),
            1.0 * difference(self.counts[0], self.counts[n % 3]),
            1.0 * (int(SMALL[0]) - int(SMALL[n % 3])),
            1.0 * self.counts[self.mask].sum(),
            1.0 * int(SINGLE[n % 2] * 10),
            1.0 * (SINGLE[n % 2] == 0.1),
            1.0 * (5 >> -64 * n),
            1.0 * ~(n < -1),
            1.0 * (3 ** (39 + n % 1) % 1000),
            1.0 - 2**n if n < -2 else 1 - 2 ** -abs(n),
            round(0.15 * -n, 1),
            1.0 * round(n * 5, -1),
            min(np.float64(1e-200) ** (n - 1), 5.0),
        )


@pytest.mark.filterwarnings("ignore:overflow encountered")
@pytest.mark.parametrize("state", [-1, -2, -3, -9, -60])
def test_each_cost_is_pythons(state):
    assert step_cost(Late(), state) == list(Late().step_cost(state, (0.25, 0.25), 1))


class Failing(Recurrence):
    start, horizon = 0, 1

    def step(self, n, u, j):
        return n

    def step_cost(self, n, u, j):
        if n == 1:
            return 2 ** (n - 2) % 3
        if n == 2:
            return 8 >> (1 - n)
        if n == 3:
            return min(int(n * 1e30), 5)
        if n == 4:
            return (SMALL[2] if u[0] < 0.5 else 7) + 100
        if n == 5:
            return SMALL[0] + 100 * n
        if n == 6:
            return 2**63 - 6 + n
        if n == 7:
            return 2**53 - 6 + n == 2.0**53
        return math.floor(math.inf if n else 0.0)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (1, r"negative power \(test_arithmetic.py, line \d+: return 2 \*\*.* as in 2.0\*\*n"),
        (2, r"negative shift count .*return 8 >>"),
        (3, r"too large to become an integer .*return min"),
        (4, r"did not fit .*else 7\) \+ 100"),
        (5, r"OverflowError.*return SMALL\[0\]"),
        (6, r"passed 2\^63 .*return 2\*\*63"),
        (7, r"compared with a float .*return 2\*\*53"),
        (8, r"OverflowError.*return math.floor"),
    ],
)
def test_what_cannot_be_pythons_names_its_line(state, message):
    with pytest.raises(SimulationError, match=message):
        step_cost(Failing(), state)


class Wrapping(JumpChain):
    """The states that are compared with Python lie below the one in which the sum wraps round."""

    start, horizon = 0, 3000.0

    def jumps(self, n):
        yield n + 1, 1.0

    def cost(self, n):
        return SMALL[n % 3] + (100 if n == 2501 else 1)


def test_a_jump_chain_names_the_line_that_its_formulas_cannot_follow():
    sweep = {"problem": "mean", "model": Wrapping, "k": 4, "replications": 2, "engine": "compiled", "exact": False}
    line = Wrapping.cost.__code__.co_firstlineno + 1
    failure = run(sweep | {"point_sets": "mc"}).failure.item()
    assert re.search(rf"state 250[12]: .*\(test_arithmetic.py, line {line}\)", failure), failure


def test_a_jump_chain_takes_small_integers_where_they_fit():
    class Fitting(Wrapping):
        def cost(self, n):
            return int(SMALL[n % 3]) * 100 + 2.0 * n * SMALL[n % 3] + (SMALL[n % 3] + 55)

        def final_cost(self, n):
            return SINGLE[n % 2] * n

    states = range(3000, 3003)
    costs = evaluated(events_of(Fitting()).formulas("cost"), [states])
    assert costs.tolist() == [[Fitting().cost(state) for state in states]]
    with pytest.raises(DoesNotCompile, match=rf"line {Fitting.final_cost.__code__.co_firstlineno + 1}\)"):
        events_of(Fitting()).formulas("final_cost")

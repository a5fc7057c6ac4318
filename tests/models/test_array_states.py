"""Recurrences whose states, costs and keys are NumPy arrays."""

import numpy as np
import pytest
from conftest import assert_within_errors, run
from scipy import stats

from arrayrqmc.models import ModelError, Recurrence
from arrayrqmc.pipeline.compiler.arrays.columns import tilted_sum
from arrayrqmc.pipeline.compiler.program import build
from arrayrqmc.pipeline.compiler.variant import COSTS

SMALL = {"problem": "mean", "point_sets": "sobol-lms", "k": 6, "replications": 4}


class Urns(Recurrence):
    """Each step may put a ball into one of many urns. Both methods change the state in place."""

    urns: int = 200
    horizon = 30
    uniforms_per_step = 2

    @property
    def outputs(self):
        return [f"urn {n}" for n in range(self.urns)]

    def start(self):
        return np.zeros(self.urns, int)

    def step(self, balls, u, j):
        balls[int(u[1] * self.urns)] += u[0] < 0.4
        return balls

    def cost(self, balls, j):
        balls *= j == self.horizon
        return balls

    def target(self, balls):
        return balls.sum() >= 27


@pytest.mark.study
def test_a_wide_state_and_its_costs_are_right_and_the_default_sort_pays():
    results = run({"problem": "mean", "model": Urns, "k": 8, "replications": 100, "point_sets": ["mc", "sobol-lms"]})
    assert results.sizes["output"] == 200
    assert_within_errors(results.estimate, results.std_error, 30 * 0.4 / 200)

    class Overflow(Urns):
        outputs = ("excess",)

        def cost(self, balls, j):
            return max(balls.sum() - 12, 0) * (j == self.horizon)

    results = run(SMALL | {"model": Overflow, "k": 10, "replications": 40, "grid": {"sort": ["key", "auto", "none"]}})
    excess = stats.binom(30, 0.4).expect(lambda n: np.fmax(n - 12, 0))
    assert_within_errors(results.estimate, results.std_error, excess, within=0.15)
    for sort in ("key", "auto"):
        assert results.std_error.sel(sort=sort) < results.std_error.sel(sort="none") / 2


@pytest.mark.study
def test_a_rare_set_of_an_array_state():
    results = run(SMALL | {"problem": "reach", "model": Urns(urns=12), "k": 9, "replications": 20})
    assert_within_errors(results.estimate, results.std_error, stats.binom(30, 0.4).sf(26))
    assert results.std_error < 0.2 * results.estimate


class Lamps(Recurrence):
    """A grid of truth values with a random start, each of which is flipped by its own uniform."""

    horizon = 3
    uniforms_per_step = 6

    def start(self, u):
        return np.full((2, 3), u[0] < 0.25)

    def step(self, lamps, u, j):
        return np.where((u < 0.1).reshape(2, 3), ~lamps, np.array(lamps))

    def cost(self, lamps, j):
        return 1.0 * lamps[1, 2]

    def key(self, lamps, j):
        return lamps[1, ::-1]


class Shift(Recurrence):
    """A tuple as the state, and arrays only on the way."""

    horizon = 4
    start = (0.0, 0.0, 0.0)
    outputs = ("old", "middle", "new")

    def step(self, x, u, j):
        return tuple(np.array([x[1], x[2], u[0]]))

    def cost(self, x, j):
        return 2.0 * np.array(x)

    def step_cost(self, x, u, j):
        return 0, 0.0, 1


@pytest.mark.parametrize(("model", "exact"), [(Lamps, sum(0.5 - 0.25 * 0.8**j for j in range(4))), (Shift, [2, 3, 8])])
@pytest.mark.study_where("Lamps")
def test_other_forms_give_pythons_numbers(model, exact):
    compiled, plain = (run(SMALL | {"model": model, "replications": 16, "debug": debug}) for debug in (False, True))
    np.testing.assert_allclose(compiled.estimate, plain.estimate, rtol=1e-12)
    assert_within_errors(compiled.estimate.squeeze(), compiled.std_error.squeeze(), np.array(exact))


def test_the_default_key_orders_equal_sums_and_skips_infinite_clocks():
    columns = np.array([[2.0, 1.0, 0.0, 3.0, 3.5], [0.0, 1.0, 2.0, np.inf, 0.0]])
    assert (np.diff([tilted_sum(columns, n) for n in range(5)]) > 0).all()


def model_with(start, step, **members):
    return type("Wrong", (Recurrence,), {"horizon": 40, "start": start, "step": step, "cost": lambda *_: 0.0} | members)


def stores_a_fraction(self, x, u, j):
    x[0] += 3 * u[0]
    return x


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (model_with(np.zeros(3), lambda self, x, u, j: x[1:]), "returns 2 number.*must return 3"),
        (model_with(np.zeros(3), lambda self, x, u, j: x + u[1]), "raise uniforms_per_step"),
        (model_with(np.array([0, 0]), stores_a_fraction), "fraction in an array of integers"),
        (model_with([0.0, 0.0], lambda self, x, u, j: x), "a tuple or a NumPy array"),
        (model_with(np.zeros(3), lambda self, x, u, j: x, cost=lambda self, x, j: x), "one for each of outputs"),
    ],
)
def test_mistakes_are_named(model, message):
    with pytest.raises(ModelError, match=message):
        build(model(), "key", COSTS, python=True)


@pytest.mark.study
def test_a_late_change_of_length_or_nan_is_traced():
    class Late(Recurrence):
        shrinks: bool = True
        horizon = 40
        start = np.ones(2)

        def step(self, x, u, j):
            if j == 30 and not self.shrinks:
                x[1] = np.nan
            return x[: 1 if j == 30 and self.shrinks else 2]

        def cost(self, x, j):
            return x[0]

    shrunk, undefined = run(SMALL | {"model": Late, "grid": {"shrinks": [True, False]}}).failure.values.ravel()
    assert "length of a state" in shrunk and "at step 30" in shrunk
    assert "NaN" in undefined and "at step 30" in undefined

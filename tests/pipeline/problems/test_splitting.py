import numpy as np
import pytest
from conftest import assert_within_errors, run
from hypothesis import given
from hypothesis import strategies as st
from reference import PROBABILITIES

from arrayrqmc.models import JumpChain, Recurrence
from arrayrqmc.models.exact.hitting import HittingTime
from arrayrqmc.pipeline.schemes.resampling import systematic_copies
from arrayrqmc.sweeps import SweepError

POLICIES = ["fixed-assignment", "random-assignment", "fixed-splitting"]


def sweep(model, **settings):
    return run({"problem": "splitting", "model": model, "seed": 1, "replications": 40, "k": 9} | settings)


@pytest.mark.parametrize("name", PROBABILITIES)
@pytest.mark.study
def test_every_policy_and_method(name):
    point_sets = ["mc", "classical-korobov-baker", "sobol-lms"]
    results = sweep(name, point_sets=point_sets, grid={"policy": POLICIES, "roulette": [False, True]})
    assert_within_errors(results.estimate, results.std_error, PROBABILITIES[name])
    assert_within_errors(results.mean_time, results.mean_time_std_error, results.mean_time_exact)
    np.testing.assert_allclose(results.stage_probability.prod("stage"), results.estimate)
    np.testing.assert_allclose(results.stage_work.sum("stage"), results.work)
    assert (results.work.sel(roulette=True) < results.work.sel(roulette=False)).all()
    inner = results.stage_probability.sel(point_set="sobol-lms").isel(stage=slice(1, -1))
    assert abs(inner.mean() - 0.55) < 0.05


class Leaps(JumpChain):
    """A walk that often crosses several levels at once, and can land on the target from afar."""

    start = 1
    continuous = False

    def jumps(self, n):
        return [(n - 1, 0.8), (n + 1, 0.1), (n + 3, 0.1)]

    def target(self, n):
        return n >= 11

    def returned(self, n):
        return n == 0


class CompiledLeaps(Recurrence):
    start = 1

    def step(self, n, u, j):
        return n + (-1 if u[0] < 0.8 else 1 if u[0] < 0.9 else 3)

    def target(self, n):
        return n >= 11

    def returned(self, n):
        return n == 0


def leaps_exactly():
    moves = 0.8 * np.eye(14, k=-1) + 0.1 * np.eye(14, k=1) + 0.1 * np.eye(14, k=3)
    return np.linalg.solve(np.eye(10) - moves[1:11, 1:11], moves[1:11, 11:].sum(axis=1))[0]


@pytest.mark.parametrize("model", [Leaps, CompiledLeaps])
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.study
def test_no_bias_with_very_few_chains(model, policy):
    settings = {"levels": [2, 3, 4.5, 6, 7, 9], "policy": policy, "population_cap": 1.5, "splitting_factor": 2.3}
    results = sweep(model, k=2, replications=5000, point_sets="sobol-lms", grid={"roulette": [False, True]}, **settings)
    assert (abs(results.estimate - leaps_exactly()) < 4 * results.std_error).all()
    assert (results.std_error < 0.05 * results.estimate).all()
    assert (results.extinct > 100).all()
    assert "died out" in results.attrs["warnings"]


def test_the_solver_knows_a_cycle_that_ends_elsewhere():
    assert HittingTime(Leaps()).probability == pytest.approx(leaps_exactly())


@pytest.mark.parametrize("model", [Leaps, CompiledLeaps])
def test_every_other_point_set_and_a_count_of_levels_without_a_range(model):
    point_sets = ["sobol-shift", "sobol-owen", "sobol-lms-natural", "lattice", "korobov-baker", "stratified"]
    results = sweep(model, point_sets=point_sets, levels=4, grid={"policy": POLICIES[::2]})
    assert results.sizes["stage"] == 4
    assert_within_errors(results.estimate, results.std_error, leaps_exactly())


def test_sorts_in_two_dimensions_and_both_importance_functions():
    grid = {"sort": ["key", "total", "batch", "hilbert"], "importance": ["second-queue", "minimal-distance"]}
    results = sweep("tandem", parameters={"threshold": 8}, point_sets="sobol-lms", k=8, grid=grid)
    assert_within_errors(results.estimate, results.std_error, results.exact)


def test_counting_and_stepping_give_the_same_sample():
    grid = {"engine": ["chains", "counts"], "roulette": [False, True]}
    results = sweep("tandem", point_sets=["sobol-lms", "lattice-baker"], replications=3, levels=10, grid=grid)
    np.testing.assert_array_equal(*results.estimate)


@pytest.mark.study
def test_the_reduction_factor_of_dlt05():
    results = sweep("tandem", k=14, levels=30, replications=100)
    assert results.vrf.sel(point_set="sobol-lms") > 7
    np.testing.assert_allclose(results.stage_threshold[0, 0, :-1], np.arange(-28, 30, 2))


def test_extinction_is_a_zero_and_is_reported():
    results = sweep("ornstein-uhlenbeck", levels=1, k=4)
    assert (results.estimate == 0).all()
    assert (results.extinct == 40).all()
    assert results.mean_time.isnull().all()
    assert "Every replication died out" in results.attrs["warnings"]


@given(st.lists(st.floats(0.01, 5), min_size=1, max_size=9), st.integers(1, 30))
def test_cloning_spends_the_effort_and_gives_each_its_due(weights, effort):
    due = effort * np.array(weights) / sum(weights)
    copies = np.array([systematic_copies(np.array(weights), effort, u) for u in (np.arange(500) + 0.5) / 500])
    assert (copies.sum(axis=1) == effort).all()
    assert (abs(copies - due) < 1 + 1e-9).all()
    np.testing.assert_allclose(copies.mean(axis=0), due, atol=0.005)


class Clocked(CompiledLeaps):
    def step(self, n, u, j):
        return n + (-1 if u[0] < 0.8 else j)


class Flat(Leaps):
    def score(self, n):
        return 0

    def target(self, n):
        return n >= 60


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("lindley", {}, "needs a method target"),
        ("tandem", {"levels": [16, 8]}, "must rise"),
        (Clocked, {}, "depends on j"),
        (Flat, {}, "got no further than the score 0"),
    ],
)
def test_refusals_say_why(model, settings, message):
    with pytest.raises(SweepError, match=message):
        sweep(model, **settings)

import math

import numpy as np
import pytest
from conftest import assert_within_errors, run
from reference import ASIAN, ASIAN_ERROR, MEANS

from arrayrqmc.models import JumpChain, Recurrence, normal
from arrayrqmc.pipeline.points import POINT_SETS
from arrayrqmc.sweeps import SweepError, estimate

RANDOM = [name for name, family in POINT_SETS.items() if family.random]


def sweep(model, **settings):
    return run({"problem": "mean", "model": model, "seed": 1, "replications": 40, "k": 8} | settings)


@pytest.mark.parametrize(("name", "parameters", "values"), [*MEANS, ("asian", {}, [ASIAN])])
@pytest.mark.study_where("gambler|series|lindley-parameters[12]")
def test_every_model_under_every_point_set(name, parameters, values):
    point_sets = [x for x in RANDOM if x != "classical-sobol" or name not in ("ruin", "lindley-cycle")]
    results = sweep(name, parameters=parameters, point_sets=point_sets, exact=False)
    assert_within_errors(
        results.estimate, np.hypot(results.std_error, ASIAN_ERROR * (name == "asian")), np.array(values)
    )


@pytest.mark.parametrize("d", [1, 2, 4, 8])
@pytest.mark.parametrize("customers", [1, 2, 7])
def test_lindley_for_any_number_of_customers(d, customers):
    results = sweep("lindley", parameters={"d": d, "customers": customers, "rho": 1.3}, point_sets="sobol-lms")
    assert_within_errors(results.estimate + 1, results.std_error, results.exact + 1)


@pytest.mark.parametrize(
    ("model", "parameters"), [("asian", {}), ("series", {"service_rates": [2, 3, 2, 4], "steps": 30})]
)
@pytest.mark.study
def test_every_sort_is_unbiased_and_beats_none(model, parameters):
    sorts = ["key", "fitted-keys", "batch", "split", "hilbert", "none"]
    point_sets = ["mc", "sobol-lms", "korobov-baker"]
    results = sweep(model, parameters=parameters, point_sets=point_sets, k=10, grid={"sort": sorts}).isel(output=0)
    assert_within_errors(results.estimate, results.std_error, ASIAN if model == "asian" else results.exact)
    vrf = results.vrf.sel(point_set=point_sets[1:])
    assert (vrf.drop_sel(sort="none") > 10).all()
    assert (vrf.sel(sort="none") < 2).all()


class Stopped(Recurrence):
    """A walk in two dimensions from a random start, until it has taken a geometric number of steps."""

    outputs = ("square", "steps")
    uniforms_per_step = 2
    uniforms_at_start = 3

    def start(self, u):
        return normal(u[2], 1.0), 0

    def step(self, state, u, j):
        return state[0] + normal(u[0]), 1 if u[1] < 0.25 else 0

    def stop(self, state, j):
        return state[1] == 1

    def cost(self, state, j):
        return state[0] ** 2 * state[1], 1.0 * (j > 0)

    def exact(self):
        return {"square": 2 + 4, "steps": 4}


@pytest.mark.study
def test_random_starts_and_random_stops_under_every_sort():
    point_sets = ["mc", "sobol-owen", "lattice-baker", "classical-korobov"]
    results = sweep(Stopped, point_sets=point_sets, grid={"sort": ["key", "fitted-keys", "batch", "split", "hilbert"]})
    assert_within_errors(results.estimate, results.std_error, results.exact)


class Immigration(JumpChain):
    """An M/M/∞ queue cut off at a size that it never reaches, from a random start."""

    horizon: float | None = 2.0
    outputs = ("final", "area")

    def start(self):
        return {0: 0.25, 4: 0.75}

    def jumps(self, n):
        yield n + 1, 2.0 * (n < 40)
        yield n - 1, float(n)

    def stop(self, n):
        return self.horizon is None and n == 0

    def cost(self, n):
        return 0, n

    def final_cost(self, n):
        return n, 0


def test_a_chain_in_continuous_time_with_a_random_start():
    results = sweep(Immigration, point_sets=["mc", "sobol-lms", "classical-sobol"], per_step=True)
    np.testing.assert_allclose(results.exact, [2 + math.exp(-2), 4 + 1 - math.exp(-2)], rtol=1e-9)
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert_within_errors(results.step_mean, results.step_mean_std_error, results.step_mean_exact)
    assert results.step_mean_exact.sel(step=0).values.tolist() == [3, 3]
    stopped = sweep(Immigration(horizon=None)).sel(output="area")
    assert_within_errors(stopped.estimate, stopped.std_error, stopped.exact)


def test_intervals_cover():
    results = sweep("lindley", parameters={"customers": 10}, k=6, replications=10, experiments=400)
    assert (abs(results.coverage - 0.95) < 3.5 * math.sqrt(0.95 * 0.05 / 400)).all()
    assert_within_errors(results.bias, results.bias_std_error, 0.0)
    np.testing.assert_allclose(results.mse, results.variance / 10, rtol=0.25)


def test_reduction_factors_and_slopes_of_the_lindley_queue():
    point_sets = ["mc", "sobol-lms", "sobol-lms-natural", "korobov-baker", "stratified"]
    results = sweep("lindley", point_sets=point_sets, k=[6, 8, 10, 12], replications=100).squeeze()
    assert (results.vrf.sel(k=12) > np.array([1, 1281, 288, 463, 40]) / 2).all()  # LLT08, Table 1
    mc, stratified = results.sel(point_set="mc"), results.sel(point_set="stratified")
    assert float(mc.variance.sel(k=12)) * 4096 == pytest.approx(3.1544, rel=0.03)
    assert float(mc.variance_slope) == pytest.approx(-1, abs=0.02)
    assert_within_errors(stratified.variance_slope, stratified.variance_slope_std_error, -1.5)
    assert ((results.vrf_ci_low <= results.vrf) & (results.vrf <= results.vrf_ci_high)).all()


@pytest.mark.parametrize("engine", ["chains", "counts"])
def test_monte_carlo_variance_from_pooled_moments(engine):
    results = sweep("gambler", parameters={"games": 50}, point_sets="mc", k=12, engine=engine).squeeze()
    assert float(results.variance) * 4096 == pytest.approx(50 * 4 * (3.85 - 0.55**2), rel=0.02)


@pytest.mark.study
def test_the_fitted_sort_and_the_default_key_beat_the_price():
    results = sweep("asian", k=12, replications=100, grid={"sort": ["price", "key", "fitted-keys"]}).squeeze()
    price, key, auto = results.vrf.sel(point_set="sobol-lms")
    assert min(key, auto) > 2 * price > 1742  # LLT08, Table 7


def test_the_deterministic_set_has_an_error_and_no_interval():
    results = sweep("geo-queue", point_sets="niederreiter", k="4..18").squeeze()
    assert (results.completed == 1).all()
    assert results.std_error.isnull().all()
    assert results.ci_low.isnull().all()
    assert (abs(results.error_slope + 0.85) < 0.15).all()


def test_monte_carlo_runs_once_for_all_sorts(tmp_path):
    run({"problem": "mean", "model": "asian", "k": 4, "grid": {"sort": ["key", "price", "batch"]}}, tmp_path)
    assert len([path for path in (tmp_path / "replications").iterdir() if path.is_dir()]) == 1 + 3


def test_an_event_never_seen_is_said_so():
    results = sweep("lindley-cycle", parameters={"rho": 0.1, "c": 50}, k=4)
    assert "Every replication gave the same 'long_waits'" in results.attrs["warnings"]


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("ruin", {"point_sets": "classical-sobol"}, "no bound on its length.*classical-korobov"),
        ("lindley", {"point_sets": "niederreiter", "parameters": {"d": 2}}, "at most 1 uniforms"),
        ("asian", {"point_sets": "stratified", "sort": "batch"}, "no coordinates to match"),
        ("asian", {"sort": "prize"}, "Did you mean 'price'"),
        ("lindley", {"engine": "counts"}, "only a jump chain"),
        ("series", {"engine": "counts", "point_sets": "sobol-owen"}, "cannot be counted"),
        ("series", {"engine": "counts", "sort": "hilbert"}, "does not keep chains of one state together"),
        ("series", {"engine": "chains", "k": 31}, "k up to 30"),
        ("lindley", {"k": 32}, "needs the counting engine"),
        ("ruin", {"per_step": True}, "needs a horizon"),
        ("mm1", {}, "has no costs"),
    ],
)
def test_refusals_say_why(model, settings, message):
    with pytest.raises(SweepError, match=message):
        sweep(model, **settings)


def test_one_call_gives_an_estimate_and_writes_nothing(here):
    result = estimate("lindley", rho=0.5, k=10, workers=1)
    assert_within_errors(float(result.estimate), float(result.std_error), 0.480000006782)
    assert float(result.ci_low) < float(result.estimate) < float(result.ci_high)
    assert estimate("mm1", k=8).attrs["problem"] == "hitting-time"
    assert estimate("ornstein-uhlenbeck", threshold=1, k=8).attrs["problem"] == "splitting"
    assert not list(here.iterdir())

"""Each randomization, comparisons on a selection, derived quantities and common random numbers."""

import math
import pickle

import numpy as np
import pytest
import xarray as xr
from conftest import assert_within_errors, run
from scipy import stats

from arrayrqmc.models import Recurrence, exponential
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import SweepError, derive, estimate, open_replications, open_results, reduction_factors, slopes

SERIES = {"problem": "mean", "model": "series", "k": [4, 6, 8], "replications": 12}
SERIES |= {"parameters": {"steps": 20}, "grid": {"arrival_rate": [0.8, 1.0]}}
QUEUE = {"problem": "hitting-time", "model": "mm1", "k": 7, "replications": 20, "grid": {"threshold": [4, 6]}}
QUEUE |= {"estimators": ["exponential", "bootstrap"]}
SPLITTING = {"problem": "splitting", "model": "mm1", "k": [7, 8], "replications": 9}


class Cycle(Recurrence):
    """A busy cycle of an M/M/1 queue. The mean wait in the long run is 0.8² / 0.2 = 3.2."""

    outputs = ("wait", "customers")
    uniforms_per_step = 2
    start = 0.0

    def step(self, wait, u, j):
        return max(0.0, wait + exponential(u[0], 1.25) - exponential(u[1]))

    def stop(self, wait, j):
        return j > 0 and wait == 0.0

    def cost(self, wait, j):
        return wait, 1.0 if j > 0 else 0.0


def mean_wait(totals):
    return totals.sel(output="wait") / totals.sel(output="customers")


def assert_covers(intervals, exact):
    covered = [float(found.ci_low) <= exact <= float(found.ci_high) for found in intervals]
    assert np.mean(covered) > 0.95 - 3.5 * math.sqrt(0.95 * 0.05 / len(covered))
    errors = np.array([(float(found.estimate) - exact) / float(found.std_error) for found in intervals])
    assert 0.7 < errors.std() < 1.4


@pytest.mark.parametrize("sweep", [SERIES, SPLITTING])
def test_replications_average_to_the_estimates_with_or_without_a_store(sweep, tmp_path):
    results = run(sweep, tmp_path)
    own = open_replications(tmp_path)
    assert own.estimate.dims == (*results.estimate.dims, "replication")
    np.testing.assert_allclose(own.estimate.mean("replication"), results.estimate)
    np.testing.assert_allclose(own.work.mean("replication"), results.work)
    rqmc = {"point_set": "sobol-lms"}
    np.testing.assert_allclose(own.estimate.sel(rqmc).var("replication", ddof=1), results.variance.sel(rqmc))
    unkept = run(sweep)
    for source in (results, open_results(tmp_path), xr.open_zarr(tmp_path), unkept, pickle.loads(pickle.dumps(unkept))):
        xr.testing.assert_equal(open_replications(source).estimate, own.estimate)
    xr.testing.assert_equal(open_replications(unkept.sel(k=[8], **rqmc)).estimate, own.estimate.sel(k=[8], **rqmc))


def test_the_replications_of_a_hitting_time_go_by_role():
    results = run(QUEUE | {"estimators": ["exponential", "empirical"], "crude_share": 0.25})
    own = open_replications(results).estimate
    assert own.dims == ("threshold", "point_set", "k", "role", "replication")
    assert own.count("replication")[0, 0, 0].to_series().to_dict() == {"crude": 5, "importance": 15, "direct": 20}
    means = own.mean("replication")
    np.testing.assert_allclose(means.sel(role="crude") / means.sel(role="importance"), results.mean_time)
    direct = own.sel(role="direct")
    assert_within_errors(direct.mean("replication"), direct.std("replication") / 20**0.5, results.mean_time_exact)


@pytest.mark.parametrize("sweep", [SERIES, QUEUE, SPLITTING, SERIES | {"k": 2, "replications": 1300}])
def test_deriving_the_estimate_itself_gives_its_own_interval(sweep):
    results = run(sweep | {"point_sets": "sobol-lms"})
    derived, grouped = derive(results, lambda estimates: estimates), sweep["replications"] > 400
    xr.testing.assert_equal(derived.estimate, results.estimate)
    np.testing.assert_allclose(derived.std_error, results.std_error, rtol=0.15 if grouped else 1e-7)
    if sweep in (SERIES, SPLITTING):
        np.testing.assert_allclose(derived.ci_high, results.ci_high, rtol=1e-9)


def test_derive_is_the_plain_jackknife():
    results = estimate(Cycle, k=7, replications=10)
    wait, customers = open_replications(results).estimate.values
    left_out = (wait.sum() - wait) / (customers.sum() - customers)
    derived = derive(results, mean_wait)
    assert float(derived.std_error) == pytest.approx(3 * left_out.std())
    assert float(derived.ci_high - derived.estimate) == pytest.approx(stats.t(9).ppf(0.975) * 3 * left_out.std())


@pytest.mark.study
def test_the_interval_of_a_ratio_covers():
    sweep = {"problem": "mean", "model": Cycle, "point_sets": "sobol-lms", "k": 10, "replications": 20}
    assert_covers([derive(run(sweep | {"seed": seed}).squeeze(), mean_wait) for seed in range(40)], 3.2)


@pytest.mark.study
def test_common_random_numbers_give_a_derivative_whose_interval_covers():
    def derivative(waits):
        return (waits.isel(rho=1) - waits.isel(rho=0)) / 1e-4

    sweep = {"problem": "mean", "model": "lindley", "point_sets": "sobol-lms", "k": 9, "replications": 16}
    sweep |= {"grid": {"rho": [0.8, 0.8001]}}
    runs = [run(sweep | {"seed": seed, "common_random_numbers": True}).squeeze() for seed in range(40)]
    intervals, exact = [derive(results, derivative) for results in runs], float(derivative(runs[0].exact))
    assert_covers(intervals, exact)
    assert intervals[0].std_error < 0.005 * exact
    assert derive(run(sweep).squeeze(), derivative).std_error > exact


def test_cells_of_unequal_size_add_their_variances(tmp_path):
    sweep = SERIES | {"point_sets": "sobol-lms", "k": 6}
    run(sweep | {"replications": 5}, tmp_path)
    results = run(sweep | {"grid": {"arrival_rate": [1.0]}, "replications": 60}, tmp_path).isel(output=0).squeeze()
    assert open_replications(results).estimate.count("replication").values.tolist() == [5, 60]
    few = derive(results, lambda estimates: estimates.sel(arrival_rate=0.8))
    assert float(few.std_error) == pytest.approx(float(results.std_error[0]))
    assert float(few.degrees_of_freedom) == pytest.approx(4)
    difference = derive(results, lambda estimates: estimates.diff("arrival_rate"))
    assert difference.std_error.item() == pytest.approx(np.hypot(*results.std_error.values), rel=0.2)


def test_common_random_numbers_are_part_of_a_stores_identity_and_keep_k_independent(tmp_path):
    shared = SERIES | {"common_random_numbers": True, "point_sets": "mc", "replications": 200, "engine": "chains"}
    own = open_replications(run(shared, tmp_path)).estimate.isel(output=0, point_set=0)
    assert xr.corr(*own.sel(k=4), "replication") > 0.5
    assert abs(xr.corr(own[0].sel(k=4), own[0].sel(k=6), "replication")) < 4.5 / 200**0.5
    with pytest.raises(StoreError, match="common_random_numbers = true, not false"):
        run(shared | {"common_random_numbers": False}, tmp_path)


def test_a_cell_without_an_interval_gives_none():
    results = run({"problem": "mean", "model": "geo-queue", "point_sets": ["niederreiter", "mc"], "k": 5})
    errors = derive(results, lambda estimates: estimates.sum("output")).std_error.squeeze()
    assert errors.isnull().values.tolist() == [True, False]


def test_what_cannot_be_traced_or_derived_is_refused():
    results = run(SERIES)
    other = run(SERIES | {"grid": {"arrival_rate": [1.2]}})
    reseeded = run(SERIES | {"seed": 1})
    for broken, message in [
        (xr.Dataset(results.data_vars), "do not say where"),
        (results.sel(k=4, drop=True), "which k they are for"),
        (xr.concat([results, other], "arrival_rate", data_vars="all"), "values of arrival_rate"),
        (xr.concat([results.sel(k=[4]), reseeded.sel(k=[6])], "k", data_vars="all"), "joined from several runs"),
    ]:
        with pytest.raises(SweepError, match=message):
            derive(broken, lambda estimates: estimates)
    with pytest.raises(SweepError, match="returned values of type bool"):
        derive(results, lambda estimates: estimates > 1)


def test_slopes_and_factors_of_a_selection_are_those_of_that_sweep_alone():
    whole, part = run(SERIES), run(SERIES | {"k": [6, 8]})
    refitted = slopes(reduction_factors(whole.sel(k=slice(6, None))))
    assert not np.allclose(whole.variance_slope, part.variance_slope)
    for name in ("variance_slope", "variance_slope_std_error", "error_slope", "vrf", "vrf_ci_low"):
        xr.testing.assert_allclose(refitted[name], part[name])
    one = {"point_set": "sobol-lms", "output": "customers", "arrival_rate": 1.0}
    xr.testing.assert_allclose(slopes(whole.sel(one).sel(k=[6, 8])).variance_slope, part.variance_slope.sel(one))
    xr.testing.assert_allclose(reduction_factors(whole.sel(k=8)).vrf, run(SERIES | {"k": 8}).vrf.squeeze("k"))
    xr.testing.assert_equal(reduction_factors(whole.sel(one)).vrf, whole.vrf.sel(one))
    assert slopes(whole.sel(k=8)).variance_slope.isnull().all()


class Replicated(Cycle):
    replication: int = 1


def test_a_swept_parameter_keeps_its_name():
    results = run({"problem": "mean", "model": Replicated, "k": 3, "replications": 3, "grid": {"replication": [1, 2]}})
    assert open_replications(results).estimate.dims == ("replication", "point_set", "k", "output", "replication_")

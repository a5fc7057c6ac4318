"""The pilot run of a fitted sort on long paths."""

import numpy as np
import pytest
from conftest import assert_within_errors, run

from arrayrqmc.pipeline.engines.sums import Snapshot
from arrayrqmc.pipeline.pilots import key_fit, sort_choice


def snapshots(lengths):
    """Each path pays its own number at each step, and its state is the step."""
    going = np.arange(len(lengths))
    for step in range(lengths.max() + 1):
        live = lengths[going] > step
        yield Snapshot(1.0 * going, live, np.full((2, live.sum()), float(step)))
        going = going[live]


@pytest.mark.parametrize("longest", [0, 5, 333, 4096])
def test_thinned_paths_fit_their_memory_and_keep_their_costs(longest):
    lengths = np.random.default_rng(0).integers(0, longest + 1, 50)
    kept, stride = key_fit.thinned(snapshots(lengths), most_numbers=4000)
    assert sum(map(key_fit._numbers_in, kept)) < 1.2 * 4000
    assert (stride == 1) == (longest <= 5)
    totals = np.zeros(0)
    for number, snapshot in reversed(list(enumerate(kept))):
        assert (snapshot.states == number * stride).all()
        totals, later = snapshot.costs.copy(), totals
        totals[snapshot.live] += later
    np.testing.assert_array_equal(totals, np.arange(50) * (lengths + 1))


def test_a_sort_fitted_to_thinned_paths_still_pays(monkeypatch):
    sweep = {"problem": "mean", "model": "asian", "k": 10, "replications": 30, "point_sets": "sobol-lms"}
    sweep |= {"parameters": {"observations": 40}}
    whole = run(sweep | {"grid": {"sort": ["fitted-keys", "none"]}}).squeeze()
    monkeypatch.setattr(key_fit, "MOST_KEPT_NUMBERS", 2**20)
    thinned, fitted = run(sweep | {"sort": "fitted-keys"}).squeeze(), whole.sel(sort="fitted-keys")
    assert thinned.estimate != fitted.estimate
    assert_within_errors(thinned.estimate, np.hypot(thinned.std_error, fitted.std_error), fitted.estimate)
    assert thinned.std_error < 0.2 * whole.std_error.sel(sort="none")


@pytest.mark.study
def test_no_race_is_run_that_would_cost_more_than_the_answer(monkeypatch):
    monkeypatch.setattr(sort_choice, "_race", None)
    sweep = {"problem": "mean", "model": "series", "sort": "auto", "k": 5, "replications": 2, "point_sets": "sobol-lms"}
    assert run(sweep | {"parameters": {"steps": 11_000}}).sort_used == "key"

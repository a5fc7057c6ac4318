"""A store whose grid gets finer, or whose model gains a parameter."""

import numpy as np
import pytest
from conftest import assert_within_errors, command, run

from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import open_replications, open_results
from arrayrqmc.sweeps.output.best import best_method

SWEEP = {"problem": "mean", "model": "m.py:M", "k": 5, "point_sets": "sobol-lms", "replications": 30}


def write(folder, parameters="", extra="0.0"):
    (folder / "m.py").write_text(f"""
from arrayrqmc.models import Recurrence
class M(Recurrence):
    size: float = 1.0
    {parameters}
    start, horizon = 0.0, 1
    @property
    def shift(self):
        return {extra}
    def step(self, x, u, j):
        return 2 * u[0] * self.size + self.shift
    def cost(self, x, j):
        return x
""")


def grown(*grids):
    return [run(SWEEP | {"grid": {"size": grid}}, "out.zarr") for grid in grids][-1]


@pytest.mark.parametrize(
    ("grids", "axis"),
    [
        ([[1.0, 2.0], [1.25]], [1.0, 1.25, 2.0]),
        ([[3.0, 1.0], [2.0, 4.0]], [4.0, 3.0, 2.0, 1.0]),
        ([[0.1, 0.3], np.linspace(0.1, 0.5, 5).tolist()], [0.1, 0.2, 0.3, 0.4, 0.5]),
        ([[0.1 + 0.2], [0.3, 0.3 + 1e-12]], [0.1 + 0.2, 0.3 + 1e-12]),
    ],
)
def test_an_axis_stays_in_order_and_takes_no_twin_by_rounding(here, grids, axis):
    write(here)
    results = grown(*grids).squeeze()
    assert results["size"].values.tolist() == axis
    assert_within_errors(results.estimate, results.std_error, results["size"])


def test_rows_are_kept_on_request_when_a_model_gains_a_parameter(here):
    write(here)
    sweep = SWEEP | {"grid": {"size": [1.0, 2.0]}}
    before = open_replications(run(sweep, "out.zarr"))
    write(here, "offset: float = 0.0", "self.offset")
    with pytest.raises(StoreError, match=r"has gained offset = 0\.0 .* came out the same.* --keep-rows"):
        run(sweep, "out.zarr")
    sweep |= {"replications": 32, "grid": {"size": [1.0, 2.0], "offset": [5.0, 0.0]}}
    results = run(sweep, "out.zarr", keep_rows=True)
    assert_within_errors(results.estimate, results.std_error, results["size"] + results.offset)
    kept = open_replications("out.zarr").sel(offset=0.0, drop=True).isel(replication=slice(30))
    np.testing.assert_array_equal(kept.seconds, before.seconds)
    assert (run(sweep | {"replications": 33}, "out.zarr").completed == 33).all()
    write(here, "offset: float = 0.0", "2 * self.offset")
    with pytest.raises(StoreError, match="other model code"):
        run(sweep, "out.zarr", keep_rows=True)


@pytest.mark.study
def test_rows_that_the_new_model_does_not_repeat_are_never_kept(here):
    write(here)
    before = run(SWEEP, "out.zarr")
    write(here, "offset: float = 1.0", "self.offset")
    (here / "out.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in SWEEP.items()))
    assert "does not repeat the stored rows" in command("run", "out.toml", "--keep-rows", status=2).stderr
    assert open_results("out.zarr").estimate.equals(before.estimate)


def test_a_parameter_that_is_gone_is_named(here):
    write(here, "offset: float = 0.0")
    run(SWEEP, "out.zarr")
    write(here)
    with pytest.raises(StoreError, match="the parameter 'offset', which the model no longer has"):
        run(SWEEP, "out.zarr")


def test_a_store_remembers_that_an_axis_is_an_option(tmp_path):
    sweep = {"problem": "mean", "model": "lindley", "point_sets": "sobol-lms", "k": 4, "replications": 4}
    run(sweep | {"grid": {"sort": ["key", "none"]}}, tmp_path)
    assert "sort" not in best_method(run(sweep | {"sort": "key"}, tmp_path)).dims

import json
import os
import resource
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from conftest import assert_same_results, command, output_of, run

from arrayrqmc.models.builtin import MODELS
from arrayrqmc.store import StoreError
from arrayrqmc.store.writer import Writer
from arrayrqmc.sweeps import SweepError, dry_run, open_results

SWEEP = {"problem": "hitting-time", "model": "mm1", "k": [4, 6], "replications": 12, "seed": 3}
SWEEP |= {"grid": {"threshold": [4, 6]}}


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows(store):
    with xr.open_zarr(store, group="replications", chunks=None) as units:
        return {name: unit.values for name, unit in units.data_vars.items()}


def test_plain_xarray_opens_the_results_without_a_warning(tmp_path):
    results = run(SWEEP, tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = xr.open_zarr(tmp_path).load()
        assert len(rows(tmp_path)) == 2 * 2 * 2 * 2
    assert opened.estimate.dims == ("threshold", "point_set", "k", "q", "estimator")
    assert opened.variance_slope.dims == ("threshold", "point_set", "q", "estimator")
    assert opened.exact.dims == ("threshold", "q")
    assert opened.completed.sel(point_set="mc", k=6, threshold=4) == 12
    assert (opened.attrs["arrayrqmc_format"], opened.attrs["status"]) == (1, "complete")
    assert json.loads(opened.attrs["sweep"])["seed"] == 3
    assert_same_results(opened, results)


def test_a_store_grown_in_steps_equals_one_run_at_once_and_reuses_its_rows(tmp_path):
    first = SWEEP | {"k": 6, "replications": 5, "point_sets": "sobol-lms", "q": 0.3}
    run(first | {"grid": {}, "parameters": {"threshold": 6}}, tmp_path)
    before = rows(tmp_path)
    run(first, tmp_path)
    run(first | {"replications": 12, "estimators": "gamma"}, tmp_path)
    assert_same_results(run(SWEEP, tmp_path), run(SWEEP))
    after = rows(tmp_path)
    for name, old in before.items():  # The rows hold their CPU seconds, which no second run would repeat.
        np.testing.assert_array_equal(after[name][: len(old)], old)


def test_new_questions_need_no_simulation(tmp_path):
    run(SWEEP, tmp_path)
    asked = {"q": [0.25], "t": [10.0], "estimators": ["bootstrap", "exponential"]}
    assert dry_run(SWEEP | asked, tmp_path).randomizations.sum() == 0
    stored, reread = files(tmp_path), open_results(tmp_path, **asked)
    assert files(tmp_path) == stored
    np.testing.assert_array_equal(reread.estimate, run(SWEEP | asked, tmp_path).estimate)


def test_an_estimator_that_the_rows_cannot_serve_says_so(tmp_path):
    run(SWEEP | {"estimators": "exponential"}, tmp_path)
    reread = open_results(tmp_path, estimators=["bootstrap"])
    assert reread.cdf.isnull().all()
    assert "does not serve bootstrap" in reread.attrs["warnings"]
    assert_same_results(run(SWEEP, tmp_path), run(SWEEP))


def test_a_smaller_sweep_loses_nothing(tmp_path):
    whole = run(SWEEP, tmp_path)
    wider = run(SWEEP | {"k": 5, "point_sets": "mc", "replications": 4}, tmp_path)
    np.testing.assert_array_equal(wider.estimate.sel(k=[4, 6]), whole.estimate)
    assert wider.completed.sel(k=5, threshold=4).values.tolist() == [4, 0]
    assert wider.estimate.sel(k=5, point_set="sobol-lms").isnull().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed = 3, not 4"),
        ({"parameters": {"service_rate": 5}}, "service_rate = 4.0, not 5.0"),
        ({"model": "tandem"}, 'model = "mm1", not "tandem"'),
        ({"problem": "splitting"}, 'problem = "hitting-time", not "splitting"'),
        ({"crude_share": 0.5}, 'crude_share = "auto", not 0.5'),
    ],
)
@pytest.mark.study_where("change[1-9]")
def test_another_sweep_is_refused_with_the_difference(tmp_path, change, message):
    run(SWEEP, tmp_path)
    before = files(tmp_path)
    with pytest.raises(StoreError, match=f"{message}.*--overwrite"):
        run(SWEEP | change, tmp_path)
    with pytest.raises(SweepError):
        run(SWEEP | change | {"sort": "unknown"}, tmp_path, overwrite=True)
    assert files(tmp_path) == before
    assert_same_results(run(SWEEP | change, tmp_path, overwrite=True), run(SWEEP | change))


def test_edited_code_is_refused_but_not_edited_comments(here):
    output_of("new", "queue")
    small, source = {"k": 3, "replications": 2}, (here / "queue.py").read_text()
    run("queue.toml", "out", overrides=small)
    (here / "queue.py").write_text("# A remark.\n\n" + source.replace("# What is added", "# All that is added"))
    assert run("queue.toml", "out", overrides=small).attrs["status"] == "complete"
    (here / "queue.py").write_text(source.replace("1.5", "1.6"))
    with pytest.raises(StoreError, match="other model code"):
        run("queue.toml", "out", overrides=small)


def test_what_is_not_a_store_is_never_touched(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    for path in (tmp_path, tmp_path / "thesis.tex"):
        with pytest.raises(StoreError, match="not an arrayrqmc store"):
            run(SWEEP, path, overwrite=True)
    assert list(files(tmp_path).values()) == [b"years of work"]


def test_a_newer_format_is_refused(tmp_path):
    run(SWEEP, tmp_path)
    root = tmp_path / "zarr.json"
    root.write_text(root.read_text().replace('"arrayrqmc_format": 1', '"arrayrqmc_format": 2'))
    for attempt in (lambda: open_results(tmp_path), lambda: run(SWEEP, tmp_path, overwrite=True)):
        with pytest.raises(StoreError, match=r"format 2.*Upgrade"):
            attempt()


def test_opening_a_store_runs_none_of_the_models_code(here):
    output_of("new", "queue")
    run("queue.toml", "out", overrides={"k": 3, "replications": 2})
    (here / "queue.py").rename(here / "queue.txt")
    (here / "queue.py").write_text("open('ran', 'w')")
    assert open_results("out", confidence=0.9).estimate.notnull().all()
    assert not (here / "ran").exists()


def test_a_second_writer_is_refused(tmp_path):
    with Writer(tmp_path).locked(), pytest.raises(StoreError, match="Another run"):
        run(SWEEP, tmp_path)
    assert run(SWEEP, tmp_path).attrs["status"] == "complete"


def test_a_crash_at_any_file_operation_leaves_a_store_that_resumes(tmp_path, monkeypatch):
    small = {"problem": "mean", "model": "geo-queue", "k": 3, "replications": 3, "point_sets": "sobol-lms"}
    grown, replace, calls, fatal = small | {"k": [3, 4], "replications": 5}, os.replace, [], None
    expected, base = run(grown), tmp_path / "base"
    run(small, base)

    def failing(*arguments, **more):
        calls.append(arguments)
        if fatal is not None and len(calls) > fatal:
            raise OSError(28, "No space left on device")
        replace(*arguments, **more)

    monkeypatch.setattr(os, "replace", failing)
    run(grown, shutil.copytree(base, tmp_path / "counted"))
    total = len(calls)
    for moment in [*range(12), *range(12, total, 12), total - 1]:
        store, fatal = shutil.copytree(base, tmp_path / str(moment)), moment
        calls.clear()
        with pytest.raises(StoreError, match="No space left"):
            run(grown, store)
        fatal = None
        assert xr.open_zarr(store).attrs["status"] == ("running" if moment else "complete")
        assert open_results(store).completed.sel(k=3) >= 3
        assert_same_results(run(grown, store), expected)


@pytest.mark.study
def test_a_target_that_takes_no_more_gives_a_clear_error_and_still_opens(here):
    before = run("lt04-geo-queue", "out", overrides={"k": 4})

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    more = "--set", "k=4", "--set", "replications=9000"
    done = command("run", "lt04-geo-queue", "--out", "out", *more, status=2, preexec_fn=limit)
    assert "Cannot write to out" in done.stderr
    np.testing.assert_array_equal(xr.open_zarr("out").estimate, before.estimate)
    assert open_results("out").attrs["status"] == "partial"
    (here / "file").touch()
    assert "Cannot write" in command("run", "lt04-geo-queue", "--out", "file/out", "--set", "k=4", status=2).stderr


def test_a_target_for_the_interval_is_reached_reproducibly(tmp_path):
    sweep = {"problem": "mean", "model": "lindley", "k": 6, "replications": 5, "relative_half_width": 0.01}
    short = run(sweep | {"max_replications": 200}, tmp_path).squeeze()
    assert short.completed.sel(point_set="mc") == 200
    assert "max_replications was reached" in short.warning.sel(point_set="mc").item()
    results = run(sweep)
    assert (results.ci_high - results.estimate <= 0.01 * results.estimate).all()
    assert results.completed.sel(point_set="mc") > 10 * results.completed.sel(point_set="sobol-lms")
    assert_same_results(run(sweep, workers=1, batch=3), results)


def test_chains_that_would_not_fit_are_refused_at_once(tmp_path):
    with pytest.raises(SweepError, match=r"GiB of memory\. Lower k"):
        run({"problem": "mean", "model": MODELS["asian"], "k": 30}, tmp_path / "out", workers=1000)
    assert not list(tmp_path.iterdir())


def test_experiments_keep_their_own_size_in_a_grown_store(tmp_path):
    sweep = {"problem": "mean", "model": "geo-queue", "k": 4, "replications": 4, "experiments": 20}
    run(sweep | {"k": [3, 4], "replications": 12, "experiments": 1}, tmp_path)
    grown = run(sweep, tmp_path)
    np.testing.assert_array_equal(grown.mse.sel(k=[4]), run(sweep).mse)
    assert grown.mse.sel(k=3).isnull().all()


class Erlang(MODELS["geo-queue"]):
    k: int = 2

    def jumps(self, customers):
        return super().jumps(customers // self.k)


def test_a_failed_cell_can_be_dropped_and_never_replaces_a_store(tmp_path):
    sweep = {"problem": "mean", "model": Erlang, "k": 3, "replications": 3}
    for _ in range(3):
        assert run(sweep, tmp_path).attrs["status"] == "complete"
    with pytest.raises(SweepError, match=r"not replaced.*ZeroDivisionError"):
        run(sweep | {"parameters": {"k": 0}}, tmp_path, overwrite=True)
    assert run(sweep | {"parameters": {"k": 0}}).attrs["status"] == "failed"
    sweep = {"problem": "mean", "model": "lindley-cycle", "k": 6, "replications": 20, "max_steps": 150}
    assert run(sweep | {"grid": {"rho": [0.1, 0.99]}}, tmp_path, overwrite=True).attrs["status"] == "failed"
    assert run(sweep | {"grid": {"rho": [0.1]}}, tmp_path).attrs["status"] == "complete"


def test_a_users_copy_and_additions_are_left_alone(tmp_path):
    results = run(SWEEP, tmp_path / "store")
    results.to_zarr(tmp_path / "copy", consolidated=False)
    with pytest.raises(StoreError, match="without their replications"):
        run(SWEEP, tmp_path / "copy")
    shutil.copytree(tmp_path / "copy" / "vrf", tmp_path / "store" / "mine")
    run(SWEEP, tmp_path / "store")
    assert (tmp_path / "store" / "mine" / "zarr.json").exists()


@pytest.mark.parametrize(
    "helper",
    [
        "@functools.cache\ndef value(): return VALUE",
        "class Box: size = VALUE\ndef value(): return Box.size",
        "box = dataclasses.make_dataclass('Box', ['size'])(VALUE)\ndef value(): return box.size",
        "law = scipy.stats.poisson(VALUE)\ndef value(): return law.mean()",
        "value = functools.partial(float, VALUE)",
        "table = pandas.Series([1] * 100 + [VALUE] + [1] * 100)\ndef value(): return table[100]",
    ],
)
@pytest.mark.study_where("pandas|scipy|functools")
def test_an_edit_anywhere_that_the_model_reaches_is_refused(here, helper):
    source = "import dataclasses, functools, pandas, scipy.stats\nfrom arrayrqmc.models.builtin import GeoQueue\n"
    source += f"{helper}\nclass Mine(GeoQueue):\n    def cost(self, n): return value(), 0\n"
    sweep = {"problem": "mean", "model": "mine.py:Mine", "k": 2, "replications": 2}
    (here / "mine.py").write_text(source.replace("VALUE", "1"))
    for _ in range(2):
        run(sweep, "out")
    (here / "mine.py").write_text(source.replace("VALUE", "50"))
    with pytest.raises(StoreError, match="other model code"):
        run(sweep, "out")

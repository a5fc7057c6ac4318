"""A store never mixes the rows of two models, and a run uses the code that it records."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import assert_same_results, command, run
from distributed import Client
from scipy.interpolate import CubicSpline

from arrayrqmc import sweeps
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import SweepError, estimate, open_results

pytestmark = pytest.mark.filterwarnings("ignore:Warning. Every replication")

SWEEP = {"problem": "mean", "model": "m.py:M", "k": 2, "point_sets": "sobol-lms", "replications": 2}
MORE = SWEEP | {"replications": 4}
MODEL = """
from typing import Any
from arrayrqmc.models import JumpChain
{before}
class M(JumpChain):
    size: int = 1
    law: Any = None
    start, horizon, continuous = 0, 1, False
    def jumps(self, n):
        yield 1, 1.0
    def final_cost(self, n):
        {body}
"""
IMPORTS = {
    "at the top": ("from helper import gain", "return gain()"),
    "in a method": ("", "from helper import gain; return gain()"),
    "in a package": ("", "import kit.entry; return kit.entry.relayed()"),
}


def write(name, text):
    """Every version of a file has the same time stamp, as after two edits within a second."""
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text)
    os.utime(name, (1e9, 1e9))


def write_model(before, body, folder="."):
    write(f"{folder}/m.py", MODEL.format(before=before, body=body))


def write_helpers(gain, folder="."):
    for name in ("helper.py", "kit/inner.py"):
        write(f"{folder}/{name}", f"def gain():\n    return {gain}\n")
    write(f"{folder}/kit/entry.py", "def relayed():\n    from .inner import gain\n    return gain()\n")


def value(sweep=SWEEP, out=None, **arguments):
    return run(sweep, out, **arguments).estimate.item()


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def edit_manifest(change):
    path = Path("out/replications/zarr.json")
    group = json.loads(path.read_text())
    change(group["attributes"]["manifest"])
    path.write_text(json.dumps(group))


@pytest.fixture(autouse=True)
def folder(here, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)


@pytest.fixture
def session_import(here, monkeypatch):
    """Imports a module as the user's own session would."""
    monkeypatch.syspath_prepend(here)
    yield importlib.import_module
    for name in ("helper", "m"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("model", ["m.py:M", "m:M"])
@pytest.mark.parametrize("imports", IMPORTS)
@pytest.mark.study_where("in a")
def test_an_edited_helper_is_loaded_anew(imports, model):
    sweep = SWEEP | {"model": model}
    write_model(*IMPORTS[imports])
    write_helpers(1)
    assert value(sweep, "out") == 1
    write_helpers(7)
    with pytest.raises(StoreError, match="other model code"):
        run(sweep, "out")
    assert value(sweep, "out", overwrite=True) == 7
    assert value(sweep | {"replications": 4}, "out") == 7
    assert not {"helper", "kit", "m"} & sys.modules.keys()


def test_a_second_project_has_its_own_helper_and_the_session_keeps_its(session_import):
    write_helpers(1)
    ours = session_import("helper")
    write_helpers(2)
    write_model(*IMPORTS["in a method"])
    write_helpers(3, "other")
    write_model(*IMPORTS["in a method"], "other")
    assert value() == 2
    assert estimate("other/m.py:M", k=2).estimate == 3
    assert sys.modules["helper"] is ours
    assert ours.gain() == 1


@pytest.mark.study
def test_a_script_shares_its_unedited_modules_with_the_model():
    write("helper.py", "GAIN = 1")
    write_model("import helper", "return helper.GAIN")
    script = f"import helper, arrayrqmc.sweeps as s; helper.GAIN = 5; print(s.run({SWEEP}).estimate.item())"
    assert float(subprocess.check_output([sys.executable, "-W", "ignore", "-c", script])) == 5


@pytest.mark.study
def test_workers_run_the_drivers_modules_and_not_those_on_their_disk(here):
    write_helpers(9, "elsewhere")
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        client.run(lambda path: __import__("sys").path.insert(0, path), str(here / "elsewhere"))
        for gain, imports in enumerate([*IMPORTS.values(), IMPORTS["in a method"]], 1):
            write_model(*imports, "my-packages")
            write_helpers(gain, "my-packages")
            assert value(SWEEP | {"model": "my-packages/m.py:M"}, client=client) == gain


@pytest.mark.parametrize("edit", [("n * by", "n + by"), ("by=2", "by=3")])
def test_a_class_whose_file_was_edited_is_refused(session_import, edit):
    source = "def gain(n, by=2):\n    return n * by\n"
    write("helper.py", source)
    write_model("from helper import gain", "return gain(n)")
    sweep = SWEEP | {"model": session_import("m").M}
    write("helper.py", source.replace(*edit))
    with pytest.raises(SweepError, match=r"helper\.py was edited after Python imported it.*Reload"):
        run(sweep, "out")
    assert not Path("out").exists()
    assert value(sweep) == 2


def test_a_class_is_recorded_as_it_runs_when_its_lines_have_moved(session_import):
    write_model("GAIN = 1", "return GAIN")
    kind = session_import("m").M
    write_model("\n\n# Further down.\nGAIN = 2", "return GAIN")
    assert value(SWEEP | {"model": kind}, "out") == 1
    with pytest.raises(StoreError, match="other model code"):
        run(MORE, "out")
    write_model("GAIN = 1", "return GAIN")
    assert value(MORE, "out") == 1


def test_the_compile_cache_sees_an_alias_change():
    source = """
from arrayrqmc.models import Recurrence
def one(x): return 1.0
def two(x): return 2.0
QUANTILES = {}
class M(Recurrence):
    start, horizon = 0.0, 20
    def step(self, x, u, j): return x + 0 * (one(x) + two(x)) + (QUANTILES(x) if j == 15 else 0.0)
    def cost(self, x, j): return x * (j == 20)
"""
    for law, expected in (("one", 1), ("two", 2)):
        write("m.py", source.format(law))
        assert value() == expected


@pytest.mark.parametrize(
    ("first", "second", "body"),
    [
        (CubicSpline([0, 1], [0, 1]), CubicSpline([0, 1], [0, 2]), "return float(self.law(1))"),
        (pd.Series([1, 2], ["a", "b"]), pd.Series([1, 2], ["b", "a"]), "return float(self.law['a'])"),
    ],
)
def test_parameters_that_look_alike_are_told_apart(first, second, body):
    write_model("", body)
    assert value(SWEEP | {"parameters": {"law": first}}, "out") == 1
    assert value(MORE | {"parameters": {"law": first}}, "out") == 1
    with pytest.raises(StoreError, match=r"other contents of the parameter 'law'.*--overwrite"):
        run(MORE | {"parameters": {"law": second}}, "out")
    with pytest.raises(SweepError, match=r"Two values of 'law' in \[grid\] differ"):
        run(SWEEP | {"grid": {"law": [first, second]}})


@pytest.fixture
def reading_a_file():
    """A store of a model with an input that no fingerprint sees."""
    write_model("", "with open('gain.txt') as file: return self.size * float(file.read())")
    write("gain.txt", "1")
    run(SWEEP, "out")


@pytest.mark.parametrize(
    "growth",
    [
        {"replications": 4},
        {"k": [2, 3]},
        {"k": 3},
        {"point_sets": "mc"},
        {"grid": {"size": [1, 2]}},
        {"grid": {"size": [2]}},
        {"relative_half_width": 0.1},
    ],
    ids=str,
)
@pytest.mark.study_where("grid|'k'")
def test_a_rerun_guards_every_kind_of_growth(reading_a_file, growth):
    before = files("out")
    write("gain.txt", "2")
    with pytest.raises(StoreError, match=r"now gives cost = 2, not 1\..*--overwrite.*processor.*another --out"):
        run(SWEEP | growth, "out")
    assert files("out") == before
    write("gain.txt", "1.000000001")
    assert run(SWEEP | growth, "out").attrs["status"] == "complete"


@pytest.mark.study
def test_a_failed_rerun_names_the_versions_that_differ(reading_a_file):
    edit_manifest(lambda manifest: manifest["versions"].update(numba="0.1"))
    run(SWEEP, "out")
    write("gain.txt", "2")
    write("s.toml", "\n".join(f"{key} = {json.dumps(entry)}" for key, entry in MORE.items()))
    message = " ".join(command("run", "s.toml", "--out", "out", status=2).stderr.split())
    assert "made with numba 0.1 (now" in message
    assert open_results("out").estimate.item() == 1


@pytest.mark.parametrize("problem", ["hitting-time", "splitting"])
@pytest.mark.study_where("hitting")
def test_cells_that_are_no_longer_asked_for_repeat_their_rows(problem):
    sweep = {"problem": problem, "model": "mm1", "point_sets": "sobol-lms", "replications": 4}
    run(sweep | {"k": 4, "grid": {"threshold": [3]}}, "out")
    other = sweep | {"k": 5, "grid": {"threshold": [4]}}
    assert run(other, "out").estimate.sel(k=[5], threshold=[4]).equals(run(other).estimate)


def test_a_store_without_fingerprints_takes_them_once_a_rerun_agrees():
    def write_gains(cost, exact):
        body = "return float(COST(1))\n    def exact(self): return {'cost': float(EXACT(1))}"
        splines = f"COST, EXACT = CubicSpline([0, 1], [0, {cost}]), CubicSpline([0, 1], [0, {exact}])"
        write_model(f"from scipy.interpolate import CubicSpline\n{splines}", body)

    write_gains(1, 5)
    assert run(SWEEP, "out").exact.item() == 5
    edit_manifest(lambda manifest: manifest.pop("fingerprints"))
    write_gains(2, 5)
    with pytest.warns(RuntimeWarning, match="These are the stored results"):
        assert sweeps.run(SWEEP, "out").estimate.item() == 1
    with pytest.raises(StoreError, match="does not repeat the rows"):
        run(MORE, "out")
    write_gains(1, 1)
    assert_same_results(run(MORE, "out"), run(MORE))
    write_gains(1, 3)
    with pytest.raises(StoreError, match="other model code"):
        run(MORE, "out")


def test_an_upgraded_library_leaves_it_to_the_rerun():
    write_model("from scipy.stats import poisson\nLAW = poisson(3)", "return LAW.mean()")
    run(SWEEP, "out")
    edit_manifest(lambda manifest: manifest["fingerprints"].update(code={"hash": "0", "versions": {"scipy": "0.1"}}))
    assert value(MORE, "out") == 3


def test_what_cannot_be_looked_into_is_named():
    write_model("GAIN = 1", "return eval('GAIN')")
    run(SWEEP, "out")
    with pytest.warns(RuntimeWarning, match=r"what M\.final_cost looks up by text"):
        assert sweeps.run(MORE, "out").estimate.item() == 1
    write_model("GAIN = 2", "return eval('GAIN')")
    with pytest.raises(StoreError, match="does not repeat the rows"):
        run(MORE | {"k": 3}, "out")

"""Pilot runs, exact solutions and analyses as tasks: where they run, what is kept, and the solver's budget."""

import re
import shutil

import numpy as np
import pytest
from conftest import assert_same_results, output_of, run

from arrayrqmc.models import JumpChain
from arrayrqmc.sweeps import estimate, open_results
from arrayrqmc.sweeps.results import cell_rows

SWEEP = {"problem": "hitting-time", "model": "hrms", "k": [4, 6], "replications": 8, "t": [100.0]}
SWEEP |= {"grid": {"failure_rate": [0.01, 0.02]}}


def work_done(capsys, sweep, store, **overrides):
    """The results, and how much each stage had to do."""
    results = run(sweep, store, overrides=overrides, progress=True)
    lines = re.findall(r"^(\d+) of \d+ ([a-z ]+) in", capsys.readouterr().err, re.MULTILINE)
    return results, {things: int(count) for count, things in lines}


@pytest.mark.study
def test_a_grown_store_redoes_only_what_changed(tmp_path, capsys):
    def grow(**overrides):
        work = work_done(capsys, SWEEP, tmp_path, **overrides)[1]
        checks = work.pop("checks of stored rows", 0) + work.pop("check of stored rows", 0)
        assert checks <= 2  # One for each stored grid point, at most.
        return work

    assert grow() == {"pilot runs": 2, "exact solutions": 2, "randomizations": 64, "analyses": 8}
    assert grow() == {}
    rates = [0.01, 0.02, 0.03]
    assert grow(failure_rate=rates) == {"pilot run": 1, "exact solution": 1, "randomizations": 32, "analyses": 4}
    assert grow(failure_rate=0.02, replications=10) == {"randomizations": 8, "analyses": 4}
    assert grow(failure_rate=rates, confidence=0.9) == {"analyses": 12}
    assert len(list((tmp_path / "task-results").glob("*.tsv"))) == 1


class Counted(JumpChain):
    start = 0

    def jumps(self, n):
        return [(n + 1, 1.0), (n - 1, 3.0 * (n > 0))]

    def target(self, n):
        return n == 6


def test_a_new_k_reuses_the_pilot_run_for_the_levels(tmp_path, monkeypatch):
    sweep = {"problem": "splitting", "model": Counted, "k": 5, "replications": 4}
    expected = run(sweep | {"k": [5, 6]})
    run(sweep, tmp_path)
    monkeypatch.setattr("arrayrqmc.pipeline.problems.splitting.problem.climb", None)
    assert_same_results(run(sweep | {"k": [5, 6]}, tmp_path), expected)


@pytest.mark.parametrize("damage", [lambda text: text[: len(text) // 2], lambda text: text.replace("[[", "["), None])
@pytest.mark.study_where("lambda")
def test_kept_results_that_are_damaged_or_gone_are_worked_out_again(tmp_path, damage):
    expected = run(SWEEP, tmp_path)
    (file,) = (tmp_path / "task-results").glob("*.tsv")
    if damage:
        file.write_text(damage(file.read_text()))
    else:
        shutil.rmtree(file.parent)
    assert_same_results(open_results(tmp_path, confidence=0.95), expected)
    assert_same_results(run(SWEEP, tmp_path), expected)


@pytest.mark.parametrize("more", [{"experiments": 7}, {"replications": 1001}])
def test_a_cell_analysed_in_parts_equals_one_analysed_whole(monkeypatch, more):
    sweep = SWEEP | {"k": 4, "point_sets": "mc", "grid": {}} | more
    whole = run(sweep)
    monkeypatch.setattr(cell_rows, "MOST_TASK_VALUES", 15_000)
    in_parts = run(sweep)
    for name, values in whole.data_vars.items():
        if values.dtype.kind == "f" and not name.startswith(("seconds", "efficiency")):
            np.testing.assert_allclose(in_parts[name], values, rtol=1e-7, err_msg=name)


class Crowd(JumpChain):
    """Six independent counters: some 400,000 states have a probability worth counting."""

    start = (0,) * 6
    horizon = 1.0
    max_rate = 6.0

    def jumps(self, counts):
        for i in range(6):
            yield (*counts[:i], counts[i] + 1, *counts[i + 1 :]), 1.0

    def final_cost(self, counts):
        return sum(counts)


@pytest.mark.study
def test_the_solver_gives_up_at_its_budget_and_says_so(here):
    with pytest.warns(RuntimeWarning, match="The exact solver gave up"):
        result = estimate(Crowd, k=6, exact=0.1, engine="chains", control="none")
    assert result.exact.isnull()
    assert result.attrs["warnings"] == ""
    assert float(result.estimate) == pytest.approx(6)
    assert "exact_note" not in estimate(Crowd, k=6, exact=False)


def test_a_larger_budget_tries_again_and_a_smaller_one_loses_nothing(here):
    small = {"k": 4, "replications": 2}
    assert "exact solver gave up" in output_of("run", "lt04-geo-queue", "--set=k=4", "--set=exact=1e-9")
    for exact in (True, 1e-9):
        results = run("lt04-geo-queue", "lt04-geo-queue.zarr", overrides=small | {"exact": exact})
        assert results.exact.notnull().all()
        assert "exact_note" not in results
    assert not (here / "lt04-geo-queue.zarr" / "exact_note").exists()

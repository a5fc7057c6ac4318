"""Pilot runs, exact solutions and analyses that have finished outlive an interrupted run."""

import re
import signal
import subprocess
import time

import pytest
from conftest import BIN, assert_same_results, run

from arrayrqmc.models import ModelError
from arrayrqmc.pipeline.problems import PROBLEMS
from arrayrqmc.sweeps import SweepError
from arrayrqmc.sweeps.execution.tasks import CallQueue
from arrayrqmc.sweeps.running import checkpoints

SWEEP = {"problem": "mean", "model": "geo-queue", "k": 3, "replications": 2, "point_sets": "mc"}
SWEEP |= {"grid": {"steps": [1, 2, 3, 4, 5]}}


def work_to_do(printed):
    return {things: int(count) for count, things in re.findall(r"^(\d+) of \d+ ([a-z ]+) in", printed, re.MULTILINE)}


@pytest.mark.parametrize(("stage", "before"), [("pilot runs", 0), ("exact solutions", 5), ("analyses", 10)])
def test_ctrl_c_keeps_what_has_finished(tmp_path, monkeypatch, capsys, stage, before):
    hand_over, finished = CallQueue._hand_over, []

    def interrupting(self, errands, returned):
        hand_over(self, errands[:1], returned._replace(results=returned.results[:1]))
        self._waiting.extendleft(errands[1:])
        finished.append(errands[0])
        if len(finished) == before + 2:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt, match="Finished work is saved"):
        patched.setattr(CallQueue, "_hand_over", interrupting)
        run(SWEEP, tmp_path / "out", workers=1)
    resumed = run(SWEEP, tmp_path / "out", progress=True)
    assert work_to_do(capsys.readouterr().err)[stage] == 3
    assert_same_results(resumed, run(SWEEP))


def test_a_refused_run_takes_back_what_it_saved(tmp_path, monkeypatch):
    def refuse(job, *_):
        raise ModelError("Not this model.")

    monkeypatch.setattr(checkpoints, "_SECONDS_APART", 0.0)
    with monkeypatch.context() as patched, pytest.raises(SweepError, match="Not this model"):
        patched.setattr(PROBLEMS["mean"], "exact", refuse)
        run(SWEEP, tmp_path)
    assert (tmp_path / "task-results").exists()
    assert not list(tmp_path.glob("task-results/*.tsv"))
    assert run(SWEEP | {"seed": 3}, tmp_path).attrs["status"] == "complete"


STALLING = """
import os, time
from arrayrqmc.models import JumpChain

class Stalling(JumpChain):
    size: int = 1
    start, horizon = 0, 1.0

    def jumps(self, n):
        while self.size == 3 and os.path.exists("stall"):
            time.sleep(0.1)
        yield min(n + 1, self.size), 1.0

    def cost(self, n):
        return n
"""


def test_kill_9_keeps_the_pilot_runs_that_ended_before_a_long_one(here, capsys):
    sweep = 'problem = "mean"\nmodel = "m.py:Stalling"\nk = 3\nengine = "chains"\ngrid.size = [1, 2, 3, 4]'
    for name, text in {"m.py": STALLING, "m.toml": sweep, "stall": ""}.items():
        (here / name).write_text(text)
    driver = subprocess.Popen([BIN / "arrayrqmc", "run", "m.toml", "--workers", "1"], stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 180
        while sum(file.read_text().count("\n") for file in here.glob("m.zarr/task-results/*.tsv")) < 6:
            assert time.monotonic() < deadline and driver.poll() is None
            time.sleep(0.1)
    finally:
        driver.kill()
        driver.wait()
    (here / "stall").unlink()
    run("m.toml", "m.zarr", progress=True)
    assert work_to_do(capsys.readouterr().err)["pilot runs"] == 2

"""Threads share a model, its tables and its compiled code, and must not disturb each other."""

import pytest
from conftest import assert_same_results, run

from arrayrqmc.models import JumpChain, Recurrence, exponential
from arrayrqmc.pipeline.problems import PROBLEMS


class Queue(JumpChain):
    horizon: float | None = None
    start = 0

    def jumps(self, n):
        return [(n + 1, 1.0), (n - 1, 4.0 * (n > 0))]

    def cost(self, n):
        return n

    def target(self, n):
        return n >= 5


class Waits(Recurrence):
    horizon: int | None = None
    start, uniforms_per_step = 0.0, 1

    def step(self, wait, u, j):
        return max(wait + exponential(u[0], 2.0) - 1.0, 0.0)

    def cost(self, wait, j):
        return wait

    def target(self, wait):
        return wait >= 4.0

    def returned(self, wait):
        return wait == 0.0


@pytest.mark.parametrize(("model", "engine"), [(Queue, "chains"), (Queue, "compiled"), (Waits, "auto")])
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.study_where("reach|hitting-time|steady-state")
def test_three_threads_give_the_bits_of_one(problem, model, engine):
    sweep = {"problem": problem, "model": model, "engine": engine, "k": 8, "replications": 12}
    sweep |= {"parameters": {"horizon": 3 if problem in ("mean", "reach") else None}}
    results = run(sweep, workers=3, batch=1)
    assert (results.completed == 12).all()
    assert_same_results(results, run(sweep, workers=1))

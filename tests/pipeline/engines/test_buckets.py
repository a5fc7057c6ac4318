"""The loop for many chains, whose twin is the plain loop."""

import math

import numpy as np
import pytest

from arrayrqmc.models import Recurrence, normal
from arrayrqmc.models.query import costs_query
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.engines.recurrence import runs
from arrayrqmc.pipeline.engines.sums import CostSetup
from arrayrqmc.pipeline.errors import SimulationError
from arrayrqmc.pipeline.schemes.horizon import cost_runs

SMOOTH, TIED, HEAVY, INFINITE, FAULTY = range(5)


class Walk(Recurrence):
    """Its chains start at random and stop one by one. Any change of rank would change their costs."""

    form: int = SMOOTH
    horizon = 9

    def start(self, u):
        return normal(u[0]), 0.0

    def step(self, state, u, j):
        return state[0] + normal(u[0]), state[1] + state[0] * u[0]

    def stop(self, state, j):
        return state[0] > 3.0

    def cost(self, state, j):
        return math.sqrt(state[0] + 9.0) if self.form == FAULTY else math.sin(state[1])

    def key(self, state, j):
        if self.form == TIED:
            return 1.0 * max(math.floor(state[0]), 0) * (j % 3)
        if self.form == HEAVY:
            return 1.0 / state[0] ** 3
        return math.inf * state[0] if self.form == INFINITE and abs(state[0]) > 1.0 else state[0]


@pytest.mark.parametrize("form", [SMOOTH, TIED, HEAVY, INFINITE])
@pytest.mark.parametrize(("point_set", "k"), [("sobol-lms", 3), ("sobol-lms", 16), ("korobov-baker", 12)])
@pytest.mark.study_where("korobov")
def test_it_gives_the_plain_loops_costs(form, point_set, k, monkeypatch):
    engine = cost_runs(costs_query(Walk(form=form)), Method(point_set, k), CostSetup())
    plain = engine.costs(np.uint64(5), steps=10)
    monkeypatch.setattr(runs, "LEAST_CHAINS", 1)
    dealt = engine.costs(np.uint64(5), steps=10)
    assert dealt.work == plain.work
    np.testing.assert_allclose(dealt.by_step, plain.by_step, rtol=1e-9, atol=1e-9)


def test_a_fault_is_traced(monkeypatch):
    engine = cost_runs(costs_query(Walk(form=FAULTY)), Method("sobol-lms", 14), CostSetup())
    monkeypatch.setattr(runs, "LEAST_CHAINS", 1)
    with pytest.raises(SimulationError, match=r"test_buckets\.py.* from the state"):
        engine.costs(np.uint64(5))

"""The compiled loops against their plain twins."""

from collections import Counter

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st

from arrayrqmc.models import JumpChain, Recurrence
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.query import costs_query, cycle_query, long_run_query, regeneration_query
from arrayrqmc.pipeline.engines.bins import BINS, EDGES
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.engines.stepper import Steering
from arrayrqmc.pipeline.engines.sums import FIRST_MOMENT, TOTAL_WEIGHT, CostSetup, Histogram, StageEnd
from arrayrqmc.pipeline.schemes.cycles import cycle_runs
from arrayrqmc.pipeline.schemes.horizon import cost_runs
from arrayrqmc.pipeline.schemes.stages import stage_runs
from arrayrqmc.pipeline.schemes.totals import TotalRuns

KEY = np.uint64(2**63 + 12345)


@pytest.mark.parametrize("name", ["mc", "sobol-lms", "korobov-baker", "classical-korobov"])
@pytest.mark.parametrize(
    "model",
    [
        MODELS["lindley"](customers=6),
        MODELS["lindley"](customers=8, d=4),
        MODELS["lindley-cycle"](rho=0.3),
        MODELS["asian"](observations=5),
    ],
    ids=repr,
)
def test_a_recurrence_equals_its_twin(model, name):
    totals = twins.recurrence_totals(model, name, 11, KEY)
    for python in (False, True):
        engine = cost_runs(costs_query(model), Method(name, 11, python=python), CostSetup())
        np.testing.assert_allclose(engine.costs(KEY).totals, totals.sum(axis=0), rtol=1e-11)
    sums = cost_runs(costs_query(model), Method(name, 11), CostSetup()).costs(KEY, squares=True, steps=500)
    np.testing.assert_allclose(sums.totals, totals.sum(axis=0), rtol=1e-11)
    np.testing.assert_allclose(sums.squares, (totals**2).sum(axis=0), rtol=1e-11)
    np.testing.assert_allclose(sums.by_step.sum(axis=0), sums.totals, rtol=1e-11)


class Walk(Recurrence):
    start = 0

    def step(self, n, u, j):
        return n + 1 if u[0] > 0.6 else max(n - 1, 0)

    def step_time(self, n, u, j):
        return 1.0 + u[0]

    def cost(self, n, j):
        return n


@pytest.mark.parametrize("python", [False, True])
@pytest.mark.parametrize("regenerates", [True, False])
def test_a_recurrences_stepper_equals_its_twin(regenerates, python):
    """Chains that tie may swap their points, so the states and the sums are compared."""
    model, last = Walk(), 9
    states, ended, cost, time = [0] * 2**11, [], 0.0, 0.0
    for j in range(1, 10**4):
        steps = list(zip(sorted(states), twins.step_points("sobol-lms", 11, 1, KEY, j - 1, j - 1), strict=False))
        states = [model.step(n, u, j) for n, u in steps]
        cost, time = cost + sum(states), time + sum(model.step_time(n, u, j) for n, u in steps)
        ended += [n for n in states if (n == 0 if regenerates else j == last)]
        if not (states := [n for n in states if (n != 0 if regenerates else j < last)]):
            break
    query = regeneration_query(model, (0.0,), ()) if regenerates else long_run_query(model)
    found = TotalRuns(query, Method("sobol-lms", 11, python=python)).totals(KEY, duration=None if regenerates else last)
    assert sorted(found.states[0]) == sorted(ended)
    np.testing.assert_allclose(found.totals.sum(axis=1), [cost, time], rtol=1e-12)


def test_a_splitting_stage_equals_its_twin():
    model, level = MODELS["ornstein-uhlenbeck"](spacing=1.0), 0.6
    states, survivors, steps = [0.1] * 1500 + [0.7] * 548, [], 0
    for j in range(1, 1000):
        survivors += [x for x in states if x >= level]
        states = sorted(x for x in states if 0 < x < level)
        points, steps = twins.step_points("sobol-lms", 11, 1, KEY, j, j - 1), steps + len(states)
        if not (states := [model.step(x, u, j) for x, u in zip(states, points, strict=False)]):
            break
    engine = stage_runs(cycle_query(model), Method("sobol-lms", 11), Steering())
    stage = engine.stage(np.array([[0.1], [0.7]]), np.array([1500, 548]), KEY, StageEnd(level))
    np.testing.assert_allclose(stage.states[:, 0], sorted(survivors), rtol=1e-12)
    assert stage.work == stage.time == steps


class RandomChain(JumpChain):
    """A small chain with an output for each state, so that the mean cost at a step is the state counts."""

    size: int = 3
    number: int = 0
    horizon: int = 6

    start = 0
    continuous = False

    def check(self):
        rng = np.random.default_rng(self.number)
        self.weights = rng.integers(0, 4, (self.size, self.size)) ** 3 + np.eye(self.size)[rng.permutation(self.size)]
        self.outputs = tuple(map(str, range(self.size)))

    def jumps(self, state):
        return enumerate(self.weights[state] / self.weights[state].sum())

    def cost(self, state):
        return np.eye(self.size)[state]

    def key(self, state):
        return state * 5 % 3


def state_counts(model, name, k, engine, key):
    method = Method(name, k, engine=engine)
    return cost_runs(costs_query(model), method, CostSetup()).costs(np.uint64(key), steps=7).by_step[1:]


chains = st.builds(RandomChain, size=st.integers(1, 7), number=st.integers(0, 10**6))


@pytest.mark.parametrize("name", ["sobol-lms", "sobol-shift", "sobol-lms-natural", "lattice", "lattice-baker"])
@given(model=chains, k=st.integers(1, 15), key=st.integers(0, 2**64 - 1))
def test_counting_gives_the_state_counts_of_stepping_at_every_step(name, model, k, key):
    stepped = state_counts(model, name, k, "chains", key)
    assert (stepped.sum(axis=1) == 2**k).all()
    for engine in ("counts", "auto"):
        np.testing.assert_array_equal(state_counts(model, name, k, engine, key), stepped)


@pytest.mark.parametrize("name", ["sobol-lms", "stratified", "classical-korobov", "classical-sobol", "niederreiter"])
@pytest.mark.parametrize("number", range(3))
def test_a_jump_chain_equals_its_twin(name, number):
    model = RandomChain(size=6, number=number)
    expected = [[Counter(states)[x] for x in range(6)] for states in twins.jump_states(model, name, 11, KEY)]
    np.testing.assert_array_equal(state_counts(model, name, 11, "chains", KEY), expected)


@pytest.mark.parametrize(("measure", "ending"), [("none", "returning"), ("model", "hitting")])
def test_cycles_with_clocks_equal_their_twin(measure, ending):
    model = MODELS["mm1"](arrival_rate=0.7, service_rate=1.0, threshold=4)
    hit, weight, clock, mean = twins.cycles(model, "sobol-lms", 11, KEY, biased=measure == "model")
    engine = cycle_runs(cycle_query(model), Method("sobol-lms", 11), Steering(measure), Histogram(ending, BINS))
    sums, chosen = engine.cycles(KEY), hit == (ending == "hitting")
    assert sums.hits == hit.sum()
    assert getattr(sums, ending)[TOTAL_WEIGHT] == pytest.approx(weight[chosen].sum(), rel=1e-12)
    length = sums.returning[FIRST_MOMENT] + sums.hitting[FIRST_MOMENT]
    assert length == pytest.approx(weight @ mean, rel=0.01 if measure == "model" else 1e-12)
    x = clock[chosen] / engine.clock_scale
    place = np.searchsorted(EDGES, x, side="right") - 1
    y = 2 * (x - EDGES[place]) / np.diff(EDGES)[place] - 1
    expected = [np.bincount(place, weight[chosen] * y**power, BINS) for power in range(3)]
    np.testing.assert_allclose(sums.histogram.T, expected, atol=1e-9)

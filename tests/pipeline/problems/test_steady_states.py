"""Steady states, against closed forms and the exact solver."""

import math

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, output_of, run
from hypothesis import assume, given
from hypothesis import strategies as st

from arrayrqmc.models import JumpChain, Recurrence, changed, exponential, normal
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.exact.steady import long_run_costs
from arrayrqmc.models.formulas.differences import differs
from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.formulas.formula import apply, constant, less, select, variable
from arrayrqmc.pipeline.points import POINT_SETS
from arrayrqmc.sweeps import SweepError, derive, estimate, open_replications, open_results

STEADY = {"problem": "steady-state", "point_sets": "sobol-lms", "k": 7, "replications": 30}


def check(results, exact, within):
    assert_within_errors(results.estimate, results.std_error, exact)
    assert (results.std_error < within * abs(exact)).all()
    assert not results.attrs["warnings"]


class Servers(JumpChain):
    """An M/M/3 queue that begins far from where it is wont to be."""

    arrival: float = 2.0
    room: int = 10**9
    start = 60

    def jumps(self, n):
        yield n + 1, self.arrival * (n < self.room)
        yield n - 1, min(n, 3)

    def cost(self, n):
        return n


IN_SYSTEM = 26 / 9


class Uncompiled(Servers):
    def jumps(self, n):
        try:
            return list(super().jumps(n))
        finally:
            pass


@pytest.mark.parametrize("model", [Servers, Uncompiled])
@pytest.mark.parametrize("method", ["auto", "long-runs"])
@pytest.mark.study_where("Uncompiled")
def test_a_queue_with_three_servers(model, method):
    results = run(STEADY | {"model": model, "method": method, "exact": False, "replications": 16})
    check(results, IN_SYSTEM, within=0.01)
    assert ("regenerative" in results) == (method == "auto") != ("warm_up_used" in results)
    assert ("compiled" in results) == (model is Servers)


@pytest.mark.parametrize("method", ["cycles", "long-runs"])
@pytest.mark.parametrize("point_set", POINT_SETS)
@pytest.mark.study_where("long-runs")
def test_every_point_set(point_set, method):
    matrix = [[0.5, 0.5, 0.0], [0.2, 0.3, 0.5], [0.6, 0.0, 0.4]]
    chain = {"matrix": matrix, "entries": "probabilities", "costs": {"level": dict(enumerate([1.0, 2.0, 7.0]))}}
    sweep = {"model": "matrix", "parameters": chain, "point_sets": point_set, "method": method, "control": "none"}
    results = run(STEADY | sweep | {"k": 5, "replications": 12})
    assert results.exact.item() == pytest.approx((42 + 2 * 30 + 7 * 25) / 97)
    if POINT_SETS[point_set].random:
        check(results, results.exact.item(), within=0.02)
    else:
        assert abs(results.error) < 0.15 * results.exact


class Network(JumpChain):
    """A Jackson network of eight stations in a ring, in which no state recurs often."""

    start = (0,) * 8

    def jumps(self, queues):
        for station, waiting in enumerate(queues):
            yield changed(queues, station, waiting + 1), 0.3
            if waiting:
                served, following = changed(queues, station, waiting - 1), (station + 1) % 8
                yield served, 0.5
                yield changed(served, following, served[following] + 1), 0.5

    def cost(self, queues):
        return sum(queues)


@pytest.mark.study
def test_a_jackson_network_by_long_runs_with_the_control():
    sweep = STEADY | {"model": Network, "point_sets": ["mc", "sobol-lms"], "exact": False, "replications": 20, "k": 6}
    results = run(sweep)
    check(results, 8 * 0.6 / 0.4, within=0.01)
    assert "regenerative" not in results
    assert results.controlled.fillna(0).values.ravel().tolist() == [0, 1]
    assert results.vrf.sel(point_set="sobol-lms") > 5


class Groups(JumpChain):
    """Ten groups of six parts, each repaired by itself. Too many states lie before a failure to solve them."""

    outputs = ("down", "up", "broken")
    start = (0,) * 10

    def jumps(self, broken):
        for group, count in enumerate(broken):
            yield changed(broken, group, count + 1), 1e-3 * (6 - count)
            yield changed(broken, group, count - 1), 1.0 * count

    def cost(self, broken):
        down = max(broken) >= 5
        return down, 0.0 if down else 1.0, sum(broken)


@pytest.mark.study
def test_an_unavailability_of_1e_minus_13():
    part = 1e-3 / 1.001
    down = 10 * (6 * part**5 * (1 - part) + part**6)
    results = run(STEADY | {"model": Groups, "exact": False, "control": "none", "k": 8})
    check(results.sel(output="down"), down, within=0.03)
    check(results.sel(output="broken"), 60 * part, within=0.01)
    assert 1.0 - results.estimate.sel(output="up").item() == pytest.approx(down, rel=0.15)
    assert results.guided == results.regenerative == 1


@pytest.mark.parametrize("engine", ["auto", "compiled"])
def test_a_small_chain_whose_rare_state_lasts_long(engine):
    rates = [[0, 1, 0, 0], [2, 0, 1e-7, 1e-13], [1e-6, 0, 0, 0], [1, 0, 0, 0]]
    chain = {
        "matrix": rates,
        "entries": "rates",
        "costs": {"slow": {2: 1}, "rare": {3: 1}},
    }
    results = run(STEADY | {"model": "matrix", "parameters": chain, "engine": engine})
    np.testing.assert_allclose(results.exact.sel(output=["slow", "rare"]), np.array([0.1, 1e-13]) / 3.1, rtol=1e-6)
    check(results, results.exact, within=0.02)


class Waits(Recurrence):
    """Lindley's recursion for an M/M/1 queue. A wait exceeds x with probability ρ exp(−(1 − ρ) x)."""

    load: float = 0.8
    outputs = ("wait", "long")
    uniforms_per_step = 2
    start = 0.0

    def step(self, wait, u, j):
        return max(0.0, wait + exponential(u[0]) - exponential(u[1], self.load))

    def cost(self, wait, j):
        return wait, 1.0 if wait > 70.0 else 0.0


@pytest.mark.study
def test_a_recurrence_with_a_rare_cost():
    results = run(STEADY | {"model": Waits, "k": 9})
    check(results.sel(output="wait"), 4.0, within=0.01)
    check(results.sel(output="long"), 0.8 * math.exp(-14), within=0.1)
    assert results.split == results.regenerative == 1


@pytest.mark.parametrize(
    ("parameters", "waiting"),
    [
        ({"servers": 3, "arrival_rate": 2.0, "service_variation": 1.0}, 8 / 9),
        ({"servers": 1, "arrival_rate": 0.7, "service_variation": 0.0}, 0.49 / 0.6),
    ],
)
@pytest.mark.study
def test_the_general_queue_against_erlang_and_pollaczek_khinchine(parameters, waiting):
    results = run(STEADY | {"model": "gi-g-c", "parameters": parameters, "k": 6})
    np.testing.assert_allclose(results.exact, [waiting, waiting + parameters["arrival_rate"]])
    check(results, results.exact, within=0.02)


class Autoregression(Recurrence):
    """It never comes back to a state. Its second part is a phase, which adds 0, 1 or 2 to the cost."""

    memory: float = 0.9
    start = (50.0, 0)

    def step(self, x, u, j):
        return self.memory * x[0] + normal(u[0]), (x[1] + 1) % 3

    def cost(self, x, j):
        return x[0] ** 2 + x[1]


def test_a_periodic_recurrence_by_long_runs():
    results = run(STEADY | {"model": Autoregression, "k": 10})
    check(results, 1 / 0.19 + 1, within=0.002)
    assert 20 < results.warm_up_used < 300


def test_a_warm_up_that_is_too_short_is_warned_of():
    results = run(STEADY | {"model": Autoregression, "warm_up": 10})
    assert "The warm-up looks too short" in results.warning.item()
    check(run(STEADY | {"model": Autoregression, "warm_up": 150}), 1 / 0.19 + 1, within=0.01)


@pytest.mark.parametrize("model", [Servers(arrival=3.1), Servers(arrival=3.0), Autoregression(memory=1.2)])
def test_an_unstable_chain_is_warned_of(model):
    results = run(STEADY | {"model": model, "k": 4, "replications": 4, "exact": False})
    assert "looks unstable" in results.warning.item()


class Fork(Autoregression):
    def step(self, x, u, j):
        return normal(u[0]), x[1] if x[1] else 1 + (u[0] < 0.25)


@pytest.mark.study
def test_several_closed_classes_are_warned_of_and_weighed():
    rates = [[0, 1, 0, 3], [0, 0, 1, 0], [0, 9, 0, 0], [0, 0, 0, 0]]
    chain = {"matrix": rates, "entries": "rates", "costs": {"level": dict(enumerate([5, 0, 10, 2]))}}
    results = run(STEADY | {"model": "matrix", "parameters": chain, "k": 4})
    assert results.exact.item() == pytest.approx(0.25 * 1 + 0.75 * 2)
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert "has several closed classes" in results.warning.item()
    results = run(STEADY | {"model": Fork, "k": 4, "replications": 4})
    assert "several closed classes" in results.warning.item()


def test_a_chain_that_is_absorbed():
    chain = {
        "matrix": [[0, 1, 0], [5, 0, 1e-9], [0, 0, 0]],
        "entries": "rates",
        "costs": {"level": dict(enumerate([1, 2, 3]))},
    }
    results = run(STEADY | {"model": "matrix", "parameters": chain, "replications": 4})
    assert results.estimate.item() == pytest.approx(3.0)
    assert "absorbing" in results.warning.item()


@given(st.integers(0, 10**6))
def test_the_exact_solver_against_the_matrix_exponential(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 7)
    rates = rng.integers(1, 4, (size, size)) * (rng.random((size, size)) < 0.4) * (1.0 - np.eye(size))
    assume(rates.any())
    costs = rng.normal(size=size)
    limit = np.eye(size) + (rates - np.diag(rates.sum(axis=1))) / 20.0
    for _ in range(24):
        limit = limit @ limit
    model = MODELS["matrix"](matrix=rates, entries="rates", costs={"level": dict(enumerate(costs))})
    np.testing.assert_allclose(long_run_costs(model), [limit[0] @ costs], atol=1e-6)


_x, _y = variable(0), variable(1)


@pytest.mark.parametrize(
    "formula",
    [
        less(_x, _y),
        1.0 - less(_x, _y),
        less(_x, 1.0) * 2.0,
        less(_x, 1.0) * _y + select(less(_y, 0.0), _x) / 3.0,
        apply("maximum", _x - _y, 0.0),
        select(less(_x, _y), 2.0, _x),
        _x + 1.0,
        constant(2.0),
    ],
)
@pytest.mark.parametrize("usual", [0.0, 1.0, 2.0])
def test_no_state_with_an_unusual_cost_is_overlooked(formula, usual):
    values, marked = evaluated([formula, differs(formula, usual)], np.mgrid[-3:4, -3:4].reshape(2, -1))
    np.testing.assert_array_equal(marked, values != usual)


class Ageing(Autoregression):
    def cost(self, x, j):
        return x[0] / (j + 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "mm1"}, "has no cost"),
        ({"model": Ageing}, "cost .* depends on j, which a steady state does not have"),
        ({"model": Autoregression, "method": "cycles"}, "No state of Autoregression recurs often enough"),
        ({"model": Servers, "method": "cycles", "warm_up": 5}, "Cycles have no warm-up"),
        ({"model": Waits, "control": "fitted"}, "needs a JumpChain"),
        ({"model": Servers, "q": 0.5}, "'q' has no meaning"),
    ],
)
def test_what_cannot_be_asked(changes, message):
    with pytest.raises(SweepError, match=message):
        run(STEADY | changes)


def test_a_store_that_grows_and_its_replications(here):
    sweep = STEADY | {"model": Servers, "grid": {"arrival": [1.0, 2.0]}, "parameters": {"room": 60}, "k": 5}
    sweep |= {"control": "none"}
    run(sweep | {"replications": 10}, "queue.zarr")
    results = run(sweep, "queue.zarr")
    assert_same_results(results, run(sweep))
    check(results, results.exact, within=0.02)
    np.testing.assert_allclose(open_replications("queue.zarr").estimate.mean("replication"), results.estimate)
    np.testing.assert_allclose(derive("queue.zarr", lambda n: 2 * n).std_error, 2 * results.std_error, rtol=0.05)
    assert open_results("queue.zarr", confidence=0.5).regenerative.all()
    assert "by cycles" in output_of("show", "queue.zarr")


def test_estimate_takes_fewer_chains_unless_told():
    model = Servers(room=60)
    assert estimate(model, "steady-state", replications=2).chains == 2**10
    assert estimate(model, "steady-state", replications=2, k=14).chains == 2**14

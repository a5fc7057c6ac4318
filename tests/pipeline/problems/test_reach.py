"""The probability of reaching the target, against exact answers."""

import math
import re

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, output_of, run
from scipy import stats

from arrayrqmc.models import JumpChain, Recurrence, changed, normal
from arrayrqmc.models.query import reach_query
from arrayrqmc.pipeline.engines.population import Rows
from arrayrqmc.pipeline.guides.importance.by_states import importance_by_states
from arrayrqmc.pipeline.pilots.importance import choice
from arrayrqmc.pipeline.problems.reach.estimates import estimate_reach
from arrayrqmc.pipeline.problems.reach.records import ReachFacts
from arrayrqmc.pipeline.schemes.weight_window import WeightWindow
from arrayrqmc.pipeline.summaries import Summaries
from arrayrqmc.sweeps import SweepError, estimate, open_results

REACH = {"problem": "reach", "k": 8, "replications": 40}


class Queue(JumpChain):
    level: int = 20
    horizon: float | None = 30.0
    continuous: bool = True
    start = 0

    def jumps(self, n):
        yield n + 1, 0.25
        yield max(n - 1, 0), 0.75

    def target(self, n):
        return n >= self.level


class BusyPeriod(Queue):
    horizon: float | None = None

    def returned(self, n):
        return n == 0


def check(results, exact, within):
    assert_within_errors(results.estimate, results.std_error, exact)
    assert (results.std_error < within * exact).all()


@pytest.mark.parametrize("engine", ["auto", "chains"])
@pytest.mark.parametrize("method", ["auto", "splitting"])
@pytest.mark.parametrize(
    "model", [Queue(level=12), Queue(level=12, continuous=False), BusyPeriod(horizon=40, level=12)]
)
@pytest.mark.study_where("model[02]")
def test_a_small_chain_within_a_horizon(model, method, engine):
    results = run(REACH | {"model": model, "method": method, "engine": engine, "replications": 30})
    assert 0 < results.exact < 1e-5
    check(results, results.exact, within=0.01 if method == "auto" else 0.15)
    assert ("guided" if method == "auto" else "split") in results


def test_paths_that_come_just_in_time_are_not_lost():
    class Climb(Queue):
        def jumps(self, n):
            return [(n + 1, 0.3), (n, 0.7)] if n == 0 else [(n + 1, 1.0)]

    results = run(REACH | {"model": Climb(level=60, horizon=70, continuous=False), "method": "importance-sampling"})
    check(results, 1 - 0.7**11, within=0.01)


def test_the_exact_values():
    # In 12 steps the one way is straight up. A busy period is a gambler's ruin after its first step.
    small = {"k": 2, "replications": 2}
    assert run(REACH | small | {"model": Queue(level=12, horizon=12, continuous=False)}).exact == pytest.approx(
        0.25**12
    )
    results = run(REACH | {"model": BusyPeriod(level=32)})
    assert results.exact.item() == pytest.approx(0.25 * 2 / (3**32 - 1), rel=1e-9, abs=0)
    check(results, results.exact, within=0.01)


@pytest.mark.parametrize("method", ["auto", "plain", "splitting", "importance-sampling"])
def test_a_common_event_under_each_method(method):
    results = run(REACH | {"model": Queue(level=3), "method": method})
    assert 0.1 < results.exact < 0.9
    check(results, results.exact, within=0.03)
    assert ("guided" in results, "split" in results) == (method == "importance-sampling", method == "splitting")


class Arrivals(JumpChain):
    """Six streams of arrivals, of which the target counts the first two. No search holds its states."""

    start, horizon = (0,) * 6, 5.0

    def jumps(self, counts):
        for stream, count in enumerate(counts):
            yield changed(counts, stream, count + 1), 1.0

    def target(self, counts):
        return counts[0] + counts[1] >= 42


def test_a_large_chain_from_its_target_alone():
    results = run(REACH | {"model": Arrivals, "exact": False})
    check(results, stats.poisson.sf(41, 10.0), within=0.02)
    assert not results.attrs["warnings"].count("missed")


class Enzyme(JumpChain):
    """A count that flickers as an enzyme binds, and only slowly falls."""

    start, horizon = (30, 0), 40.0

    def jumps(self, x):
        free, bound = x
        yield ((free + 1, 0) if bound else (free - 1, 1)), 2.0 if bound else 1.0 * free
        yield (free, 0), 0.2 * bound
        yield (free + 1, bound), 0.2 * (free + bound < 40)

    def target(self, x):
        return x[0] <= 10


@pytest.mark.parametrize("model", [Enzyme(), Queue(level=15), Queue(level=15, continuous=False), BusyPeriod()])
@pytest.mark.study_where("model[01]")
def test_the_projection_alone(model, monkeypatch):
    monkeypatch.setattr(choice, "importance_by_states", lambda *_: None)
    results = run(REACH | {"model": model, "k": 9})
    assert results.exact < 1e-5
    check(results, results.exact, within=0.05)


class TwoWays(JumpChain):
    """A switch fails while its spare is down, or else while the wear is high, which is rare but lasts long."""

    horizon = 200.0
    start = (0, 0, 0)

    def jumps(self, x):
        switch, spare, wear = x
        yield changed(x, 0, 1 - switch), 1.0 if switch else 1e-5
        yield changed(x, 1, 1 - spare), 1.0 if spare else 1e-5
        yield changed(x, 2, wear + 1), 0.1 * (wear < 30)
        yield changed(x, 2, wear - 1), 0.02 * wear

    def target(self, x):
        return x[0] == 1 and (x[1] == 1 or x[2] >= 17)


def test_a_long_way_to_the_target_that_a_short_one_hides(monkeypatch):
    monkeypatch.setattr(choice, "importance_by_states", lambda *_: None)
    results = run(REACH | {"model": TwoWays, "point_sets": "sobol-lms"})
    check(results, results.exact, within=0.03)


class Count(JumpChain):
    """An arrival in two units of time, on average. A path drifts for thousands of steps."""

    continuous: bool = True
    level: int = 1690
    horizon: float = 3000.0
    start = 0

    def jumps(self, count):
        yield count + 1, 0.5
        yield count, 0.0 if self.continuous else 0.5

    def target(self, count):
        return count >= self.level

    def exact(self):
        law = stats.poisson(self.horizon / 2) if self.continuous else stats.binom(int(self.horizon), 0.5)
        return {"reach": law.sf(self.level - 1)}


@pytest.mark.parametrize(
    "model", [Count(level=1760), Count(continuous=False), Count(level=4950, horizon=9000.0)], ids=repr
)
@pytest.mark.study
def test_a_target_at_the_end_of_a_long_drift(model):
    """The states of the first two are solved, and the last is projected."""
    results = run(REACH | {"model": model, "point_sets": "sobol-lms", "replications": 20})
    assert results.exact < 1e-10
    check(results, results.exact, within=0.05)
    assert not results.attrs["warnings"]


class Walk(Recurrence):
    """A random walk that can hit only at its last step, far below 0."""

    start, horizon = (0.0, 0), 16

    def step(self, x, u, j):
        return x[0] + normal(u[0]), j

    def target(self, x):
        return x[1] == 16 and x[0] < -24.0


class Stopped(Walk):
    def stop(self, x, j):
        return j == 15


def test_a_recurrence_from_its_target_alone():
    results = run(REACH | {"model": Walk, "k": 10})
    check(results, stats.norm.cdf(-6.0), within=0.1)
    assert (results.split == 1).all()


@pytest.mark.study
def test_a_recurrence_heeds_stop_and_returned():
    results = run(REACH | {"model": Stopped, "k": 5, "replications": 4})
    assert (results.estimate == 0).all()
    assert "No chain reached the target" in results.attrs["warnings"]
    results = run(REACH | {"model": "ornstein-uhlenbeck", "parameters": {"threshold": 3.0}, "k": 9})
    check(results, results.exact, within=0.1)


def test_a_target_out_of_reach_or_at_the_start():
    results = run(REACH | {"model": Queue(horizon=5, continuous=False), "k": 4})
    assert (results.estimate == 0).all()
    assert "No path leads to the target" in results.attrs["warnings"]
    assert (run(REACH | {"model": Queue(level=0), "k": 4}).estimate == 1).all()
    assert (run(REACH | {"model": Queue(horizon=0), "k": 4}).estimate == 0).all()


def test_plain_simulation_of_a_rare_event_warns_and_its_interval_has_room():
    results = run(REACH | {"model": Queue, "method": "plain"})
    assert "No chain reached" in results.attrs["warnings"]
    assert (results.ci_high > results.exact).all()


def test_steered_chains_that_find_nothing_do_not_give_an_interval_of_no_length():
    nothing = Summaries.of(np.zeros((10, 4)), {"work": 1, "seconds": 1, "reached": 1, "hits": 1}, pooled=())
    results = estimate_reach(nothing, ReachFacts(chains=256, guided=True))
    assert results.estimates["estimate"][1].error > 0.0
    assert "No chain reached" in results.warnings[0]


def test_a_cost_that_only_a_rare_event_brings_points_here():
    class Costly(Arrivals):
        def final_cost(self, counts):
            return float(self.target(counts))

    results = run({"problem": "mean", "model": Costly, "k": 5, "replications": 4, "exact": False})
    assert 'problem = "reach"' in results.attrs["warnings"]


def test_what_cannot_be_asked():
    with pytest.raises(SweepError, match="needs a method target"):
        estimate("lindley", "reach")
    with pytest.raises(SweepError, match="needs a JumpChain"):
        estimate(Walk, "reach", method="importance-sampling")


def test_a_window_keeps_each_chains_expected_weight():
    rng, runs = np.random.default_rng(0), 2000
    rows = Rows.of(0, (0, 0, 0), (False, True, False, True, True))
    chains = np.array([rng.lognormal(0, 2, 30), np.arange(30), rng.normal(-5, 2, 30)])
    sums = np.zeros((runs, 30))
    for seed in range(runs):
        window = WeightWindow(30, rows, np.uint64(seed))
        kept = window.applied(chains.copy(), of_others=0.0)
        assert kept.shape[1] <= window.room
        sums[seed] = np.bincount(kept[rows.origin].astype(int), window.contributions(kept), 30)
    errors = np.maximum(sums.std(axis=0), sums.max() / math.sqrt(runs)) / math.sqrt(runs)
    assert_within_errors(sums.mean(axis=0), errors, window.contributions(chains), within=np.inf)
    assert errors.max() < 0.01 * window.contributions(chains).max()


@pytest.mark.study
def test_a_store_a_cluster_and_the_report(here):
    sweep = REACH | {"model": Arrivals, "k": [5, 6], "replications": 4, "exact": False}
    run(sweep | {"k": 5}, "out.zarr")
    assert_same_results(run(sweep, "out.zarr", scheduler="processes", workers=2), run(sweep))
    output_of("report", "out.zarr")
    page = (here / "out.html").read_text()
    shown = [float(number) for number in re.findall(r"<td[^>]*>(\d\.\d+e-\d+)", page)]
    for found in open_results("out.zarr").estimate.values.flat:
        assert pytest.approx(found, rel=0.01) in shown


class ErlangQueues(JumpChain):
    """Three queues in series, each with two phases of service. A sixteenth of the hits come by unlikely states."""

    start = (0,) * 6

    def jumps(self, state):
        yield changed(state, 0, min(state[0] + 1, 12)), 1.0
        for queue, rate in enumerate((3.0, 4.0, 6.0)):
            if state[queue] and not state[3 + queue]:
                yield changed(state, 3 + queue, 1), rate
            elif state[queue]:
                after = changed(changed(state, 3 + queue, 0), queue, state[queue] - 1)
                yield (changed(after, queue + 1, min(state[queue + 1] + 1, 12)) if queue < 2 else after), rate

    def target(self, state):
        return state[2] >= 7

    def returned(self, state):
        return sum(state) == 0


def test_no_solved_state_is_hopeless_because_its_ways_lead_beyond_the_rest():
    solved = importance_by_states(reach_query(ErlangQueues()), None)
    assert not solved.sure
    assert solved.importance.logs[0].min() > math.log(solved.importance.chance) - 10

"""The compiled engine: its loop against a plain twin, its answers against exact ones, and when it is chosen."""

import math

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, run

from arrayrqmc.models import JumpChain, changed
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.query import costs_query
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.engines.sums import CostSetup
from arrayrqmc.pipeline.pilots.value_fit import fit_values
from arrayrqmc.pipeline.points import POINT_SETS
from arrayrqmc.pipeline.schemes.horizon import cost_runs
from arrayrqmc.pipeline.streams import uniform, word
from arrayrqmc.sweeps import SweepError, estimate, open_results

COMPILED = {"engine": "compiled", "k": 8, "replications": 40}


class BirthAndDeath(JumpChain):
    first: int = 100
    horizon: float = 20.0

    def start(self):
        return self.first

    def jumps(self, n):
        yield n - 1, 0.11 * n
        yield n + 1, 0.1 * n

    def final_cost(self, n):
        return n


class Machines(JumpChain):
    """Two kinds of machine that share a repairer. It has loops, a stop, an absorbing state and a random start."""

    continuous: bool = True
    horizon: float | None = 12.0
    outputs = ("down", "lost")
    start = {(0, 0): 0.7, (1, 0): 0.3}  # noqa: RUF012

    def jumps(self, down):
        if down == (0, 3):
            return
        left = 1.0
        for kind, count in enumerate(down):
            for step, rate in ((1, 0.06 * (3 - count)), (-1, 0.25 * (count > 0))):
                left -= rate
                yield changed(down, kind, count + step), rate
        yield down, left

    def stop(self, down):
        return sum(down) == 4

    def cost(self, down):
        return sum(down), 0.0

    def final_cost(self, down):
        return 0.0, 5.0 * (sum(down) == 4) - down[1]

    def key_second(self, down):
        return down[1]


def test_the_loop_equals_its_plain_twin():
    model, key, chains = BirthAndDeath(first=3, horizon=4.0), np.uint64(5), 64
    going, finals, work, j = [(3, 0.0)] * chains, [], 0, 0
    while going:
        streams = [np.uint64(word(np.uint64(word(key, j)), coordinate)) for coordinate in range(2)]
        parked = []
        for i, (n, clock) in enumerate(going):
            choice, waiting = (uniform(np.uint64(word(stream, i))) for stream in streams)
            clock += -math.log(1.0 - waiting) / (0.21 * n) if n else math.inf
            parked.append(clock >= 4.0)
            going[i] = (n if parked[i] else n - 1 if choice < 0.11 / 0.21 else n + 1), clock
        work, j = work + len(going), j + 1
        for i in reversed(range(len(going))):
            if parked[i]:
                finals.append(going[i][0])
                going[i] = going[-1]
                going.pop()
    sums = cost_runs(costs_query(model), Method("mc", 6, engine="compiled"), CostSetup()).costs(key, squares=True)
    assert (sums.totals.item(), sums.squares.item(), sums.work) == (sum(finals), np.square(finals).sum(), work)


@pytest.mark.parametrize("control", ["none", "fitted"])
@pytest.mark.parametrize("horizon", [12, None])
@pytest.mark.parametrize("continuous", [True, False])
def test_costs_in_each_kind_of_time(continuous, horizon, control):
    model = Machines(continuous=continuous, horizon=horizon)
    results = run(COMPILED | {"problem": "mean", "model": model, "control": control})
    assert (results.compiled == 1).all()
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert (results.vrf.sel(point_set="sobol-lms", output="down") > (10 if control == "fitted" else 1)).all()


@pytest.mark.study
def test_every_point_set_and_sort():
    sweep = COMPILED | {"problem": "mean", "model": Machines(continuous=False), "k": 7}
    random = [name for name, family in POINT_SETS.items() if family.random]
    results = run(sweep | {"point_sets": random})
    assert_within_errors(results.estimate, results.std_error, results.exact, within=0.25)
    sorts = ["second", "fitted-value", "batch", "split", "hilbert", "none"]
    results = run(sweep | {"model": Machines, "point_sets": "lattice", "grid": {"sort": sorts}})
    assert_within_errors(results.estimate, results.std_error, results.exact, within=0.25)


@pytest.mark.parametrize("continuous", [True, False])
def test_the_mean_at_each_step(continuous):
    sweep = COMPILED | {"problem": "mean", "model": Machines(continuous=continuous), "per_step": True}
    results = run(sweep | {"k": 11}).sel(output="down")
    assert results.sizes["step"] > 12
    assert_within_errors(results.step_mean, results.step_mean_std_error, results.step_mean_exact)
    assert_within_errors(results.estimate, results.std_error, results.exact)


@pytest.mark.parametrize("engine", ["compiled", "chains"])
def test_the_mean_at_given_times(engine):
    sweep = COMPILED | {"problem": "mean", "engine": engine, "model": Machines, "t": [1.0, 5.0, 12.0]}
    results = run(sweep)
    assert_within_errors(results.time_mean, results.time_mean_std_error, results.time_mean_exact)
    shorter = run(sweep | {"model": Machines(horizon=5.0), "t": 5.0})
    np.testing.assert_allclose(results.time_mean_exact.sel(t=5, output="lost"), shorter.exact.sel(output="lost"))


def test_times_are_checked_and_a_store_keeps_those_that_it_has(tmp_path):
    sweep = {"problem": "mean", "model": Machines, "k": 5, "replications": 8, "t": [1.0, 5.0]}
    both = run(sweep, tmp_path)
    np.testing.assert_array_equal(run(sweep | {"t": 5.0}, tmp_path).time_mean, both.time_mean.sel(t=[5.0]))
    other = open_results(tmp_path, t=[2.0, 5.0])
    assert other.time_mean.sel(t=2).isnull().all()
    assert "not recorded" in other.attrs["warnings"]
    with pytest.raises(SweepError, match="horizon of that or more"):
        run(sweep | {"t": 13.0})
    with pytest.raises(SweepError, match="continuous time"):
        run(sweep | {"model": "lindley"})


@pytest.mark.parametrize(
    ("engine", "measure"),
    [("chains", "fitted"), *(("compiled", x) for x in ("auto", "zero-variance", "failure-biasing", "fitted", "none"))],
)
@pytest.mark.study_where("chains")
def test_hitting_times_under_each_measure(engine, measure):
    sweep = COMPILED | {"problem": "hitting-time", "model": "mm1", "parameters": {"threshold": 4}, "k": 9}
    sweep |= {"engine": engine}
    results = run(sweep | {"importance_sampling": measure, "estimators": ["bootstrap", "empirical"]})
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert_within_errors(results.mean_time, results.mean_time_std_error, results.mean_time_exact)
    assert_within_errors(results.hit_probability, results.hit_probability_std_error, results.hit_probability_exact)


class Ladder(JumpChain):
    continuous, start = False, 0

    def jumps(self, n):
        return [(n + 1, 0.1), (max(n - 1, 0), 0.3), (n, 0.6)]

    def target(self, n):
        return n == 5


def test_a_hitting_time_in_steps_with_loops():
    results = run(COMPILED | {"problem": "hitting-time", "model": Ladder, "estimators": "bootstrap", "t": [300, 3000]})
    assert_within_errors(results.cdf, results.cdf_std_error, results.cdf_exact)
    assert_within_errors(results.mean_time, results.mean_time_std_error, results.mean_time_exact)


@pytest.mark.parametrize("more", [{}, {"roulette": True}, {"policy": "fixed-splitting"}])
def test_splitting(more):
    results = run(COMPILED | {"problem": "splitting", "model": "tandem", "parameters": {"threshold": 12}} | more)
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert_within_errors(results.mean_time, results.mean_time_std_error, results.mean_time_exact)


class Line(JumpChain):
    """Three queues, with far more states on the way to the target than a search can hold."""

    start = (0, 0, 0)

    def jumps(self, x):
        a, b, c = x
        yield (a + 1, b, c), 1.0
        yield (a - 1, b + 1, c), 3.0 * (a > 0)
        yield (a, b - 1, c + 1), 2.5 * (b > 0)
        yield (a, b, c - 1), 1.5 * (c > 0)

    def target(self, x):
        return x[2] >= 70


@pytest.mark.study
def test_a_hitting_time_that_no_table_holds():
    results = run({"problem": "hitting-time", "model": Line, "k": 9, "replications": 40, "exact": False})
    assert (results.compiled == 1).all()
    # The last queue is full for the share (2/3)^70 of the time, and leaves that at rate 1.5 × P(just 70 | full).
    # A visit is the last of its bout with a chance between 1/3, as for a lone queue, and 1.
    between_visits = 1.5**70 / 0.5
    assert ((results.mean_time > between_visits) & (results.mean_time < 4 * between_visits)).all()
    assert (results.mean_time_std_error < 0.05 * results.mean_time).all()


class Stiff(JumpChain):
    """A slow step, and then at once a very quick one."""

    start, horizon = 0, 1.0

    def jumps(self, n):
        return [(1, 0.5)] if n == 0 else [(2, 1e8)] if n == 1 else []

    def final_cost(self, n):
        return float(n == 2)


class Spread(JumpChain):
    """Twenty independent counts, whose states never recur."""

    start, horizon = (0,) * 20, 2.0

    def jumps(self, counts):
        for i, count in enumerate(counts):
            yield changed(counts, i, count + 1), 1.0

    def cost(self, counts):
        return sum(counts)


@pytest.mark.parametrize(
    ("model", "exact"), [(BirthAndDeath, 100 * math.exp(-0.2)), (Stiff, 1 - math.exp(-0.5)), (Spread, 40.0)]
)
def test_auto_compiles_what_has_no_bound_is_stiff_or_never_recurs(model, exact):
    results = run({"problem": "mean", "model": model, "k": 8, "replications": 40, "exact": False})
    assert (results.compiled == 1).all()
    assert_within_errors(results.estimate, results.std_error, exact)


@pytest.mark.parametrize("model", ["series", "finite-queue", "geo-queue", Machines])
def test_auto_keeps_the_table_where_states_recur(model):
    assert "compiled" not in run({"problem": "mean", "model": model, "k": 4, "replications": 2, "exact": False})


class Counting(BirthAndDeath):
    def jumps(self, n):
        rate = 0.0
        while rate < n:
            rate += 1.0
        return [(n - 1, 0.11 * rate), (n + 1, 0.1 * rate)]


def test_a_model_that_does_not_compile_says_why():
    sweep = {"problem": "mean", "model": Counting, "k": 4, "replications": 2}
    with pytest.raises(SweepError, match=r"test_compiled.py.*while.*keeps a table"):
        run(sweep | {"engine": "compiled"})
    with pytest.raises(SweepError, match=r"niformization.*test_compiled.py.*while"):
        run(sweep | {"model": Growing})


class Growing(Counting):
    def jumps(self, n):
        digits = 0
        while 10**digits <= n:
            digits += 1
        return [(n + 1, 1e3 * n * digits)]


class Faulty(JumpChain):
    fault: str = "negative"
    start, horizon = 0, 500.0

    def jumps(self, n):
        rate = 1.0
        if self.fault == "negative":
            rate = 300.5 - n
        elif self.fault == "division":
            rate = 1 + 1 / abs(300 - n)
        yield (n * n if self.fault == "large" and n >= 300 else n + 1), rate

    def final_cost(self, n):
        return n


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("negative", "from 301 to 302 at rate -0.5"),
        ("division", r"ZeroDivision.*line \d+.*state 300"),
        ("large", r"2\^53"),
    ],
)
def test_a_failure_names_its_state(fault, message):
    engine = cost_runs(costs_query(Faulty(fault=fault)), Method("mc", 4, engine="compiled"), CostSetup())
    with pytest.raises(Exception, match=message):
        engine.costs(np.uint64(0))


@pytest.mark.study
def test_workers_and_growth_give_the_same_bits(tmp_path):
    sweep = COMPILED | {"problem": "mean", "model": Machines, "control": "fitted", "k": 6, "replications": 6}
    run(sweep | {"replications": 3}, tmp_path, workers=1)
    assert_same_results(run(sweep, tmp_path, scheduler="processes", workers=2), run(sweep, batch=1))


@pytest.mark.parametrize("horizon", [12, None])
@pytest.mark.parametrize("continuous", [True, False])
def test_the_control_on_the_table(continuous, horizon):
    sweep = {"problem": "mean", "model": Machines(continuous=continuous, horizon=horizon), "k": 8, "replications": 40}
    results = run(sweep | {"grid": {"control": ["none", "fitted"]}})
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert results.controlled.notnull().sum() == 1
    plain, controlled = results.std_error.sel(point_set="sobol-lms", output="down").squeeze().values
    assert controlled < plain
    np.testing.assert_array_equal(*results.estimate.sel(point_set="mc").values)


def test_a_control_is_unbiased_however_wrong_its_value_function_is():
    model, method = Machines(), Method("sobol-lms", 8, engine="compiled")
    fit = fit_values(costs_query(model), method, False, np.uint64(1))[-1]
    fit.coefficients[:] = np.random.default_rng(0).normal(size=fit.coefficients.shape)
    engine = cost_runs(costs_query(model), method, CostSetup(control=fit))
    means = np.array([engine.costs(np.uint64(key)).totals for key in range(200)]) / method.chains
    exact = run({"problem": "mean", "model": model, "k": 2, "replications": 2}).exact.values
    assert_within_errors(means.mean(axis=0), means.std(axis=0) / np.sqrt(200), exact)


def test_estimate_takes_a_control_where_it_pays_and_a_recurrence_has_none():
    result = estimate(BirthAndDeath, k=8, exact=False)
    assert result.controlled == 1
    assert_within_errors(result.estimate, result.std_error, 100 * math.exp(-0.2))
    assert result.std_error < 0.1 * estimate(BirthAndDeath, k=8, exact=False, control="none").std_error
    assert "controlled" not in estimate(MODELS["lindley"], k=6)
    with pytest.raises(SweepError, match="needs a JumpChain"):
        estimate("lindley", k=6, control="fitted")


class Lopsided(JumpChain):
    """The start is left for good at the first step, so the martingale of its indicator is nothing but rounding."""

    start = 0

    def jumps(self, n):
        return {0: [(1, 0.1), (2, 0.7), (3, 0.3)], 1: [(2, 0.3), (4, 0.1)], 2: [(1, 0.7), (3, 0.9)]}.get(n, [])

    def cost(self, n):
        return 1.0 + n * n


def test_a_control_is_not_fitted_to_rounding():
    results = run(COMPILED | {"problem": "mean", "model": Lopsided, "control": "fitted"})
    assert_within_errors(results.estimate, results.std_error, results.exact)
    for fit in fit_values(costs_query(Lopsided()), Method("mc", 4, engine="compiled"), False, np.uint64(0)):
        assert fit.bounds.max() < 20 * results.exact


def test_importance_sampling_leaves_a_state_whose_only_other_way_is_back_to_the_start():
    class DeadEnd(Ladder):
        def jumps(self, n):
            return [(1, 0.1), (-1, 0.9)] if n == 0 else [(-1, 0.5), (0, 0.5)] if n == -1 else super().jumps(n)

    results = run(COMPILED | {"problem": "hitting-time", "model": DeadEnd, "k": 12, "estimators": "exponential"})
    assert_within_errors(results.mean_time, results.mean_time_std_error, results.mean_time_exact)


class Arrivals(JumpChain):
    horizon: float = 2.0
    start = 0

    def jumps(self, n):
        yield n + 1, 1.0

    def final_cost(self, n):
        return n


def test_chains_that_all_pass_through_the_same_states_are_told_apart_by_their_clocks():
    results = run(COMPILED | {"problem": "mean", "model": Arrivals, "point_sets": ["mc", "sobol-lms"], "k": 12})
    ours = results.sel(point_set="sobol-lms").squeeze()
    assert_within_errors(ours.estimate, ours.std_error, 2.0)
    assert ours.vrf > 30  # By the state alone, it is far below 1.

"""No wrong number with a tight interval: rare slow states, heavy tails, closed classes, and what is known."""

import importlib.util
import math

import numpy as np
import pytest
from conftest import ROOT, assert_within_errors, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from arrayrqmc.models import JumpChain, Recurrence, normal
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.pipeline.guides.likely_states import likely_states_of
from arrayrqmc.pipeline.space.increments import Increments
from arrayrqmc.sweeps import SweepError, derive

Matrix = MODELS["matrix"]


def sweep(problem, model, **settings):
    base = {"problem": problem, "model": model, "point_sets": "sobol-lms", "k": 11, "replications": 32, "seed": 1}
    if problem == "hitting-time":
        base["estimators"] = "bootstrap"
    return run(base | settings).squeeze(["point_set", "k"] if "point_sets" not in settings else "k")


def assert_right(results, *names):
    for name in names:
        prefix = "" if name == "estimate" else f"{name}_"
        assert_within_errors(results[name], results[f"{prefix}std_error"], results[f"{prefix}exact"])


class Outage(JumpChain):
    """A queue that fills at 10, and from length 1 very seldom suffers a long outage, the state −1."""

    outage_rate: float = 1e-6
    repair_rate: float = 1e-9
    continuous: bool = True
    fatal: bool = False
    start = 0

    def jumps(self, n):
        rates = {n + 1: 0.25, n - 1: 0.5 * (n > 0), -1: 0.25 * self.outage_rate * (n == 1)}
        if n == 0:
            del rates[-1]
        if n == -1:
            rates = {10 if self.fatal else 0: 0.25 * self.repair_rate}
        return rates if self.continuous else rates | {n: 1.0 - sum(rates.values())}

    def target(self, n):
        return n >= 10


def mean_time(model):
    generator = np.zeros((11, 11))
    for n in range(-1, 10):
        for goal, rate in model.jumps(n).items():
            if goal != n:
                generator[n + 1, n + 1] -= rate
                if goal < 10:
                    generator[n + 1, goal + 1] += rate
    return np.linalg.solve(-generator, np.ones(11))[1]


@pytest.mark.parametrize(
    "model",
    [Outage(), Outage(repair_rate=1e-5), Outage(fatal=True), Outage(continuous=False, repair_rate=1e-7)],
    ids=repr,
)
def test_rare_slow_states_count_in_the_mean_time_and_the_whole_law(model):
    results = sweep("hitting-time", model, q=[0.1, 0.9, 0.9999], point_sets=["mc", "sobol-lms"])
    assert float(results.mean_time_exact) == pytest.approx(mean_time(model), rel=1e-6)
    assert_right(results, "mean_time", "hit_probability", "estimate", "cdf", "tail_expectation")
    assert (results.mean_time_std_error < 0.02 * results.mean_time).all()
    assert (results.guided == 1).all()
    split = sweep("splitting", model)
    assert_right(split, "estimate", "mean_time")
    assert split.mean_time_std_error < 0.02 * split.mean_time
    assert results.attrs["warnings"] == split.attrs["warnings"] == ""


@pytest.mark.parametrize("horizon", [None, 30.0])
def test_a_rare_dear_state_counts_in_a_mean(horizon):
    rates = [[0, 1, 1e-8, 0], [1, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 0]]
    model = Matrix(matrix=rates, target_states=3, costs={"cost": {0: 1, 1: 1, 2: 1e9}}, horizon=horizon)
    results = sweep("mean", model, point_sets=["mc", "sobol-lms"])
    assert float(results.exact.item()) == pytest.approx(23, rel=1e-3)
    assert_right(results, "estimate")
    assert (results.std_error < 0.02 * results.estimate).all()


def test_a_rare_shortcut_that_no_level_sees_counts_in_splitting():
    rates = np.diag([0.1] * 9, 1) + np.diag([1.0] * 9, -1)
    rates[0, -1] = 1e-8
    model = Matrix(matrix=rates, target_states=9)
    results = sweep("splitting", model)
    assert_right(results, "estimate", "mean_time")
    assert results.std_error < 0.01 * results.estimate
    given_levels = sweep("splitting", model, levels=[-7, -5, -3])
    assert_within_errors(given_levels.estimate, given_levels.std_error, given_levels.exact, within=2.0)
    assert "too rare for these chains" in given_levels.attrs["warnings"]


def test_replications_that_all_agree_still_allow_for_a_rare_jump():
    model = Matrix(matrix=[[0, 1, 1e-7], [0, 0, 0], [0, 1, 0]], costs={"time": {0: 1, 2: 50}})
    results = sweep("mean", model)
    assert 0 < results.std_error < 1e-4
    assert_right(results, "estimate")
    doubled = derive(results, lambda time: 2 * time)
    assert doubled.std_error.item() == pytest.approx(2 * results.std_error.item())


@given(seed=st.integers(0, 10**6), size=st.integers(2, 8))
def test_the_surprises_of_a_region_make_up_the_variance_of_the_cost(seed, size):
    """With mean holding times the cost is a sum over visits, whose variance follows from the fundamental matrix."""
    rng = np.random.default_rng(seed)
    rates = rng.random((size, size)) * (1 - np.eye(size))
    costs = rng.normal(size=size - 1)
    likely = likely_states_of(
        Matrix(matrix=rates, target_states=size - 1, costs={"cost": dict(enumerate(costs))}), False
    )
    increments = Increments.of(likely.solution, likely.solution.values(*likely.truncated.costs())[..., 0])
    totals = rates.sum(axis=1)[:-1]
    visits, paid = np.linalg.inv(np.eye(size - 1) - rates[:-1, :-1] / totals[:, None]), costs / totals
    mean = visits @ paid
    variance = (visits @ (2 * paid * mean - paid**2))[0] - mean[0] ** 2
    assert increments.counts @ increments.sizes**2 == pytest.approx(variance, abs=1e-9)


class Arrivals(JumpChain):
    start, horizon, outputs = 0, 3.0, ("count", "many")

    def jumps(self, n):
        yield n + 1, 1.0

    def final_cost(self, n):
        return n, n >= 25


def test_what_uniformization_leaves_out_is_in_the_error_and_is_said():
    results = sweep("mean", Arrivals, k=4)
    assert_within_errors(results.estimate, results.std_error, np.array([3, stats.poisson(3).sf(24)]), within=1.01)
    assert "Much of 'many' comes from paths with more jumps" in results.attrs["warnings"]


def test_an_exact_value_far_below_the_solvers_cut_is_not_given_as_0():
    steps = np.diag([0.1] * 22, 1) + np.diag([0.9] * 22 + [1.0])
    model = Matrix(matrix=steps, entries="probabilities", horizon=25, final_costs={"all": {22: 1}})
    assert sweep("mean", model).exact.item() == pytest.approx(stats.binom(25, 0.1).sf(21), rel=1e-9)


LONG_STEPS = {"reversion": 0.3, "volatility": 0.5, "spacing": 0.5, "start": 0.2, "threshold": 3.5}


@pytest.mark.study
def test_under_heavy_tails_a_run_covers_or_warns():
    settings = {"parameters": LONG_STEPS, "k": 9, "exact": False}
    exact = MODELS["ornstein-uhlenbeck"](**LONG_STEPS).exact()["probability"]
    runs = [sweep("splitting", "ornstein-uhlenbeck", seed=seed, **settings) for seed in range(20)]
    covered = np.array([bool(results.ci_low <= exact <= results.ci_high) for results in runs])
    warned = np.array([bool(results.attrs["warnings"]) for results in runs])
    assert (covered | warned).all()
    assert covered.sum() >= 16  # Fewer has the probability 0.003 at a coverage of 0.95.
    assert not sweep("splitting", "ornstein-uhlenbeck", k=9, exact=False).attrs["warnings"]
    assert all(results.ci_high - results.estimate > results.estimate - results.ci_low for results in runs)


class Lognormal(Recurrence):
    sigma: float = 4.0
    shift: float = 0.0
    claimed: float | None = None
    start, horizon = 0.0, 1

    def step(self, x, u, j):
        return math.exp(normal(u[0], 0.0, self.sigma)) - self.shift

    def cost(self, x, j):
        return x

    def exact(self):
        return {} if self.claimed is None else {"cost": self.claimed}


def test_a_skewed_mean_warns_and_gets_no_negative_bound():
    runs = [sweep("mean", Lognormal, k=4, seed=seed) for seed in range(20)]
    assert np.mean(["A few replications carry" in results.attrs["warnings"] for results in runs]) > 0.7
    assert all(results.ci_low >= 0 for results in runs)
    assert sweep("mean", Lognormal, k=2, replications=2).ci_low == 0
    assert sweep("mean", Lognormal(sigma=0.5, shift=1.13), k=2, replications=2).ci_low < 0
    assert (sweep("splitting", "ornstein-uhlenbeck", k=4, replications=3, levels=30).ci_low >= 0).all()


def test_an_estimate_far_from_the_exact_value_warns():
    right = math.exp(0.5**2 / 2)
    assert sweep("mean", Lognormal(sigma=0.5, claimed=right)).attrs["warnings"] == ""
    assert "from the exact value" in sweep("mean", Lognormal(sigma=0.5, claimed=1.01 * right)).attrs["warnings"]


class Misled(JumpChain):
    """Half of its hits go through state 2, which its importance sampling all but rules out."""

    start = 0

    def jumps(self, n):
        return {0: {1: 1.0, 2: 1.0}, 1: {0: 9.0, 3: 1.0}, 2: {0: 9.0, 3: 1.0}}[n]

    def biased_jumps(self, n):
        return {1: 1.0, 2: 1e-9} if n == 0 else {0: 1.0, 3: 1.0}

    def target(self, n):
        return n == 3


def test_estimators_and_methods_that_disagree_warn():
    grid = {"importance_sampling": ["model", "zero-variance"]}
    results = sweep("hitting-time", Misled, exact=False, estimators=["bootstrap", "empirical"], grid=grid)
    misled, sound = results.warning.values
    assert "disagree on the chance of a hit" in misled
    assert "bootstrap and empirical disagree" in misled
    assert "Methods that estimate the same thing disagree" in misled
    assert sound.startswith("Methods that estimate the same thing disagree")


class TwoHeads(JumpChain):
    start, continuous = 0, False

    def jumps(self, heads):
        return [(heads + 1, 0.5), (0, 0.5)]

    def target(self, heads):
        return heads == 2


def test_discrete_time_has_a_step_function_and_whole_quantiles():
    fibonacci = [0, 1]
    while len(fibonacci) < 25:
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
    times = [1.5, 2, 2.9, 3, 4, 5, 10, 20]
    results = sweep("hitting-time", TwoHeads, estimators=["empirical", "bootstrap"], t=times, q=[0.1, 0.3, 0.9])
    right = np.array([[1 - fibonacci[int(t) + 2] / 2 ** int(t)] for t in times])
    assert_within_errors(results.cdf, results.cdf_std_error, right)
    assert (results.cdf_std_error < 2e-3).all()
    assert results.estimate.values.T.tolist() == results.ci_high.values.T.tolist() == [[2, 3, 12]] * 2
    assert_right(results, "tail_expectation")
    assert results.attrs["warnings"] == ""


def test_a_quantile_on_the_very_edge_of_a_step_has_both_in_its_interval():
    results = sweep("hitting-time", TwoHeads, estimators="empirical", q=0.5).squeeze()
    assert (results.ci_low, results.ci_high) == (4, 5)


class Walk(JumpChain):
    """A fair walk held at 0, which is at an even place at every even step."""

    top: int = 8
    start, continuous = 0, False

    def jumps(self, n):
        return [(n + 1, 0.5), (abs(n - 1), 0.5)]

    def target(self, n):
        return n == self.top


@pytest.mark.parametrize(("top", "times"), [(8, [7, 8, 9, 40, 41, 42, 99]), (40, [500, 501, 1023, 1024, 1025, 3001])])
@pytest.mark.study_where("^40")
def test_a_periodic_chain_early_and_late(top, times):
    results = sweep("hitting-time", Walk(top=top), estimators=["empirical", "bootstrap"], t=times, k=9)
    assert_right(results, "estimate", "tail_expectation")
    assert_within_errors(results.cdf, results.cdf_std_error, results.cdf_exact, within=np.inf)
    assert (results.cdf_std_error < 0.02).all()
    assert (results.estimate % 1 == 0).all()


class Looping(JumpChain):
    start = 0

    def jumps(self, state):
        yield 1, 1.0

    def cost(self, state):
        return state == 0


def test_a_state_that_jumps_only_to_itself_is_absorbing():
    steps = [[0, 0.9, 0.1], [0.9, 0, 0.1], [0, 0, 1]]
    results = sweep("mean", Matrix(matrix=steps, entries="probabilities", costs={"reward": {0: -10, 1: -10}}))
    assert results.exact.item() == pytest.approx(-100)
    assert_right(results, "estimate")
    assert sweep("mean", Looping).estimate == 1


@pytest.mark.parametrize("problem", ["hitting-time", "splitting", "mean"])
def test_a_closed_class_is_named(problem, tmp_path):
    (tmp_path / "chain.csv").write_text("from,to,rate\nup,down,2\nup,left,1\nleft,right,1\nright,left,1\n")
    model = Matrix(matrix=tmp_path / "chain.csv", start_state="up", target_states="down", costs={"time": {"up": 1}})
    with pytest.raises(SweepError, match=r"probability 0.333.*closed class of states that has 'left' in it"):
        sweep(problem, model)


def test_an_absorbing_state_that_is_no_target_is_named():
    steps = [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 0.5, 0.5], [0, 0.5, 0, 0, 0.5], [0.5, 0, 0, 0.5, 0]]
    with pytest.raises(SweepError, match="the absorbing state '1', which holds no target"):
        sweep("hitting-time", Matrix(matrix=steps, entries="probabilities", start_state=4, target_states=0))


@pytest.mark.study
def test_a_few_of_the_random_chains():
    spec = importlib.util.spec_from_file_location("random_chains", ROOT / "benchmarks" / "random_chains.py")
    benchmark = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(benchmark)
    benchmark.ESTIMATE_DEFAULTS["k"] = 11
    found = [verdict for seed in range(len(benchmark.FAMILIES)) for verdict in benchmark.verdicts(seed)]
    coverage, silent, warning = benchmark.summary(found)
    intervals = sum(len(verdict.coverage) for verdict in found)
    assert coverage > 0.95 - 3.5 * math.sqrt(0.95 * 0.05 / intervals)
    assert silent == []
    assert warning <= 0.1


def test_guided_chains_leave_a_slow_class_of_several_states():
    """As in a system that runs on for long after a permanent fault, while lesser faults come and go."""
    rates = np.zeros((5, 5))
    rates[0, 1] = rates[1, 0] = rates[2, 3] = rates[3, 2] = 1.0
    rates[0, 2], rates[3, 4], rates[1, 4] = 1e-4, 1e-3, 1e-4
    model = Matrix(matrix=rates, entries="rates", target_states=4)
    results = sweep("hitting-time", model, k=8, estimators="exponential", max_steps=100_000)
    assert results.guided == 1
    assert abs(results.mean_time - results.mean_time_exact) < 4.5 * results.mean_time_std_error
    assert results.mean_time_std_error < 0.02 * results.mean_time

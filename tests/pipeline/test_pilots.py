"""Each heuristic by itself, on a chain for which its best answer is known."""

import math

import numpy as np
import pytest

from arrayrqmc.models import JumpChain, Recurrence, normal
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.query import costs_query, cycle_query, reach_query
from arrayrqmc.models.tracing.reading import events_of
from arrayrqmc.pipeline.compiler.routine import Evaluator
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.engines.population import FIRST_VARIABLE
from arrayrqmc.pipeline.engines.stepper import Steering
from arrayrqmc.pipeline.guides.features import features_of
from arrayrqmc.pipeline.guides.importance.function import Importance, slice_ends
from arrayrqmc.pipeline.guides.zero_variance import zero_variance
from arrayrqmc.pipeline.job import Job, Options
from arrayrqmc.pipeline.pilots import levels
from arrayrqmc.pipeline.pilots.importance.correction import corrected
from arrayrqmc.pipeline.pilots.importance.exploration import explore
from arrayrqmc.pipeline.pilots.importance.projection import projected
from arrayrqmc.pipeline.pilots.steady_state.poisson_fit import candidates
from arrayrqmc.pipeline.pilots.steady_state.warm_up import detect_warm_up
from arrayrqmc.pipeline.pilots.table_size import outgrows_the_table
from arrayrqmc.pipeline.pilots.value_fit import fit_values
from arrayrqmc.pipeline.schemes.attempts import Attempts, Generation
from arrayrqmc.pipeline.schemes.stages import stage_runs

SEED, TOP = np.uint64(0), 12


class Ruin(JumpChain):
    """From n, the target comes before 0 with the probability (2^n − 1) / (2^TOP − 1)."""

    start = 1

    def jumps(self, n):
        return [(n + 1, 1.0), (n - 1, 2.0)]

    def score(self, n):
        return n

    def target(self, n):
        return n == TOP

    def returned(self, n):
        return n == 0


class Immigration(JumpChain):
    """The mean after the time t is 5 + (n − 5) exp(−t)."""

    horizon: float | None = None
    start = 0

    def jumps(self, n):
        return [(n + 1, 5.0), (n - 1, n)]

    def cost(self, n):
        return n


class Autoregression(Recurrence):
    kept: float = 0.9
    start = 100.0

    def step(self, x, u, j):
        return self.kept * x + normal(u[0])

    def cost(self, x, j):
        return x


def escape(n):
    return (2.0**n - 1) / (2.0**TOP - 1)


def test_the_zero_variance_measure_of_a_small_chain_is_the_exact_one():
    measure = zero_variance(Ruin())
    assert measure.chances == pytest.approx({n: escape(n) for n in range(1, TOP)})
    assert measure(5, {6: 1.0, 4: 2.0}) == pytest.approx({6: escape(6), 4: 2 * escape(4)})
    assert list(measure(1, {2: 1.0, 0: 2.0})) == [2]


def test_a_climb_finds_the_probability_of_each_score():
    runs = stage_runs(cycle_query(Ruin()), Method("sobol-lms", 12), Steering())
    ascent = levels.climb(runs, SEED)
    assert ascent.scores.tolist() == list(range(1, TOP + 1))
    error = math.sqrt(2 * TOP / 2**12)  # Each stage adds a relative variance of 2 at most, for each chain.
    np.testing.assert_allclose(ascent.logs, np.log(escape(1) / escape(ascent.scores)), atol=4.5 * error)


def test_levels_are_spaced_for_equal_probabilities():
    scores = np.arange(101.0)
    ascent = levels.Ascent(scores, math.log(levels.STAGE_PROBABILITY) * (scores / 50) ** 2)
    assert levels.equal_probability_levels(ascent) == (50, 71, 87)


@pytest.mark.parametrize("engine", ["compiled", "chains"])
def test_the_projection_on_a_chains_only_variable_is_exact(engine):
    query = reach_query(Ruin())
    explorers = Attempts(query, Method("mc", 8, engine=engine), Steering("exploring"))
    explorers.stepper.begin(SEED, 1)
    coordinate = np.eye(len(explorers.stepper.features(explorers.stepper.initial(1))))[FIRST_VARIABLE]
    explored = explore(explorers, slice_ends(query), coordinate, 10.0, SEED)
    importance = projected(explorers.stepper, explored, np.random.default_rng(0))
    assert importance.chance == pytest.approx(escape(1))
    np.testing.assert_allclose(np.exp(importance.logs[0, : TOP - 1]), escape(np.arange(1, TOP)))


def test_a_correction_finds_the_variable_that_the_importance_leaves_out():
    rng, chains = np.random.default_rng(0), 20_000
    flat = Importance(np.array([np.inf]), np.zeros((1, 1)), np.empty(0), np.zeros(3), chance=1.0)
    features = rng.normal(size=(2, chains))
    arrived = rng.poisson(np.exp(-1.0 + 0.7 * features[1])).astype(float)
    generation = Generation(features=features, contributions=np.ones(chains), parents=np.empty(0, int), arrived=arrived)
    found = corrected(flat, [generation]).corrections[0, :3]
    np.testing.assert_allclose(found, [-1.0, 0.0, 0.7], atol=4.5 * math.sqrt(2 / arrived.sum()))


def test_the_fitted_value_of_a_linear_chain_has_the_exact_slope():
    model = Immigration(horizon=3.0)
    linear = fit_values(costs_query(model), Method("mc", 8, engine="compiled"), False, SEED)[0]
    features = Evaluator(features_of(model, linear.features), 1)(np.array([[3.0, 6.0]]))
    first, second = linear.terms.astype(int).T
    slopes = np.diff(linear.coefficients[:, 0] @ (features[first] * features[second])).ravel() / 3
    at_starts, at_ends = (1 - np.exp(times - 3.0) for times in (np.append(0, linear.ends[:-1]), linear.ends))
    assert ((at_ends < slopes) & (slopes < at_starts))[1:-1].all()


def test_a_fitted_solution_of_poissons_equation_makes_the_cost_constant():
    model, states = Immigration(), np.random.default_rng(0).poisson(5.0, (1, 4000)).astype(float)
    value = candidates(model, states, relaxation=1.0)
    costs = Evaluator(value.controlled(model, events_of(model).formulas("cost")), 1)(states)
    np.testing.assert_array_equal(costs[0], states[0])
    assert (costs[1:].std(axis=1) < 0.02 * states.std()).all()
    np.testing.assert_allclose(costs[1:].mean(axis=1), 5.0, atol=0.01)


@pytest.mark.parametrize("kept", [0.9, 0.99])
def test_the_warm_up_follows_the_autocorrelation_time(kept):
    found = detect_warm_up(Job(Autoregression(kept=kept), "mc", 8, Options(), seed=0, compiled=False))
    assert not found.trouble
    assert 0.5 < found.relaxation * (1 - kept) < 8
    assert found.pool.std() == pytest.approx((1 - kept**2) ** -0.5, rel=0.2)


def test_a_random_walk_never_warms_up():
    assert detect_warm_up(Job(Autoregression(kept=1.0), "mc", 8, Options(), seed=0, compiled=False)).trouble


class Yule(Immigration):
    def jumps(self, n):
        return [(n + 1, n + 1.0)]


class Stiff(Immigration):
    def jumps(self, n):
        return [(1, 0.1)] if n == 0 else [(0, 1e7)]


@pytest.mark.parametrize(
    ("model", "outgrows"),
    [
        (MODELS["finite-queue"](), False),
        (Yule(horizon=8.0), True),
        (Stiff(horizon=10.0), True),
        (MODELS["series"](), False),
    ],
    ids=["small", "no bound on the rates", "stiff", "states recur"],
)
def test_which_chains_outgrow_the_table(model, outgrows):
    assert outgrows_the_table(model, True, 1e-10) == outgrows

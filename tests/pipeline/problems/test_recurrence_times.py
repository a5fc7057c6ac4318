"""Hitting times of recurrences, in their own time."""

import math

import numpy as np
import pytest
from conftest import assert_within_errors, run
from scipy import stats

from arrayrqmc.models import JumpChain, Recurrence, exponential
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.exact.hitting import HittingTime
from arrayrqmc.pipeline.problems.hitting_time.estimators import ESTIMATORS
from arrayrqmc.sweeps import SweepError

TIMES = {"problem": "hitting-time", "point_sets": "sobol-lms", "k": 10, "replications": 40, "estimators": "bootstrap"}


class Steps(Recurrence):
    """An M/M/1 queue with rates 1 and 4, from jump to jump."""

    top: int = 8
    uniforms_per_step = 2
    start = 0

    def step(self, n, u, j):
        return n + 1 if n == 0 or u[0] > 0.8 else n - 1

    def target(self, n):
        return n >= self.top

    def returned(self, n):
        return n == 0


class Queue(Steps):
    def step_time(self, n, u, j):
        return exponential(u[1], 5.0 if n else 1.0)


class Swapped(Queue):
    def biased_step(self, n, u, j):
        rises = n == 0 or u[0] > 0.2
        return n + 1 if rises else n - 1, self.step_time(n, u, j), 1.0 if n == 0 else 0.25 if rises else 4.0


def check(results, law, estimators=("bootstrap",)):
    results = results.squeeze(["point_set", "k"]).sel(estimator=list(estimators))
    exact = {
        "mean_time": law.mean,
        "hit_probability": law.probability,
        "tail_expectation": np.array([[law.tail_expectation(q)] for q in results.q.values]),
        "cdf": np.array([[law.cdf(t)] for t in results.t.values]),
    }
    for name, value in exact.items():
        assert_within_errors(results[name], results[f"{name}_std_error"], value)
    assert_within_errors(results.estimate, results.std_error, np.array([[law.quantile(q)] for q in results.q.values]))
    assert results.mean_time_std_error < 0.02 * law.mean


def law_of(top):
    return HittingTime(MODELS["mm1"](threshold=top))


@pytest.mark.parametrize("model", [Queue, Swapped])
@pytest.mark.study_where("Swapped")
def test_every_estimator_by_splitting_or_a_declared_ratio(model):
    estimators = [name for name in ESTIMATORS if name != "empirical"]
    results = run(TIMES | {"model": model, "estimators": estimators})
    check(results, law_of(8))
    for name in estimators:
        np.testing.assert_allclose(
            results.estimate.sel(estimator=name), results.estimate.sel(estimator="bootstrap"), rtol=0.01
        )
    assert all("bias" in warning for warning in results.attrs["warnings"].splitlines())


def test_whole_paths_and_a_target_that_is_not_rare():
    sweep = {"model": Queue(top=3), "estimators": ["bootstrap", "empirical"], "importance_sampling": "none"}
    check(run(TIMES | sweep), law_of(3), sweep["estimators"])


def test_without_step_time_the_time_counts_steps():
    class Walk(JumpChain):
        continuous, start = False, 0

        def jumps(self, n):
            return [(n + 1, 0.2), (n - 1, 0.8)] if n else [(1, 1.0)]

        def target(self, n):
            return n >= 3

    results = run(TIMES | {"model": Steps(top=3), "importance_sampling": "none"})
    check(results, HittingTime(Walk()))
    assert (results.estimate % 1 == 0).all()


class FixedService(Recurrence):
    """An M/D/1 queue, from event to event. The state is the number of customers and the rest of the service."""

    rate, service, top = 10.0, 0.05, 12
    start = (0, 0.0)

    def step(self, state, u, j):
        n, rest = state
        gap = exponential(u[0], self.rate)
        if n == 0:
            return 1, self.service
        if gap < rest:
            return n + 1, rest - gap
        return (n - 1, self.service) if n > 1 else (0, 0.0)

    def step_cost(self, state, u, j):
        gap = exponential(u[0], self.rate)
        return gap if state[0] == 0 else min(gap, state[1])

    def target(self, state):
        return state[0] >= self.top

    def returned(self, state):
        return state[0] == 0


class TimedFixedService(FixedService):
    def step_time(self, state, u, j):
        return self.step_cost(state, u, j)


@pytest.mark.study
def test_the_time_until_a_queue_with_fixed_services_overflows():
    """First-step analysis at the starts of services gives the mean. The time to so rare a target is exponential."""
    rate, top = FixedService.rate, FixedService.top
    arrivals, moves, stays = stats.poisson(rate * FixedService.service), np.zeros((top, top)), np.zeros(top)
    moves[0, 1], stays[0] = 1.0, 1.0 / rate
    for n in range(1, top):
        room = np.arange(top - n)
        moves[n, n - 1 + room], stays[n] = arrivals.pmf(room), arrivals.sf(room).sum() / rate
    mean = np.linalg.solve(np.eye(top) - moves, stays)[0]
    results = run(TIMES | {"model": TimedFixedService}).squeeze()
    assert_within_errors(results.mean_time, results.mean_time_std_error, mean)
    assert_within_errors(results.estimate, results.std_error, -mean * np.log1p(-results.q.values))
    assert results.mean_time_std_error < 0.02 * mean
    assert "step_time" not in results.attrs["warnings"]


def test_a_step_cost_is_not_passed_over_in_silence():
    assert "write step_time" in run({"problem": "splitting", "model": FixedService, "k": 6}).attrs["warnings"]


@pytest.mark.parametrize("roulette", [False, True])
def test_splitting_gives_its_mean_time_in_the_models_time(roulette):
    results = run({"problem": "splitting", "model": Queue, "k": 9, "replications": 40, "roulette": roulette})
    assert_within_errors(results.mean_time, results.mean_time_std_error, law_of(8).mean)


@pytest.mark.study
def test_the_general_queue_against_its_closed_form():
    """Lindley's walk overshoots by an exponential, so the martingale exp(θ S) and Wald's identity give it."""
    load, level = 0.75, 40.0
    parameters = {"servers": 1, "arrival_rate": load, "service_variation": 1.0, "patience": level}
    chance = load * (1 - load) / (math.exp((1 - load) * level) - load**2)
    results = run(TIMES | {"model": "gi-g-c", "parameters": parameters})
    assert_within_errors(results.hit_probability, results.hit_probability_std_error, chance)
    customers = ((1 - chance) / load - chance * (level + 1)) / (1 / load - 1)
    assert_within_errors(results.mean_time, results.mean_time_std_error, customers / load / chance)


def test_a_return_elsewhere_than_at_the_start_is_noted():
    class Early(Queue):
        start = 1

    assert "back at start" in run(TIMES | {"model": Early, "k": 6, "replications": 4}).warning.item()


class Inverted(Swapped):
    def biased_step(self, n, u, j):
        return (n + 1, 1.0, 4.0) if u[0] > 0.2 else (max(n - 1, 0), 1.0, 0.25)


class Pair(Swapped):
    def biased_step(self, n, u, j):
        return n + 1, 1.0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": Inverted}, "likelihood ratios of biased_step .* average"),
        ({"model": Pair}, r"not \(next_state, time, likelihood_ratio\)"),
        ({"model": Queue, "importance_sampling": "model"}, "needs a method biased_step"),
        ({"model": Queue, "importance_sampling": "zero-variance"}, "needs a JumpChain"),
    ],
)
def test_what_cannot_be_asked(changes, message):
    with pytest.raises(SweepError, match=message):
        run(TIMES | changes)


def test_a_negative_time_fails_the_cell_with_its_state():
    class Backwards(Queue):
        def step_time(self, n, u, j):
            return 1.5 - n

    failure = run(TIMES | {"model": Backwards, "debug": True, "k": 4}).failure.item()
    assert "negative time" in failure


def test_a_model_that_had_those_names_for_itself_keeps_counting_steps():
    class Own(Steps):
        step_time: float = 0.05

        def biased_step(self, n):
            return stats.norm(n)

        def step_size(self):
            return 1

    sweep = {"problem": "splitting", "k": 8, "replications": 20, "debug": False}
    own, plain = (run(sweep | {"model": model}) for model in (Own, Steps))
    assert_within_errors(own.mean_time, np.hypot(own.mean_time_std_error, plain.mean_time_std_error), plain.mean_time)

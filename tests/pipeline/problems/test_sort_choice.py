"""sort = "auto": what it chooses, that every problem takes it, and that a store keeps its choice."""

import math

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, run

from arrayrqmc.models import Recurrence, normal
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.pipeline.job import Job, Options
from arrayrqmc.pipeline.pilots import sort_choice
from arrayrqmc.pipeline.pilots.memo import Pilots
from arrayrqmc.sweeps import SweepError, estimate

AUTO = {"problem": "mean", "sort": "auto", "point_sets": "sobol-lms", "k": 9, "replications": 30}


class TwoWalks(Recurrence):
    """Only the second walk matters, and the state's own order goes by the first."""

    horizon = 6
    uniforms_per_step = 2
    start = (0.0, 0.0)

    def step(self, state, u, j):
        return state[0] + normal(u[1]), state[1] + normal(u[0])

    def cost(self, state, j):
        return math.exp(state[1] / 4.0) * (j == self.horizon)

    def exact(self):
        return {"cost": math.exp(self.horizon / 32.0)}


class WithKeys(TwoWalks):
    def key_idle(self, state, j):
        return state[0]

    def key_telling(self, state, j):
        return state[1]


@pytest.mark.study
def test_it_finds_the_key_that_tracks_the_cost_and_names_it():
    results = run(AUTO | {"model": WithKeys, "point_sets": ["mc", "sobol-lms"]}).squeeze()
    assert results.sort_used.values.tolist() in (["", "telling"], ["", "fitted-value"])
    assert_within_errors(results.estimate, results.std_error, results.exact)
    named = run(AUTO | {"model": WithKeys, "sort": results.sort_used[1].item()})
    assert named.estimate.item() == results.estimate[1]
    assert "sort_used" not in named


def test_estimate_uses_it_for_several_numbers_without_a_key():
    automatic, by_state = estimate(TwoWalks, k=10), estimate(TwoWalks, k=10, sort="key")
    assert automatic.std_error < by_state.std_error / 5
    assert "sort_used" not in estimate("lindley", k=4)


def test_sorts_that_the_points_cannot_serve_are_passed_over():
    results = run(AUTO | {"model": TwoWalks, "point_sets": "stratified"})
    assert results.sort_used.item() in ("fitted-value", "fitted-keys", "hilbert")


def test_a_store_keeps_its_choice_as_it_grows(tmp_path, monkeypatch):
    sweep = AUTO | {"model": WithKeys, "k": 6}
    whole = run(sweep)
    run(sweep | {"replications": 10}, tmp_path)
    monkeypatch.setattr(sort_choice, "_candidates", lambda job, can_fit: ["idle"])
    assert_same_results(run(sweep | {"max_steps": 999}, tmp_path), whole)


class Queues(MODELS["tandem"]):
    threshold: int = 4
    horizon = 5.0

    def jumps(self, queues):
        return ((state, rate) for state, rate in super().jumps(queues) if state[0] < 9)


@pytest.mark.parametrize("problem", ["hitting-time", "splitting", "reach"])
def test_the_problems_of_a_target_take_it(problem):
    sweep = {"problem": problem, "model": Queues, "engine": "compiled", "k": 7}
    sweep |= {"estimators": "bootstrap"} if problem == "hitting-time" else {}
    results = run(AUTO | sweep)
    assert_within_errors(results.estimate, results.std_error, results.exact)
    for sort in (results.sort_used.item(), "none"):
        named = run(AUTO | sweep | {"sort": sort})
        assert (named.estimate == results.estimate).all() == (sort != "none")
    assert (results.std_error < named.std_error).all()
    with pytest.raises(SweepError, match='serves only problem = "mean"'):
        run(AUTO | sweep | {"sort": "fitted-value"})


def test_a_steady_state_takes_it():
    class Pulled(TwoWalks):
        horizon = None

        def step(self, state, u, j):
            return 0.5 * state[0] + normal(u[1]), 0.5 * state[1] + normal(u[0])

        def cost(self, state, j):
            return state[1] ** 2

    results = run(AUTO | {"problem": "steady-state", "model": Pulled, "k": 7})
    assert results.sort_used.item() != "key"
    assert_within_errors(results.estimate, results.std_error, 4 / 3)


def test_a_sort_whose_variance_falls_faster_wins_at_a_large_size():
    """Stand-ins for randomizations, whose variances cross between the race's size and the cell's."""
    variances = {"key": lambda k: 2.0**-k, "batch": lambda k: 2.0 ** (-2.5 * k + 1.5 * 11.5)}

    def trial_of(job):
        deviation = math.sqrt(variances.get(job.chosen_sort, lambda k: 1.0)(job.k))
        return lambda key: (2**job.k * 128, np.random.default_rng(key).normal(1.0, deviation, 8))

    def chosen(k):
        job = Job(TwoWalks(), "sobol-lms", k, Options(sort="auto"), seed=0, compiled=False)
        return sort_choice.choose_sort(job, trial_of, False, Pilots())

    assert [chosen(11), chosen(14)] == ["key", "batch"]

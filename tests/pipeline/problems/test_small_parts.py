"""Means of which uniformization or a rare jump hides a part."""

import numpy as np
import pytest
from conftest import assert_within_errors, run
from scipy import stats

from arrayrqmc.models import JumpChain
from arrayrqmc.sweeps import SweepError

SMALL = {"problem": "mean", "point_sets": "sobol-lms", "k": 8, "replications": 30}


class Counter(JumpChain):
    horizon: float = 5.0
    max_rate: float = 1.0
    start = 0

    def jumps(self, n):
        yield n + 1, 1.0

    def final_cost(self, n):
        return n


class RareCount(Counter):
    def final_cost(self, n):
        return n >= 30


class RareLoss(JumpChain):
    continuous, horizon, start = False, 10, 0

    def jumps(self, state):
        return [(0, 0.5 - 1e-9), (1, 0.5), (2, 1e-9)]

    def cost(self, state):
        return 1e12 if state == 2 else state


def test_the_exact_value_of_a_rare_cost_is_not_cut_off():
    assert run(SMALL | {"model": RareCount}).exact.item() == pytest.approx(stats.poisson.sf(29, 5), rel=1e-6, abs=0)


def test_a_bound_on_the_rates_that_is_too_low_gives_no_exact_value():
    results = run(SMALL | {"model": Counter(max_rate=0.9), "engine": "compiled"})
    assert results.exact.isnull().all()
    assert_within_errors(results.estimate, results.std_error, 5.0)
    with pytest.raises(SweepError, match="finite rate above 0"):
        run(SMALL | {"model": Counter(max_rate=-1.0), "engine": "chains"})


def test_a_mean_at_a_time_allows_for_what_uniformization_leaves_out():
    results = run(SMALL | {"model": Counter(horizon=2.0), "engine": "chains", "precision": 1e-4, "t": [1, 2]})
    assert_within_errors(results.time_mean, results.time_mean_std_error, results.t)


def test_a_tail_expectation_allows_for_a_loss_that_no_chain_meets():
    results = run(SMALL | {"model": RareLoss, "q": 0.9})
    assert_within_errors(results.cost_tail_expectation, results.cost_tail_expectation_std_error, 1e4 / 0.1, within=1.0)
    assert "cost_tail_expectation" in results.warning.item()


def test_experiments_without_intervals_have_no_coverage():
    assert run(SMALL | {"model": Counter, "replications": 1, "experiments": 5}).coverage.isnull().all()


@pytest.mark.parametrize("engine", ["chains", "compiled"])
def test_a_control_needs_no_jump_that_guided_chains_avoid(engine):
    """Chains are drawn from state 1 to the failure, and so hardly ever take its repair."""
    rates = np.array([[0, 2e-6, 0], [0.33, 0, 0.03], [0, 0, 0]])
    parameters = {"matrix": rates, "entries": "rates", "horizon": 1.5, "final_costs": {"failed": {2: 1}}}
    results = run(SMALL | {"model": "matrix", "parameters": parameters, "control": "fitted", "engine": engine})
    assert results.guided == 1
    assert_within_errors(results.estimate, results.std_error, results.exact)


@pytest.mark.parametrize("engine", ["chains", "compiled"])
def test_a_way_to_the_target_that_only_the_last_steps_need_has_no_large_weights(engine):
    """With three steps left, the likely way of four is closed, and a far rarer one of two is all there is."""
    steps = np.zeros((6, 6))
    steps[0, 1], steps[1, 5], steps[0, 2], steps[2, 3], steps[3, 4], steps[4, 5] = 1e-7, 1e-4, 0.05, 3e-4, 0.01, 0.03
    steps[:, 0] = 1.0 - steps.sum(axis=1)
    parameters = {"matrix": steps, "entries": "probabilities", "horizon": 6, "target_states": 5}
    results = run(SMALL | {"problem": "reach", "model": "matrix", "parameters": parameters, "engine": engine})
    np.testing.assert_allclose(results.estimate, results.exact, rtol=1e-9)

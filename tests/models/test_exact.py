import numpy as np
import pytest
from conftest import run
from hypothesis import given
from hypothesis import strategies as st
from reference import HITTING_TIMES, MEANS, PROBABILITIES, Q
from scipy import linalg, stats

from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.exact.costs import expected_costs
from arrayrqmc.models.exact.hitting import HittingTime
from arrayrqmc.models.uniformization import schedule


@pytest.mark.parametrize(("name", "parameters", "mean", "quantiles", "tail"), HITTING_TIMES)
def test_hitting_times_to_nine_digits(name, parameters, mean, quantiles, tail):
    time = HittingTime(MODELS[name](**parameters))
    found = [time.mean, *map(time.quantile, Q), time.tail_expectation(0.9), *map(time.cdf, quantiles)]
    np.testing.assert_allclose(found, [mean, *quantiles, tail, *Q], rtol=1e-10)


@pytest.mark.parametrize(("name", "parameters", "values"), MEANS)
@pytest.mark.study_where("series|lindley|ruin|gambler")
def test_means(name, parameters, values):
    sweep = {"problem": "mean", "model": name, "parameters": parameters, "k": 1, "replications": 2}
    np.testing.assert_allclose(run(sweep).exact, values, rtol=1e-9)


@pytest.mark.parametrize("name", PROBABILITIES)
def test_probabilities(name):
    assert MODELS[name]().exact()["probability"] == pytest.approx(PROBABILITIES[name], rel=1e-8, abs=0)


@given(seed=st.integers(0, 10**6), size=st.integers(2, 7), time=st.floats(0.01, 6))
def test_random_chains_agree_with_the_matrix_exponential(seed, size, time):
    rng = np.random.default_rng(seed)
    rates = rng.random((size, size)) * (rng.random((size, size)) < 0.6) + np.eye(size, k=1)
    rates -= np.diag(rates.sum(axis=1))
    costs = dict(enumerate(rng.random(size)))
    model = MODELS["matrix"](matrix=rates, horizon=time, costs={"total": costs}, final_costs={"final": costs})
    augmented = np.zeros((size + 1, size + 1))
    augmented[:size] = np.column_stack([rates, list(costs.values())])
    law = linalg.expm(augmented * time)[0]
    expected = [law[:-1] @ list(costs.values()), law[-1]]
    np.testing.assert_allclose(expected_costs(model, schedule(model, 1e-13))[0], expected, rtol=1e-9)

    model = MODELS["matrix"](matrix=rates, target_states=size - 1, costs={"total": costs})
    sojourns = np.linalg.inv(-rates[:-1, :-1])[0]
    assert expected_costs(model, schedule(model, 1e-13))[0] == pytest.approx(sojourns @ list(costs.values())[:-1])
    assert HittingTime(model).mean == pytest.approx(sojourns.sum())
    assert HittingTime(model).cdf(time) == pytest.approx(1 - linalg.expm(rates[:-1, :-1] * time)[0].sum(), abs=1e-12)


def test_a_hitting_time_in_discrete_steps():
    time = HittingTime(MODELS["matrix"](matrix=[[0.99, 0.01], [0, 1]], entries="probabilities", target_states=1))
    assert [time.quantile(q) for q in Q] == stats.geom(0.01).ppf(Q).tolist()
    assert time.cdf(70.5) == pytest.approx(stats.geom(0.01).cdf(70))
    assert time.tail_expectation(0.5) == pytest.approx(69 + 100)


def test_uniformization_takes_the_papers_steps_and_survives_a_long_horizon():
    assert schedule(MODELS["finite-queue"](), 1e-10).horizon == 411
    plan = schedule(MODELS["finite-queue"](horizon=1e5), 1e-10)
    np.testing.assert_allclose(plan.weights[:, 1], stats.poisson(1.97e5).pmf(range(plan.horizon + 1)), 1e-6, 1e-15)
    np.testing.assert_allclose(plan.weights[:, :2].sum(axis=0), [1e5, 1], rtol=1e-9)

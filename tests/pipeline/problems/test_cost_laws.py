"""Quantiles, tail expectations and the cdf of a total cost, against exact laws."""

import numpy as np
import pytest
from conftest import assert_within_errors, output_of, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from arrayrqmc.models import JumpChain, Recurrence, exponential
from arrayrqmc.pipeline.problems.mean.bins import BinEdges
from arrayrqmc.pipeline.problems.mean.distribution import BinnedDistribution
from arrayrqmc.sweeps import SweepError, open_results, plot_cdf

LEVELS = np.array([0.05, 0.5, 0.99])
QUANTILES = {"problem": "mean", "point_sets": "sobol-lms", "k": 10, "replications": 32, "q": LEVELS}


class Total(Recurrence):
    """Ten exponentials: their sum as a last cost, and the opposite of their sum paid step by step."""

    outputs = ("loss", "gain")
    horizon = 10
    start = 0.0

    def step(self, x, u, j):
        return x + exponential(u[0])

    def step_cost(self, x, u, j):
        return 0.0, -exponential(u[0])

    def cost(self, x, j):
        return x if j == 10 else 0.0, 0.0


def check(results, name, exact):
    """A cdf's far left is next to 0, so its errors are capped as they are."""
    errors = results[f"{name}_std_error"].squeeze()
    assert_within_errors(results[name].squeeze(), errors, exact, within=np.inf if name == "cost_cdf" else 0.1)
    assert name != "cost_cdf" or (errors < 0.002).all()


def check_gamma(results, shape):
    quantiles = stats.gamma.ppf(LEVELS, shape)
    check(results, "cost_quantile", quantiles)
    check(results, "cost_tail_expectation", shape * stats.gamma.sf(quantiles, shape + 1) / (1 - LEVELS))
    check(results, "cost_cdf", stats.gamma.cdf(results.cost_level.squeeze(), shape))


def test_a_sum_of_exponentials_and_its_opposite():
    """Under RQMC the few largest costs rule a tail's error. It is skewed, so its mean needs more replications."""
    results = run(QUANTILES | {"model": Total, "point_sets": ["mc", "sobol-lms"], "k": 14, "replications": 128})
    for point_set in results.point_set.values:
        check_gamma(results.sel(output="loss", point_set=point_set), 10)
        check(results.sel(output="gain", point_set=point_set), "cost_quantile", -stats.gamma.isf(LEVELS, 10))
    mc, rqmc = results.cost_quantile_std_error.sel(output="loss", q=0.99).values.ravel()
    assert (mc / rqmc) ** 2 > 10
    assert not results.attrs["warnings"]


def test_intervals_cover_over_repeated_experiments():
    covered = []
    for seed in range(12):
        results = run(QUANTILES | {"model": Total, "k": 8, "seed": seed, "q": [0.1, 0.3, 0.6, 0.9, 0.98]})
        results = results.sel(output="loss").squeeze()
        quantiles = stats.gamma.ppf(results.q, 10)
        tails = 10 * stats.gamma.sf(quantiles, 11) / (1 - results.q)
        for name, exact in (("cost_quantile", quantiles), ("cost_tail_expectation", tails)):
            covered.append((results[f"{name}_ci_low"] <= exact) & (exact <= results[f"{name}_ci_high"]))
    assert 0.87 < np.mean(covered) < 1.0


class Stages(JumpChain):
    """Five stages at rate 1, or with the chance 0.25 a step. The cost is the time, or with a horizon the stage."""

    continuous: bool = True
    horizon: float | None = None
    start = 0

    def jumps(self, n):
        return [(n + 1, 1.0)] if self.continuous else [(n + 1, 0.25), (n, 0.75)]

    def stop(self, n):
        return n == 5

    def cost(self, n):
        return self.horizon is None

    def final_cost(self, n):
        return 0.0 if self.horizon is None else 0.1 * n


@pytest.mark.parametrize("engine", ["auto", "chains"])
def test_a_jump_chain_draws_its_holding_times(engine):
    check_gamma(run(QUANTILES | {"model": Stages, "engine": engine, "control": "fitted"}), 5)


@pytest.mark.parametrize("engine", ["auto", "chains"])
@pytest.mark.parametrize(
    ("model", "values", "chances"),
    [
        (Stages(continuous=False), np.arange(5, 300), stats.nbinom.pmf(np.arange(295), 5, 0.25)),
        (Stages(horizon=3), 0.1 * np.arange(6), [*stats.poisson.pmf(range(5), 3), stats.poisson.sf(4, 3)]),
        (Stages(horizon=4, continuous=False), 0.1 * np.arange(5), stats.binom.pmf(range(5), 4, 0.25)),
    ],
)
def test_costs_that_take_few_values(model, values, chances, engine):
    results = run(QUANTILES | {"model": model, "engine": engine, "k": 9}).squeeze()
    quantiles = values[np.searchsorted(np.cumsum(chances), LEVELS)]
    assert (results.cost_quantile_ci_low - 1e-9 <= quantiles).all()
    assert (quantiles <= results.cost_quantile_ci_high + 1e-9).all()
    assert results.cost_quantile.sel(q=0.5) == pytest.approx(quantiles[1])
    excess = np.maximum(values - quantiles[:, None], 0.0) @ chances
    check(results, "cost_tail_expectation", quantiles + excess / (1 - LEVELS))


@given(st.integers(0, 10**6), st.floats(0.01, 0.99))
def test_the_bins_give_what_the_sample_itself_does(seed, q):
    rng = np.random.default_rng(seed)
    kinds = [lambda n: rng.normal(-5, 1e-3, n), lambda n: rng.poisson(3, n), lambda n: rng.lognormal(size=n)]
    draw = [*kinds, lambda n: np.maximum(rng.normal(size=n), 0.0), lambda n: rng.poisson(1e4, n) / 3][seed % 5]
    edges, costs = BinEdges.of(1.0 * draw(4096)), 1.0 * draw((4, 5000))
    law = BinnedDistribution(edges, np.array([edges.summary(own) for own in costs]), np.ones(4, int), 5000)
    quantile = np.quantile(costs, q, method="inverted_cdf")
    found = law.quantile(q, 0.99)
    assert found.low - 1e-9 <= quantile <= found.high + 1e-9
    assert (
        np.mean(costs < found.value - edges.grain - 1e-9) - 0.003
        < q
        < np.mean(costs <= found.value + edges.grain + 1e-9) + 0.003
    )
    tail = quantile + np.maximum(costs - quantile, 0.0).mean() / (1 - q)
    assert law.tail_expectation(q).value == pytest.approx(tail, abs=0.01 * costs.std())


def test_a_quantile_too_far_out_is_warned_of():
    results = run(QUANTILES | {"model": Total, "k": 5, "q": 0.999})
    assert "Fewer than 20 chains lie beyond the quantile at q = 0.999" in results.warning.item()


def test_a_store_gains_quantiles_and_gives_others_without_simulating(here):
    sweep = {key: value for key, value in QUANTILES.items() if key != "q"} | {"model": Total}
    before = run(sweep, "total.zarr")
    assert "q" not in before.dims
    assert "was not recorded" in open_results("total.zarr", q=[0.5]).warning.item()
    after = run(sweep | {"q": 0.9}, "total.zarr")
    np.testing.assert_array_equal(after.estimate, before.estimate)
    check_gamma(open_results("total.zarr", q=LEVELS).sel(output="loss"), 10)
    assert len(plot_cdf(after).lines) >= 2
    assert "cost quantile" in output_of("show", "total.zarr")
    output_of("report", "total.zarr", "--out", "total.html")
    assert "Law of the costs" in (here / "total.html").read_text()


def test_a_swept_parameter_keeps_the_name_of_these_results_unless_they_are_asked_for():
    class Named(Total):
        cost_level: float = 1.0

    sweep = {"problem": "mean", "model": Named, "grid": {"cost_level": [1.0, 2.0]}, "k": 3, "replications": 2}
    assert run(sweep).cost_level.values.tolist() == [1.0, 2.0]
    with pytest.raises(SweepError, match="'cost_level' is a name in the results"):
        run(sweep | {"q": 0.5})

"""scipy's laws and empirical ones in a step."""

import math
import sys
from typing import Any

import numpy as np
import pytest
from conftest import assert_within_errors, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from arrayrqmc.models import Empirical, ModelError, Recurrence
from arrayrqmc.pipeline.compiler.distributions.inversion import inverse_of, invert
from arrayrqmc.pipeline.compiler.distributions.table import draw, table_of
from arrayrqmc.pipeline.compiler.program import build
from arrayrqmc.pipeline.compiler.variant import COSTS
from arrayrqmc.store import StoreError

TAILS = 10.0 ** -np.arange(1.0, 16.0)
UNIFORMS = np.sort([*np.random.default_rng(1).random(500), *TAILS, *(1 - TAILS), 2.0**-53, 1 - 2.0**-53])
SMALL = {"problem": "mean", "point_sets": "sobol-lms", "k": 8, "replications": 16}


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return 2.0 * x


class TwoIslands(stats.rv_continuous):
    def _cdf(self, x):
        return np.interp(x, [0, 1, 5, 6], [0, 0.3, 0.3, 1])


class OnlyMasses(stats.rv_discrete):
    def _pmf(self, k):
        return 0.01 * 0.99**k


def draws(table):
    return np.array([draw(table, u) for u in UNIFORMS])


def assert_inverts(law, cdf, below, absolute):
    pieces, stated = invert(law)
    x = draws(table_of(pieces))
    error = np.maximum(UNIFORMS - cdf(x + 8 * np.spacing(abs(x))), cdf(below(x)) - UNIFORMS)
    assert stated <= absolute
    assert (error <= 1e-10 * np.minimum(UNIFORMS, 1 - UNIFORMS) + absolute).all()
    assert (np.diff(x) >= 0).all()


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(2, 5),
        stats.beta(0.2, 0.3),
        stats.pareto(1.1, scale=3),
        stats.t(2, loc=100),
        stats.triang(0.3),
        stats.dgamma(3),
        stats.exponnorm(1.5),
        stats.rv_histogram(([1, 0, 3], [0.0, 1.0, 2.0, 5.0]), density=False)(2, 3),
        TwoIslands(a=0, b=6),
        stats.Normal(mu=1, sigma=2),
    ],
)
def test_continuous_inverses_keep_their_stated_error(law):
    assert_inverts(law, law.cdf, lambda x: x - 8 * np.spacing(abs(x)), 1e-15)


def test_a_law_with_only_a_density():
    assert_inverts(OnlyDensity(a=0, b=1), np.square, lambda x: x, 1e-11)


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (stats.nbinom(3, 0.2, loc=2), None),
        (stats.skellam(4, 9), None),
        (stats.poisson(3, loc=0.5), None),
        (stats.geom(1e-7), None),
        (stats.randint(-5, 10**9), None),
        (stats.rv_discrete(values=([0.5, 2.0, 7.0, 9.0], [0.0, 0.25, 0.0, 0.75])), None),
        (stats.zipf(2.5), lambda k: 1 - special.zeta(2.5, np.floor(k) + 1) / special.zeta(2.5)),
        (OnlyMasses(), lambda k: 1 - 0.99 ** np.floor(k + 1)),
    ],
)
def test_discrete_inverses_keep_their_stated_error(law, cdf):
    assert_inverts(law, cdf or law.cdf, lambda x: x - 1, 2e-15)


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=40))
def test_empirical_laws_are_numpys_quantiles(data):
    for interpolate, method in ((False, "inverted_cdf"), (True, "linear")):
        law, expected = Empirical(data, interpolate=interpolate), np.quantile(data, UNIFORMS, method=method)
        ties = np.isclose(UNIFORMS * len(data), np.round(UNIFORMS * len(data)), atol=1e-14, rtol=0)
        np.testing.assert_allclose(law.ppf(UNIFORMS)[~ties], expected[~ties], atol=1e-12)
        np.testing.assert_allclose(draws(inverse_of(law)), law.ppf(UNIFORMS), atol=1e-12)


def test_weights_and_bad_data():
    assert Empirical([3, 1, 2], weights=[1, 3, 0]).ppf([0.7, 0.8]).tolist() == [1, 3]
    for arguments in ([[]], [[1, math.nan]], [["a"]], [np.ones((2, 2))], [[1, 2], [1, -1]], [[1, 2], [1, 1], True]):
        with pytest.raises(ModelError, match="Empirical"):
            Empirical(*arguments)


def test_what_is_no_probability():
    table = inverse_of(stats.norm())
    assert np.isnan([draw(table, u) for u in (-0.1, 1.1, math.nan)]).all()
    with pytest.raises(ValueError, match=r"2\^-53"):
        draw(table, 1e-20)


REPAIR = stats.lognorm(0.5)


def claim(u, scale):
    return stats.pareto(6, scale=scale).ppf(u) + REPAIR.isf(u)


class EveryForm(Recurrence):
    a: float = 2.0
    fitted = (3.0, 1.0, 2.0)
    sizes = (stats.poisson(4), Empirical([1.0, 2.0, 6.0]))
    horizon = 1
    start = 3.0
    outputs = tuple("abcdefgh")

    @property
    def law(self):
        return stats.beta(self.a, 5)

    def step(self, x, u, j):
        return x

    def step_cost(self, x, u, j):
        b = 2.0 * self.a + 1.0
        return (
            self.law.ppf(u[0]),
            stats.beta.ppf(u[0], self.a, b=b),
            stats.norm.ppf(u[0], x, scale=0.1 * x),
            stats.gamma.isf(u[0], *self.fitted),
            special.betaincinv(2.0, 5.0, u[0]),
            self.sizes[j].ppf(u[0]) + self.sizes[j - 1].ppf(u[0]),
            claim(u[0], x),
            REPAIR.ppf(np.array(u))[0],
        )


@pytest.mark.study
def test_every_form_has_its_mean_and_a_grid_compiles_once():
    before = set(sys.modules)
    results = run(SMALL | {"model": EveryForm, "grid": {"a": [2.0, 0.7]}}).squeeze()
    for a in (2.0, 0.7):
        exact = np.array([a / (a + 5), a / (3 * a + 1), 3, 7, 2 / 7, 7, 3.6 + REPAIR.mean(), REPAIR.mean()])
        assert_within_errors(results.estimate.sel(a=a), results.std_error.sel(a=a), exact)
    assert len([name for name in set(sys.modules) - before if name.startswith("arrayrqmc_kernel")]) == 1


class Sum(Recurrence):
    horizon = 2
    start = 0.0

    def cost(self, x, j):
        return x if j == 2 else 0.0


def with_helper(law):
    def drawn(u):
        return law.ppf(u)

    class Model(Sum):
        def step(self, x, u, j):
            return x + drawn(u[0])

    return Model


class WithParameter(Sum):
    law: Any = None

    def step(self, x, u, j):
        return x + self.law.ppf(u[0])


@pytest.mark.parametrize("model", [with_helper, lambda law: WithParameter(law=law)])
@pytest.mark.study_where("helper")
def test_another_law_is_compiled_anew_and_refused_by_the_store(model, tmp_path):
    for data in ([1.0, 2.0, 6.0], [1.0, 5.0, 6.0]):
        results = run(SMALL | {"model": model(Empirical(data))}, tmp_path / str(data[1]))
        assert_within_errors(results.estimate, results.std_error, 2 * np.mean(data))
    run(SMALL | {"model": model(Empirical([6.0, 5.0, 1.0])), "replications": 20}, tmp_path / "5.0")
    with pytest.raises(StoreError, match="holds a sweep with"):
        run(SMALL | {"model": model(Empirical([1.0, 5.0, 6.0]))}, tmp_path / "2.0")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda self, x, u, j: stats.beta.ppf(u[0], 1 + x, 5), r"line \d+\) has a law whose shape may vary"),
        (lambda self, x, u, j: stats.norm.cdf(u[0]), "only ppf and isf"),
        (lambda self, x, u, j: REPAIR.cdf(u[0]), "only ppf and isf"),
        (lambda self, x, u, j: stats.beta.ppf(u[0], -1, 5), "beta cannot be inverted: its parameters are not valid"),
        (lambda self, x, u, j: REPAIR.rvs(), "random numbers of its own"),
    ],
)
def test_mistakes_are_named(step, message):
    with pytest.raises(ModelError, match=message):
        build(type("Wrong", (Sum,), {"step": step})(), "key", COSTS, python=False)

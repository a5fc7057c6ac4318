import math

import numba
import numpy as np
import pytest
from conftest import run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from arrayrqmc import models
from arrayrqmc.pipeline import streams
from arrayrqmc.pipeline.compiler import elementary
from arrayrqmc.pipeline.compiler.distributions.shared_gamma import gamma_by_table, gamma_table
from arrayrqmc.pipeline.compiler.translate import Translator

TAILS = 10.0 ** -np.arange(1.0, 16.0)
UNIFORMS = np.sort([*np.random.default_rng(1).random(300), *TAILS, *(1 - TAILS), 2.0**-53, 1 - 2.0**-53, 0.5 + 1e-9])


def both_ways(name):
    """A variate as plain Python, and as a step gets it compiled."""
    plain = getattr(models, name)
    inner = Translator(f"test_{name}")._function(plain)
    return plain, numba.njit(lambda *arguments: inner(*arguments))


def inverse(law):
    return np.where(UNIFORMS < 0.5, law.ppf(UNIFORMS), law.isf(1 - UNIFORMS))


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("exponential", {(1.0,): stats.expon(), (2.5,): stats.expon(scale=0.4)}),
        ("normal", {(0.0, 1.0): stats.norm(), (100.0, 3.0): stats.norm(100, 3)}),
        ("lognormal", {(0.3, 1.7): stats.lognorm(1.7, scale=math.exp(0.3))}),
        ("weibull", {(c, 2.0): stats.weibull_min(c, scale=2) for c in (0.4, 1.0, 3.5)}),
        ("gamma", {(a, 2.0): stats.gamma(a, scale=2) for a in (0.06, 0.5, 0.6, 1.0, 2.7, 29.0, 40.0, 5000.0)}),
    ],
)
def test_continuous_variates_invert_the_cdf(name, laws):
    tolerance = 1e-12 if name == "gamma" else 1e-13
    for variate in both_ways(name):
        for parameters, law in laws.items():
            np.testing.assert_allclose([variate(u, *parameters) for u in UNIFORMS], inverse(law), rtol=tolerance)


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("poisson", {(mean,): stats.poisson(mean) for mean in (1e-6, 0.3, 7.0, 29.9, 31.0, 900.0, 2e6)}),
        ("binomial", {(n, p): stats.binom(n, p) for n in (1, 12, 500, 10**6) for p in (1e-7, 0.03, 0.5, 0.97)}),
        ("geometric", {(p,): stats.geom(p) for p in (1e-9, 0.02, 0.6)}),
    ],
)
def test_discrete_variates_are_the_least_count_whose_cdf_reaches_u(name, laws):
    lower, slack = UNIFORMS < 0.5, 1 + 1e-7
    for variate in both_ways(name):
        for parameters, law in laws.items():
            n = np.array([variate(u, *parameters) for u in UNIFORMS])
            assert np.where(lower, law.cdf(n) * slack >= UNIFORMS, law.sf(n) <= (1 - UNIFORMS) * slack).all()
            assert np.where(lower, law.cdf(n - 1) < UNIFORMS * slack, law.sf(n - 1) * slack > 1 - UNIFORMS).all()


@given(st.floats(-1.0, 9.0), st.sampled_from([0.0, 1e-3, 0.1, 0.37, 0.5, 0.8, 0.999]))
@settings(max_examples=150)
def test_counts_change_just_where_the_cdf_does(log_of_mean, p):
    """An expansion is most likely wrong beside a step of the cdf, where random uniforms seldom fall."""
    mean = math.exp(log_of_mean)
    variate, parameters = (models.binomial, (math.ceil(mean / p), p)) if p else (models.poisson, (mean,))
    law = (stats.binom if p else stats.poisson)(*parameters)
    counts = np.unique(np.round(law.mean() + law.std() * np.linspace(-8, 8, 33)))
    for count, cdf, mass, next_mass in zip(counts, law.cdf(counts), law.pmf(counts), law.pmf(counts + 1), strict=True):
        for share in (1e-6, 1e-3, 0.03, 0.5):
            if share * min(mass, next_mass) > 1e-11 * min(cdf, 1 - cdf) + 1e-15:
                assert variate(cdf - share * mass, *parameters) == count
                assert variate(cdf + share * next_mass, *parameters) == count + 1


def test_huge_counts_keep_their_last_digit():
    u = UNIFORMS[(UNIFORMS > 1e-3) & (UNIFORMS < 1 - 1e-3)]
    for law, variate in [(stats.poisson(1e12), models.poisson), (stats.binom(10**12, 3e-12), models.binomial)]:
        n = np.array([variate(each, *law.args) for each in u])
        assert ((law.cdf(n - 1) < u) & (u <= law.cdf(n))).all()


@pytest.mark.study
def test_a_shared_gamma_shape_gives_the_same_draws():
    class Both(models.Recurrence):
        shape: float = 1.0
        horizon, start = 20, 0.0

        def step(self, x, u, j):
            shared = models.gamma(u[0], self.shape / self.horizon, scale=3.0)
            return abs(shared / models.gamma(u[0], self.shape / self.horizon + 1e-30 * j, 3.0) - 1.0)

        def cost(self, x, j):
            return x / self.horizon

    sweep = {"problem": "mean", "model": Both, "point_sets": "mc", "k": 10, "replications": 2}
    tabled, too_large = run(sweep | {"grid": {"shape": [4.4, 1e6]}}).estimate.values.ravel()
    assert 0.0 < tabled < 3e-14
    assert too_large == 0.0


@pytest.mark.parametrize("shape", [0.01, 0.22, 1.0, 7.5, 1e4])
def test_the_table_of_a_shared_shape_is_scipys_inverse_far_into_both_tails(shape):
    rng, table = np.random.default_rng(0), gamma_table(shape)
    u = np.sort([*rng.random(300), *10 ** -rng.uniform(0, 290, 200), *1 - 10 ** -rng.uniform(0, 15.9, 200), 0.5, 0, 1])
    drawn = np.array([gamma_by_table(None, table, each, shape, 2.0) for each in u])
    expected = np.where(u > 0.5, stats.gamma.isf(1 - u, shape, scale=2), stats.gamma.ppf(u, shape, scale=2))
    np.testing.assert_allclose(drawn, expected, rtol=2e-12, atol=1e-300)
    assert (np.diff(drawn) >= 0).all()


def test_a_table_is_inverted_and_skips_zero_weights():
    weights = (0.0, 2.0, 0.0, 1.0, 5.0, 0.0)
    expected = stats.rv_discrete(values=(range(6), np.array(weights) / 8)).ppf(UNIFORMS)
    for variate in both_ways("discrete"):
        assert [variate(u, weights) for u in UNIFORMS] == expected.tolist()


def test_degenerate_and_invalid_parameters():
    assert [models.poisson(0.9, 0.0), models.binomial(0.1, 7, 1.0), models.binomial(0.9, 0, 0.3)] == [0, 7, 0]
    assert models.geometric(0.99, 1.0) == 1
    for variate, parameters in [(models.poisson, (-1,)), (models.binomial, (3, 1.5)), (models.gamma, (0,))]:
        with pytest.raises(ValueError, match=variate.__name__):
            variate(0.5, *parameters)


def test_the_normal_inverse_holds_far_beyond_the_uniforms():
    u = 10.0 ** -np.linspace(0.31, 300, 2000)
    for normal in both_ways("normal"):
        np.testing.assert_allclose([normal(x) for x in u], special.ndtri(u), rtol=3e-15)


def test_exp_and_log_are_good_to_two_ulp_everywhere():
    rng = np.random.default_rng(2)
    positive = np.concatenate([2.0 ** rng.uniform(-1074, 1023, 20_000), 1 + rng.normal(0, 0.1, 20_000), 1 + TAILS])
    exponents = np.concatenate([rng.uniform(-745, 709.7, 20_000), rng.normal(0, 1, 20_000), TAILS])
    for quick, plain, values in [(elementary.log, np.log, positive), (elementary.exp, np.exp, exponents)]:
        np.testing.assert_array_max_ulp(np.array([quick(x) for x in values]), plain(values), maxulp=2)
        special_values = [0.0, -1.0, 1.0, math.inf, -math.inf, math.nan, 1e4, -1e4]
        with np.errstate(all="ignore"):
            np.testing.assert_allclose([quick(x) for x in special_values], plain(special_values), rtol=1e-15)


def test_streams_follow_splitmix64_and_stay_inside_the_interval():
    def plain(state):
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    key = 2**64 - 5
    assert [streams.word(np.uint64(key), n) for n in range(9)] == [
        plain((key + n * 0x9E3779B97F4A7C15) % 2**64) for n in range(1, 10)
    ]
    assert [streams.uniform(np.uint64(bits)) for bits in (0, 2**64 - 1)] == [2.0**-53, 1 - 2.0**-53]


@pytest.mark.parametrize(
    ("trials", "p"), [(9, 0.3), (17, 0.5), (400, 0.004), (10**5, 0.93), (2**40, 3e-12), (2**40, 0.2)]
)
def test_binomial_draws_have_the_binomial_law(trials, p):
    keys, law = np.random.default_rng(3).integers(2**64, size=20_000, dtype=np.uint64), stats.binom(trials, p)
    draws = np.array([streams.binomial(key, trials, p) for key in keys])
    cuts = np.unique(np.floor(law.mean() + law.std() * np.linspace(-2, 2, 15)).clip(0))
    expected = len(keys) * np.diff([0, *law.cdf(cuts), 1])
    assert stats.chisquare(np.bincount(np.searchsorted(cuts, draws), minlength=len(expected)), expected).pvalue > 1e-4

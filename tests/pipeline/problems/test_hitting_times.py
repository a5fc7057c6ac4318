import math

import numpy as np
import pytest
from conftest import assert_within_errors, run
from hypothesis import given
from hypothesis import strategies as st
from reference import HITTING_TIMES, Q
from scipy import integrate, linalg, optimize, stats

from arrayrqmc.models import JumpChain
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.graph import explore
from arrayrqmc.pipeline.engines.bins import BINS, deposit
from arrayrqmc.pipeline.points import POINT_SETS
from arrayrqmc.pipeline.problems.hitting_time.estimators.density import Density
from arrayrqmc.sweeps import SweepError

FIVE = ["exponential", "convolution", "corrected", "gamma", "bootstrap"]


def sweep(model, **settings):
    base = {"problem": "hitting-time", "model": model, "seed": 1, "replications": 80, "k": 12}
    return run(base | {"point_sets": "sobol-lms"} | settings)


def inverse(matrix):
    """The inverse of minus a generator as a series of positive terms, which keeps the digits of tiny entries."""
    holds = 1 / np.diag(matrix)
    power = np.eye(len(holds)) - holds[:, None] * matrix
    np.fill_diagonal(power, 0)
    total = np.eye(len(holds))
    for _ in range(20):
        total, power = total + power @ total, power @ power
    return total * holds


class Limits:
    """What each estimator converges to, from the generator by plain linear algebra."""

    def __init__(self, model, mean):
        space = explore(model, model.target, 1000)
        rates = space.rates.toarray()[~space.ends]
        hit, back = rates[:, space.ends].sum(axis=1), rates[:, 0].copy()
        within = rates[:, ~space.ends] - np.diag(rates.sum(axis=1))
        within[1:, 0] = 0
        visits = inverse(-within)
        moment = lambda r, exits: math.factorial(r) * (np.linalg.matrix_power(visits, r + 1) @ exits)[0]  # noqa: E731
        self.mean, self.p, self.within, self.hit = mean, moment(0, hit), within, hit
        self.y = [moment(r, back) / (1 - self.p) for r in range(4)]
        self.variance = (moment(2, hit + back) + 2 * moment(1, back) * mean) / self.p - mean**2

    def tail(self, name):
        """θ and c, as printed in GNT20."""
        p, (_, y1, y2, y3) = self.p, self.y
        if name == "convolution":
            return p / (y1 * (1 - p)), 1.0
        chi = 1 / y1, (2 * y1**2 - y2) / (2 * y1**3), (3 * y2**2 - 6 * y2 * y1**2 + 6 * y1**4 - y1 * y3) / (6 * y1**5)
        delta = (2 * y1**2 - y2) / (2 * y1**2), (12 * y1**4 - 12 * y2 * y1**2 + 15 * y2**2 - 8 * y3 * y1) / (24 * y1**4)
        return chi[0] * p + chi[1] * p**2 + chi[2] * p**3, (1 - p) * math.exp(delta[0] * p + delta[1] * p**2)

    def law(self, name):
        """The cdf, and E[(T − t)⁺]."""
        if name in ("exponential", "gamma"):
            shape = 1 if name == "exponential" else self.mean**2 / self.variance
            law = stats.gamma(shape, scale=self.mean / shape)
            return law.cdf, lambda t: self.mean * stats.gamma.sf(t, shape + 1, scale=self.mean / shape) - t * law.sf(t)
        (rate, factor), identity = self.tail(name), np.eye(len(self.hit))
        delay, factor = max(0, math.log(factor) / rate), min(factor, 1)
        late = inverse(-self.within) @ self.hit / self.p
        later = inverse(-self.within) @ late + factor / rate * late
        early = -factor * inverse(-self.within - rate * identity) @ self.hit / self.p

        def survival(t, power):
            alive = linalg.expm(self.within * min(t - delay, 1e6))[0]
            return (
                alive @ (later if power else late)
                + (alive @ early - math.exp(-rate * (t - delay)) * early[0]) / rate**power
            )

        return lambda t: 1 - survival(t, 0), lambda t: survival(t, 1)


@pytest.mark.parametrize(("name", "parameters", "mean", "quantiles", "tail"), HITTING_TIMES)
def test_each_estimator_converges_to_its_own_limit(name, parameters, mean, quantiles, tail):
    results = sweep(name, parameters=parameters, estimators=FIVE, t=quantiles, point_sets=["mc", "sobol-lms"], k=14)
    limits = Limits(MODELS[name](**parameters), mean)
    for estimator in FIVE:
        expected = quantiles, Q, tail
        if estimator != "bootstrap":
            cdf, excess = limits.law(estimator)
            roots = [optimize.brentq(lambda t, q=q, cdf=cdf: cdf(t) - q, mean / 20, 5 * mean, rtol=1e-14) for q in Q]
            expected = roots, [cdf(t) for t in quantiles], roots[-1] + excess(roots[-1]) / 0.1
        own = results.sel(estimator=estimator)
        assert_within_errors(own.estimate, own.std_error, np.array(expected[0]))
        assert_within_errors(own.cdf, own.cdf_std_error, np.array(expected[1]))
        assert_within_errors(own.tail_expectation.sel(q=0.9), own.tail_expectation_std_error.sel(q=0.9), expected[2])
    assert_within_errors(results.mean_time, results.mean_time_std_error, mean)
    assert_within_errors(results.mean_time_decomposed, results.mean_time_decomposed_std_error, mean)
    assert_within_errors(results.hit_probability, results.hit_probability_std_error, results.hit_probability_exact)


def test_every_point_set_and_the_empirical_baseline_where_failure_is_not_rare():
    point_sets = [name for name, family in POINT_SETS.items() if family.random and not family.path_dimensions]
    _, parameters, _, quantiles, _ = HITTING_TIMES[3]
    estimators = ["exponential", "corrected", "bootstrap", "empirical"]
    results = sweep("hrms", parameters=parameters, point_sets=point_sets, estimators=estimators, k=9, replications=40)
    sound = results.sel(estimator=["bootstrap", "empirical"])
    assert_within_errors(sound.estimate, sound.std_error, sound.exact)
    assert_within_errors(sound.tail_expectation, sound.tail_expectation_std_error, sound.tail_expectation_exact)
    assert float(results.estimate.sel(q=0.1, estimator="exponential").mean()) / quantiles[0] == pytest.approx(
        0.63, 0.01
    )
    assert all("exponential estimator's bias" in text and "bootstrap" in text for text in results.warning.values.flat)
    assert (results.cdf.diff("t") >= 0).all()
    assert ((results.cdf_ci_low >= 0) & (results.cdf_ci_high <= 1)).all()


def test_the_bias_warning_needs_no_clocks_and_keeps_quiet_when_it_should():
    assert "bias" in sweep("hrms", parameters=HITTING_TIMES[3][1], estimators="exponential").attrs["warnings"]
    assert sweep("mm1", estimators=FIVE, k=8).attrs["warnings"] == ""


@pytest.mark.parametrize("measure", ["model", "zero-variance", "failure-biasing", "none"])
def test_every_change_of_measure_is_unbiased(measure):
    parameters = {"arrival_rate": 0.6, "service_rate": 1.1, "threshold": 6}
    results = sweep("mm1", parameters=parameters, importance_sampling=measure, estimators="bootstrap", k=10)
    assert_within_errors(results.estimate, results.std_error, results.exact)


@pytest.mark.study
def test_intervals_cover_their_target():
    point_sets = ["mc", "sobol-lms", "lattice-baker"]
    results = sweep("mm1", point_sets=point_sets, k=7, replications=30, experiments=300, q=0.5, t=3e5)
    for coverage in (results.coverage, results.cdf_coverage, results.tail_expectation_coverage):
        assert (abs(coverage - 0.95) < 3.5 * math.sqrt(0.95 * 0.05 / 300)).all(), coverage.values


@pytest.mark.study
def test_the_reduction_factors_and_slopes_of_nt22():
    results = run("hitting-time", overrides={"estimators": "exponential"}).sel(q=0.1).squeeze()
    assert (results.vrf.sel(k=14) > [0.99, 350, 350, 100, 100]).all()
    np.testing.assert_allclose(results.variance_slope, [-1, -1.8, -1.8, -1.8, -1.8], atol=0.15)


def test_four_billion_chains_give_eight_digits():
    results = sweep("mm1", estimators="exponential", q=0.1, k=32, replications=40)
    assert results.estimate.item() == pytest.approx(49101.161112, rel=5e-9)


@pytest.mark.study
def test_a_system_too_large_to_enumerate():
    parameters = {"types": 10, "redundancy": [5] * 9 + [6], "failure_rate": [0.01] * 9 + [0.02]}
    results = sweep("hrms", parameters=parameters, estimators="exponential", k=10, replications=30)

    def survival(t, count, rate):  # The types are independent.
        up, down = rate * np.arange(count, 1, -1), np.arange(count - 1.0)
        return linalg.expm((np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)) * t)[0].sum()

    exact = integrate.quad(lambda t: survival(t, 5, 0.01) ** 9 * survival(t, 6, 0.02), 0, 2e7, limit=200)[0]
    assert results.mean_time_exact.isnull()
    assert_within_errors(results.mean_time, results.mean_time_std_error, exact)
    assert results.mean_time_std_error < 0.005 * exact


def test_the_split_follows_the_pilot_or_the_user():
    # Each role's share goes as its relative deviation over the root of its steps: 0.26 / √3 against 0.58 / √12.
    assert sweep("mm1", point_sets="mc").crude_share_used.item() == pytest.approx(0.47, abs=0.15)
    fixed = sweep("mm1", grid={"crude_share": [0.1, 0.9]}, k=6).squeeze()
    assert (fixed.completed == 80).all()
    assert fixed.work[0] > 2 * fixed.work[1]


def test_no_hit_gives_nan_and_a_reason():
    results = sweep("mm1", parameters={"threshold": 30}, importance_sampling="none", estimators=FIVE, k=6)
    assert all(results[name].isnull().all() for name in ("estimate", "ci_high", "cdf", "mean_time", "hit_probability"))
    assert "No cycle reached the target" in results.attrs["warnings"]


class Overdone(MODELS["mm1"]):
    def biased_jumps(self, customers):
        return [(customers + 1, 1.0), (customers - 1, 0.02 * (customers > 0))]


def test_a_few_heavy_likelihood_ratios_are_reported():
    parameters = {"arrival_rate": 0.9, "service_rate": 1, "threshold": 25}
    assert "A few likelihood ratios" in sweep(Overdone, parameters=parameters, k=9).attrs["warnings"]


class Wear(JumpChain):
    start = 0

    def jumps(self, n):
        return {n + 1: 1.0}

    def target(self, n):
        return n == 3


def test_chains_that_stay_in_step_and_never_return():
    assert "as early as the least t" in sweep(Wear, t=0.01, k=10).attrs["warnings"]
    results = sweep(Wear, point_sets=["mc", "sobol-lms", "lattice"], estimators="bootstrap", k=10, t=1)
    np.testing.assert_allclose(results.exact, stats.gamma(3).ppf(Q))
    assert_within_errors(results.estimate, results.std_error, results.exact)
    assert (results.vrf.drop_sel(point_set="mc") > 5).all()
    assert results.attrs["warnings"] == ""


class Steps(JumpChain):
    start = 0
    continuous = False

    def jumps(self, n):
        return [(n + 1, 0.3), (max(n - 1, 0), 0.7)]

    def target(self, n):
        return n == 12


def test_a_chain_in_discrete_time():
    results = sweep(Steps, estimators=["gamma", "bootstrap"], k=10)
    assert_within_errors(results.estimate, results.std_error, results.exact)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("mm1", {"estimators": "empirical"}, r"would take about \d.\de\+11 steps"),
        ("mm1", {"engine": "counts"}, "need a clock"),
        ("mm1", {"point_sets": "niederreiter"}, "not random"),
        ("mm1", {"replications": 3}, "4 or more"),
        ("hrms", {"importance_sampling": "model"}, "needs a method biased_jumps"),
        ("lindley", {}, "needs a method target"),
    ],
)
def test_refusals_say_why(model, settings, message):
    with pytest.raises(SweepError, match=message):
        sweep(model, **settings)


@pytest.mark.study
def test_binning_errs_far_less_than_the_standard_error_at_k_19():
    """Raw hitting times of a cycle, on an even grid of probabilities so that they carry no noise of their own."""
    parameters = HITTING_TIMES[3][1]
    errors = sweep("hrms", parameters=parameters, estimators="convolution", t=[0.5, 1.5, 6, 19], k=19, replications=16)
    limits = Limits(MODELS["hrms"](**parameters), HITTING_TIMES[3][2])
    values, vectors = linalg.eig(limits.within)
    grid = np.linspace(0, 80, 40_001)
    cdf = (np.expm1(np.outer(grid, values)) / values @ (vectors[0] * np.linalg.solve(vectors, limits.hit))).real
    raw, histogram = np.interp((np.arange(2**19) + 0.5) / 2**19, cdf / limits.p, grid), np.zeros((BINS, 3))
    for time in raw:
        deposit(histogram, time * 0.9, 1.0)
    density, rate = Density.from_moments(histogram.reshape(1, -1), 1 / 0.9), limits.tail("convolution")[0]
    for t, error in zip(errors.t.values, errors.cdf_std_error.values.ravel(), strict=True):
        nodes, weights = density.up_to(t)
        binned = weights[0] @ -np.expm1(-rate * (t - nodes))
        assert abs(binned + np.expm1(-rate * np.maximum(t - raw, 0)).mean()) < min(1e-7, error / 20)
    for real, spacing in ((1e-15, 1e-4), (0.3, 2.0), (8.0, 40.0)):
        expected = -np.expm1(-np.outer([real, real + 1j * spacing], raw)).mean(axis=1)
        np.testing.assert_allclose(density.deficit(real, spacing, 2)[0], expected, rtol=1e-5)


@given(seed=st.integers(0, 10**6), t=st.floats(-3, 14).map(lambda power: 10.0**power))
def test_the_transform_of_a_binned_density_equals_plain_quadrature(seed, t):
    rng, histogram = np.random.default_rng(seed), np.zeros((BINS, 3))
    for time in 10.0 ** rng.uniform(-5, 4, 30):
        deposit(histogram, time, rng.random())
    density, s = Density.from_moments(histogram.reshape(1, -1), 0.7), (12 + 1j * np.pi * np.arange(39)) / t
    y, weights = np.polynomial.legendre.leggauss(60)
    x = density.low[:, None] + (density.high - density.low)[:, None] * (y + 1) / 2
    masses = np.polynomial.legendre.legval(y, density.coefficients[0].T) * weights / 2
    expected = -np.expm1(-np.outer(s, x)) @ masses.ravel()
    np.testing.assert_allclose(density.deficit(12 / t, np.pi / t, 39)[0], expected, rtol=1e-12)

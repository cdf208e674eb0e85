"""The laws of the variates, their slopes in the shape, and running moments."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from saltus.numerics.moments import Moments
from saltus.numerics.random.shape_slopes import GammaSlopes, ShiftedGammaSlopes, inverse_gaussian_log_slopes
from saltus.numerics.random.streams import Stream

N = 200_000
LEAST_P_VALUE = 1e-4  # a sound generator fails one test in ten thousand


def assert_uniform(probabilities):
    assert stats.kstest(probabilities, "uniform").pvalue > LEAST_P_VALUE


def test_uniforms_and_normals():
    assert_uniform(Stream(0).uniforms(N))
    normals = Stream(0).normals(10 * N)
    assert_uniform(stats.norm.cdf(normals))
    in_tails = int((np.abs(normals) > 3.5).sum())
    assert stats.binomtest(in_tails, len(normals), 2 * stats.norm.sf(3.5)).pvalue > LEAST_P_VALUE


def test_pairs_neighbours_and_branches_are_independent():
    first_row, second_row = Stream(0).branch(1).normals(2, N)
    other_branch = Stream(0).branch(2).normals(N)
    series = np.array([first_row, second_row, np.roll(first_row, 1), np.roll(first_row, 64), other_branch])
    correlations = np.corrcoef(np.vstack([series, series**2]))
    of_different_series = np.tile(~np.eye(len(series), dtype=bool), (2, 2))
    assert np.abs(correlations[of_different_series]).max() < 4.5 / np.sqrt(N)


@pytest.mark.parametrize("shape", [0.05, 0.5, 1.0, 2.5, 100.0, 1e9])
def test_gamma(shape):
    assert_uniform(stats.gamma.cdf(Stream(0).gammas(np.full(N, shape)), shape))


def test_gamma_with_a_shape_for_each_lane():
    shapes = np.exp(np.random.default_rng(0).uniform(-2.5, 6, N))
    assert_uniform(stats.gamma.cdf(Stream(0).gammas(shapes), shapes))
    assert not Stream(0).gammas(np.zeros(100)).any()


def test_gamma_draws_stay_common_across_shape_one():
    below, above = (Stream(0).gammas(np.full(N, shape)) for shape in (0.999, 1.001))
    assert np.corrcoef(below, above)[0, 1] > 0.999


@pytest.mark.parametrize("mean", [0.01, 0.7, 3.0, 9.99, 10.0, 20.0, 45.0, 200.0, 1e9, "mixed"])
def test_poisson(mean):
    random = np.random.default_rng(0)
    means = np.exp(random.uniform(-3, 6, N)) if mean == "mixed" else np.full(N, mean)
    counts = Stream(0).poissons(means)
    within_step = random.random(N) * stats.poisson.pmf(counts, means)  # makes a discrete CDF uniform
    assert_uniform(stats.poisson.cdf(counts, means) - within_step)


@pytest.mark.parametrize("shape", [1e-4, 0.3, 8.0, 1e5])
def test_inverse_gaussian(shape):
    variates = Stream(0).inverse_gaussian_roots(np.full(N, shape**0.5)) ** 2
    assert_uniform(stats.invgauss.cdf(variates, 1 / shape, scale=shape))


@pytest.mark.parametrize("shape", [0.004, 0.1, 1.0, 7.0, 16.0, 900.0, 2e5])
def test_gamma_slope_is_that_of_the_quantile(shape):
    probabilities = np.array([0.2, 0.5, 0.9, 0.99, 1 - 1e-6])
    bump = 1e-5 * shape
    low, quantiles, high = (stats.gamma.ppf(probabilities, bumped) for bumped in (shape - bump, shape, shape + bump))
    log_slopes = GammaSlopes(np.full(len(quantiles), shape))(quantiles)
    np.testing.assert_allclose(log_slopes, np.log(high / low) / (2 * bump), rtol=3e-6)


def test_shifted_gamma_slopes_are_those_of_each_shape():
    shapes = 0.26 + np.array([40.0, 0.0, 15.0, 16.0, 3.0])
    low, quantiles, high = (stats.gamma.ppf(0.3, shapes * bump) for bump in (1 - 1e-5, 1, 1 + 1e-5))
    log_slopes = ShiftedGammaSlopes(0.26)(quantiles, shapes)
    np.testing.assert_allclose(log_slopes, np.log(high / low) / (2e-5 * shapes), rtol=3e-6)


@pytest.mark.parametrize(("y", "shape"), [(0.01, 0.02), (0.7, 1.0), (9.0, 0.4), (1.02, 3000.0)])
def test_inverse_gaussian_slope_is_that_of_the_quantile(y, shape):
    def cdf(y, shape):
        root = mpmath.sqrt(shape / y)
        return mpmath.ncdf(root * (y - 1)) + mpmath.exp(2 * shape) * mpmath.ncdf(-root * (y + 1))

    cdf_slope = mpmath.diff(cdf, (y, shape), (0, 1))
    density = mpmath.diff(cdf, (y, shape), (1, 0))
    log_slope = inverse_gaussian_log_slopes(np.sqrt([[y]]), np.sqrt([[shape]]))[0, 0]
    assert log_slope == pytest.approx(float(-cdf_slope / density / y), rel=1e-9)


def test_merged_moments_are_those_of_the_whole_sample():
    samples = 1e6 + np.random.default_rng(0).normal(size=(2, 1000))
    moments = Moments.empty(2)
    for part in np.split(samples, [1, 300], axis=1):
        moments.add(part.copy(), part.shape[1])
    np.testing.assert_allclose(moments.mean, samples.mean(1), rtol=1e-14)
    np.testing.assert_allclose(moments.variance, samples.var(1, ddof=1), rtol=1e-9)

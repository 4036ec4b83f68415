import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from trafficnet.learning import process
from trafficnet.learning.estimates import Estimates
from trafficnet.learning.surrogates import regress

PROFILES = {
    "matern": lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r),
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
}


def data(size, dimensions, scale=1.0):
    rng = np.random.default_rng(0)
    x, variance = rng.random((size, dimensions)), rng.uniform(0.001, 0.05, size)
    y = np.sin(5 * x.sum(axis=1)) + rng.normal(0, np.sqrt(variance))
    return x, Estimates(scale * y + 7, scale**2 * variance, *np.zeros((3, size)))


@pytest.mark.parametrize("kernel", PROFILES)
def test_the_published_regression_is_the_theorem_at_the_likeliest_hyperparameters(kernel):
    x, estimates = data(40, 2, scale=300)
    surface, at = regress(kernel, x, estimates), np.random.default_rng(1).random((9, 2))
    center, noise = estimates.estimate.mean(), np.diag(estimates.variance)

    def covariance(a, b, theta):
        signal, length = np.exp(theta)
        return estimates.estimate.var(ddof=1) * signal * PROFILES[kernel](cdist(a, b) / length)

    def likelihood(theta):
        law = stats.multivariate_normal(cov=covariance(x, x, theta) + noise)
        return law.logpdf(estimates.estimate - center)

    theta = surface.regression.theta
    for step in np.vstack([np.eye(2), -np.eye(2)]):
        assert likelihood(theta) > likelihood(theta + 0.05 * step)
    cross = covariance(x, at, theta)
    gain = np.linalg.solve(covariance(x, x, theta) + noise, cross)
    mean, std = surface.predict(at)
    assert mean == pytest.approx(center + gain.T @ (estimates.estimate - center), rel=1e-4)
    assert std**2 == pytest.approx(np.diag(covariance(at, at, theta) - cross.T @ gain), rel=1e-4)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_the_local_likelihood_and_its_gradient(dimensions):
    x, (y, noise, *_) = data(30, dimensions)
    center, width = process._prior(dimensions)
    theta = center + width * np.random.default_rng(2).normal(size=len(center))
    arguments = (x, process._basis(x), y - 7, noise)
    value, gradient = process._misfit(theta, *arguments)
    factor = process.LocalProcess(x, y - 7, noise, theta).factor
    exact = stats.multivariate_normal(cov=factor @ factor.T).logpdf(y - 7)
    assert -value - 15 * np.log(2 * np.pi) == pytest.approx(exact)
    numeric = optimize.approx_fprime(theta, lambda t: process._misfit(t, *arguments)[0], 1e-7)
    assert gradient == pytest.approx(numeric, rel=1e-3, abs=1e-4)


def test_the_local_band_is_wide_where_the_mean_is_jagged_and_holds_there():
    def truth(x):
        return np.sin(3 * x) + 0.5 * np.sin(900 * x) * (x < 0.25)

    rng = np.random.default_rng(0)
    x, at = rng.random(150), np.linspace(0, 1, 2000)
    y = truth(x) + rng.normal(0, 0.03, 150)
    surface = regress("local", x[:, None], Estimates(y, np.full(150, 0.03**2), *np.zeros((3, 150))))
    mean, std = surface.predict(at[:, None])
    held = abs(mean - truth(at)) < 1.96 * std
    assert std[at < 0.2].mean() > 5 * std[at > 0.5].mean()
    assert min(held[at < 0.25].mean(), held[at > 0.25].mean()) > 0.85


@pytest.mark.parametrize("surrogate", ["local", *PROFILES])
@pytest.mark.parametrize("value", [0.0, 2.0])
def test_constant_data_without_noise_are_survived(surrogate, value):
    x = np.random.default_rng(0).random((30, 2))
    surface = regress(surrogate, x, Estimates(np.full(30, value), *np.zeros((4, 30))))
    mean, std = surface.predict(x + 0.01)
    assert mean == pytest.approx(value)
    assert ((std > 0) & (std < 1e-6)).all()

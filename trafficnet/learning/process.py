"""The adaptive strategy's Gaussian process, whose roughness changes from place to place.

Traffic is jagged in one corner of the design space and smooth elsewhere. One length scale for all
of it gives bands that are too narrow in that corner. So the kernel is Paciorek and Schervish's
(2006): the length scale, the amplitude and a nugget are each the exponential of a low polynomial
in every coordinate. Its profile is a learned blend of Matérn 3/2 and the squared exponential.
scikit-learn would hold one n × n derivative for each of these dozens of hyperparameters, so the
likelihood and its gradient are written out here.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

DEGREE = 4
BLOCK = 320  # The likelihood treats regions of at most this many points as independent.
JITTER = 1e-8


class Sites(NamedTuple):
    """What the kernel needs to know of some points."""

    position: np.ndarray  # In units of each coordinate's length scale.
    length: np.ndarray
    amplitude: np.ndarray
    nugget: np.ndarray  # A variance: what the mean does between designs too close to resolve.


class LocalProcess:
    """A posterior, given standardised estimates `y` at `x` and their noise variances.

    `theta` holds the blend, a log length scale for each coordinate, and the coefficients of the
    three fields: length, amplitude and nugget.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, noise: np.ndarray, theta: np.ndarray) -> None:
        self.theta, self.sites = theta, _sites(theta, x, _basis(x))
        covariance = _covariance(theta, self.sites, self.sites) + np.diag(noise + JITTER)
        self.factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        self.weights = linalg.cho_solve((self.factor, True), y)

    @classmethod
    def fit(
        cls, x: np.ndarray, y: np.ndarray, noise: np.ndarray, start: np.ndarray | None = None
    ) -> Self:
        """Take the most probable hyperparameters."""
        center, width = _prior(x.shape[1])
        blocks = [(x[rows], _basis(x[rows]), y[rows], noise[rows]) for rows in _regions(x)]

        def objective(white: np.ndarray) -> tuple[float, np.ndarray]:
            parts = [misfit(center + width * white, *block) for block in blocks]
            value, gradient = (sum(each) for each in zip(*parts, strict=True))
            return value + white @ white / 2, gradient * width + white

        white = np.zeros_like(center) if start is None else (start - center) / width
        found = optimize.minimize(
            objective,
            white,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-4, 4)] * len(white),
            options={"maxfun": 40, "ftol": 1e-5},
        )
        return cls(x, y, noise, center + width * found.x)

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sites = _sites(self.theta, x, _basis(x))
        cross = _covariance(self.theta, sites, self.sites)
        known = linalg.solve_triangular(self.factor, cross.T, lower=True, check_finite=False)
        variance = 1 + sites.amplitude**2 + sites.nugget - np.einsum("ij,ij->j", known, known)
        return cross @ self.weights, np.sqrt(np.maximum(variance, JITTER))


def misfit(
    theta: np.ndarray, x: np.ndarray, basis: np.ndarray, y: np.ndarray, noise: np.ndarray
) -> tuple[float, np.ndarray]:
    """The negative log marginal likelihood, up to a constant, and its gradient."""
    sites, blend = _sites(theta, x, basis), special.expit(theta[0])
    scale, square, envelope = _geometry(sites, sites)
    root = np.sqrt(3 * square)
    decay, smooth = np.exp(-root), np.exp(-square / 2)
    rough = (1 + root) * decay
    signal = envelope * (blend * rough + (1 - blend) * smooth)
    covariance = 1 + signal + np.diag(sites.nugget + noise + JITTER)
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    weights = linalg.cho_solve((factor, True), y)
    value = y @ weights / 2 + np.log(np.diag(factor)).sum()

    half = linalg.lapack.dpotri(factor, lower=True)[0]
    pull = (half + np.tril(half, -1).T - np.outer(weights, weights)) / 2  # d value / d covariance
    on_signal, on_envelope = pull * signal, pull * envelope
    on_square = on_envelope * (3 * blend * decay + (1 - blend) * smooth) / scale
    z, dimensions, total = sites.position, x.shape[1], on_signal.sum(axis=1)
    stretch = (on_square * square - dimensions * on_signal / scale).sum(axis=1)
    by_site = [dimensions * total + sites.length**2 * stretch, 2 * total]
    by_site.append(2 * np.diag(pull) * sites.nugget)
    return value, np.concatenate([
        [blend * (1 - blend) * np.vdot(on_envelope, rough - smooth)],
        2 * (on_square.sum(axis=1) @ z**2 - (z * (on_square @ z)).sum(axis=0)),
        (by_site @ basis).ravel(),
    ])  # fmt: skip


def _prior(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations of `theta`. Unless the data insist, the fields are flat."""
    shape = np.tile(0.5 / np.sqrt(np.arange(1, DEGREE + 1)), dimensions)
    flat, lengths = np.zeros_like(shape), np.full(dimensions, np.log(0.3 * np.sqrt(dimensions)))
    center = np.r_[0.0, lengths, 0.0, flat, 0.0, flat, -4.0, flat]
    width = np.r_[1.5, np.full(dimensions, 1.0), 0.1, shape, 0.7, shape, 1.2, shape]
    return center, width


def _basis(x: np.ndarray) -> np.ndarray:
    polynomials = legvander(2 * x - 1, DEGREE)[:, :, 1:].reshape(len(x), -1)
    return np.column_stack([np.ones(len(x)), polynomials])


def _sites(theta: np.ndarray, x: np.ndarray, basis: np.ndarray) -> Sites:
    lengths, fields = np.split(theta[1:], [x.shape[1]])
    length, amplitude, nugget = np.exp(np.clip(fields.reshape(3, -1) @ basis.T, -20, 6))
    return Sites(x / np.exp(lengths), length, amplitude, nugget**2)


def _geometry(a: Sites, b: Sites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair: the mean squared length scale, the squared distance in it, and the height."""
    power = a.position.shape[1] / 2
    scale = np.add.outer(a.length**2 / 2, b.length**2 / 2)
    height = np.outer(a.amplitude * a.length**power, b.amplitude * b.length**power)
    return scale, cdist(a.position, b.position, "sqeuclidean") / scale, height / scale**power


def _covariance(theta: np.ndarray, a: Sites, b: Sites) -> np.ndarray:
    """The 1 is the variance of an unknown constant mean."""
    _, square, envelope = _geometry(a, b)
    root, blend = np.sqrt(3 * square), special.expit(theta[0])
    profile = blend * (1 + root) * np.exp(-root) + (1 - blend) * np.exp(-square / 2)
    return 1 + envelope * profile + (square == 0) * a.nugget[:, None]


def _regions(x: np.ndarray) -> list[np.ndarray]:
    """Halve the points along their widest coordinate until the parts are small."""
    parts = [np.arange(len(x))]
    while len(parts[0]) > BLOCK:
        ordered = [rows[np.argsort(x[rows, x[rows].std(axis=0).argmax()])] for rows in parts]
        parts = [half for rows in ordered for half in np.array_split(rows, 2)]
    return parts

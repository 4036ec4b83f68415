"""The sandwich principle: credible bands, the inner and outer sets, and the Nikodym error.

Each kind of band gives designs, and at each a lower and an upper bound on the margin by which
U(Q) clears its level. Distances are those of the unit cube, so a Lipschitz constant is the most
that U(Q) can change along the whole range of a parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from trafficnet.errors import InputError
from trafficnet.learning.posterior import EVALUATION_POINTS, Forecast, Posterior
from trafficnet.learning.search import single
from trafficnet.learning.space import Design, count, sobol

Lipschitz = float | Sequence[float] | None


class Band(NamedTuple):
    designs: pd.DataFrame
    forecast: Forecast
    lower: np.ndarray
    upper: np.ndarray


def pointwise(posterior: Posterior, delta: float) -> Band:
    """m ± Φ⁻¹(1 - δ/2) σ, which holds at each design with probability 1 - δ."""
    forecast = posterior.overall
    width = ndtri(1 - delta / 2) * forecast.margin_std
    designs = posterior.space.sobol(EVALUATION_POINTS)
    return Band(designs, forecast, forecast.margin - width, forecast.margin + width)


def uniform(posterior: Posterior, delta: float, lipschitz: Lipschitz) -> Band:
    """The band of Lederer, Umlauft and Hirche, which holds at all designs at once.

    A union bound covers the centres of a grid, and the Lipschitz constant the way from a design
    to its centre. Where they bound the change of m and σ along that way, we evaluate both at the
    centre. That is tighter, and works for any surrogate. The grid is the one of the least width.
    """
    space, forecast = posterior.space, posterior.overall
    ranges = _continuous(posterior)
    constants = _constants(posterior, lipschitz if ranges or lipschitz is not None else 0.0)
    discrete = [count(space.parameters[name]) for name in space.vary if name not in ranges]
    cells = 2.0 ** np.arange(1, 31)
    log_events = np.log(discrete).sum() + np.log(len(constants)) + len(ranges) * np.log(cells)
    stds = np.sqrt(2 * (log_events - np.log(delta)))
    slack = (constants / forecast.margin_std.mean(axis=(0, 1))).mean() * np.sqrt(len(ranges)) / 2
    best = np.argmin(stds + slack / cells)

    designs = space.sobol(EVALUATION_POINTS)
    centres = designs.copy()
    for name, (low, high) in ranges.items():
        size = (high - low) / cells[best]
        centres[name] = low + (np.floor((designs[name] - low) / size) + 0.5) * size
    there = posterior.forecast(centres)
    way = np.linalg.norm(space.encode(designs) - space.encode(centres), axis=1)[:, None]
    width = stds[best] * there.margin_std + constants * way + abs(forecast.margin - there.margin)
    return Band(designs, forecast, forecast.margin - width, forecast.margin + width)


def local(
    posterior: Posterior, delta: float, lipschitz: Lipschitz, around: Design | None, radius: float
) -> Band:
    """m(k*) ± Φ⁻¹(1 - δ/2) σ(k*) ± L |k - k*|, which holds in all of a ball around k*."""
    if around is None or not 0 < radius <= 1:
        raise InputError("a local bound needs a design `around` and a `radius` from 0 to 1")
    space, constants = posterior.space, _constants(posterior, lipschitz)
    centre = space.read(single(posterior, around))
    ranges = {name: span for name in space.vary if (span := space.parameters[name].range)}
    cube = sobol(len(ranges) + 1, EVALUATION_POINTS, 0)
    directions = ndtri(cube[:, 1:])
    lengths = radius * cube[:, :1] ** (1 / max(len(ranges), 1))
    steps = lengths * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    designs = centre.loc[[0] * len(cube)].reset_index(drop=True)
    inside = np.ones(len(cube), bool)
    for step, (name, (low, high)) in zip(steps.T, ranges.items(), strict=True):
        designs[name] = designs[name] + step * (high - low)
        inside &= designs[name].between(low, high).to_numpy()
    designs = designs[inside].reset_index(drop=True)

    there = posterior.forecast(centre)
    way = np.linalg.norm(space.encode(designs) - space.encode(centre), axis=1)[:, None]
    width = ndtri(1 - delta / (2 * len(constants))) * there.margin_std + constants * way
    forecast = posterior.forecast(designs)
    # The sandwich needs the estimate within the band, also where it is steeper than L allows.
    lower = np.minimum(there.margin - width, forecast.margin)
    return Band(designs, forecast, lower, np.maximum(there.margin + width, forecast.margin))


def _continuous(posterior: Posterior) -> dict[str, tuple[float, float]]:
    varied = {name: posterior.space.parameters[name] for name in posterior.space.vary}
    return {name: each.range for name, each in varied.items() if each.range and not each.integer}


def _constants(posterior: Posterior, lipschitz: Lipschitz) -> np.ndarray:
    size = len(posterior.criteria)
    given = np.atleast_1d(np.asarray(np.nan if lipschitz is None else lipschitz))
    numeric = given.dtype.kind in "if" and given.shape in ((1,), (size,))
    if not (numeric and np.isfinite(given).all() and given.min() >= 0):
        raise InputError(
            "this bound needs `lipschitz`: a number, 0 or more, or one for each criterion, "
            f"not {lipschitz!r}"
        )
    return np.broadcast_to(given.astype(float), size)

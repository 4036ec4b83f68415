"""Searches of a posterior: for a design to recommend, safe values and the cheapest change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from trafficnet.errors import InputError, unknown
from trafficnet.learning.posterior import EVALUATION_POINTS, SURE, Forecast, Posterior
from trafficnet.learning.space import Design, axis, row, sobol

NEAR_BEST = 0.8  # A recommendation has at least this share of the best sure margin.
INWARD = 0.2  # Where designs are about as deep in the set, it keeps off the ends of the ranges.
LINE_POINTS = 1001


def recommend(posterior: Posterior) -> dict[str, Any] | None:
    """The most promising setting of the controls, with the conditions at their base values.

    Of the designs whose sure margin is near the best, it is the farthest from any that is not
    surely acceptable. If none is sure, it is the likeliest to be acceptable, and if none is even
    possible, the one that falls least short.
    """
    space = posterior.space
    if not space.controls:
        return None

    def sure_margin(forecast: Forecast) -> np.ndarray:
        return ((forecast.margin - SURE * forecast.margin_std)[0] / posterior.scales).min(axis=1)

    candidates = _zoom(
        posterior, space.controls, {}, lambda at: -sure_margin(posterior.forecast(at))
    )
    forecast = posterior.forecast(candidates)
    margin = sure_margin(forecast)
    if not forecast.clears(-SURE)[0].any():
        best = (forecast.margin[0] / posterior.scales).min(axis=1).argmax()
    elif margin.max() < 0:
        best = (forecast.margin / forecast.margin_std)[0].min(axis=1).argmax()
    elif margin.min() >= 0:
        best = margin.argmax()
    else:
        x, good = space.encode(candidates), np.flatnonzero(margin >= NEAR_BEST * margin.max())
        depth = KDTree(x[margin < 0]).query(x[good])[0]
        best = good[(depth + INWARD * np.minimum(x, 1 - x)[good].mean(axis=1)).argmax()]
    return {
        "design": row(candidates[list(space.controls)], best),
        "mean": forecast.mean[best].tolist(),
        "std": forecast.std[best].tolist(),
        "margin": forecast.margin[0, best].tolist(),
        "margin_std": forecast.margin_std[0, best].tolist(),
        "probability": float(forecast.probability[0, best]),
        "sure": bool(margin[best] >= 0),
    }


def safe_conditions(posterior: Posterior) -> dict[str, dict[str, Any]]:
    """Where no control varies: each condition's sure values, `at` the base values of the rest."""
    space, found = posterior.space, {}
    for name in () if space.controls else space.vary:
        others = {other: space.base[other] for other in space.vary if other != name}
        values = safe_values(posterior, name, others, SURE)
        found[name] = {"values": values, "at": others}
    return found


def safe_values(posterior: Posterior, name: str, design: Design, stds: float) -> list[Any]:
    """The choices, or the (low, high) intervals, of `name` that are acceptable at `design`."""
    _check_varied(posterior, [name], "safe_range")
    parameter = posterior.space.parameters[name]
    values = axis(parameter, LINE_POINTS)
    if parameter.range and not parameter.integer:
        digits = 3 - int(np.floor(np.log10(np.ptp(values))))
        values[1:-1] = values[1:-1].round(digits)
    safe = posterior.forecast(posterior.space.read({**design, name: values})).clears(stds)[0]
    if parameter.range is None:
        return values[safe].tolist()
    edges = np.flatnonzero(np.diff(np.r_[False, safe, False])).reshape(-1, 2)
    return [(values[first].item(), values[after - 1].item()) for first, after in edges]


def changes(posterior: Posterior, design: Design, stds: float) -> pd.DataFrame:
    """A sample of the changes to the varied parameters that make `design` acceptable."""
    space = posterior.space
    start, candidates = single(posterior, design), space.sobol(EVALUATION_POINTS)
    reached = candidates[posterior.overall.clears(stds)[0]].drop_duplicates()
    steps = {n: reached[n] - start[n] for n in space.vary if space.parameters[n].range}
    return pd.DataFrame({**reached, **steps}).reset_index(drop=True)


def cheapest_change(
    posterior: Posterior, design: Design, prices: Mapping[str, float], stds: float
) -> dict[str, Any] | None:
    space, start = posterior.space, single(posterior, design)
    _check_varied(posterior, list(prices), "prices")
    for name, price in prices.items():
        if not (isinstance(price, Real) and 0 <= float(price) < np.inf):
            raise InputError(f"prices: that of {name} must be a number, 0 or more, not {price!r}")
    if not prices:
        raise InputError("prices: give one for each parameter that may change")
    numeric = [name for name in prices if space.parameters[name].range]

    def cost(designs: pd.DataFrame) -> np.ndarray:
        total = np.zeros(len(designs))
        for name, price in prices.items():
            values = designs[name]
            total += price * (
                abs(values - start[name]) if name in numeric else values != start[name]
            )
        return np.where(posterior.forecast(designs).clears(stds)[0], total, np.inf)

    candidates = _zoom(posterior, tuple(prices), start, cost, rounds=8)
    costs = cost(candidates)
    if np.isinf(costs.min()):
        return None
    end = row(candidates, int(costs.argmin()))
    moved = [name for name in prices if end[name] != start[name]]
    change = {name: end[name] - start[name] if name in numeric else end[name] for name in moved}
    return {"design": end, "change": change, "cost": float(costs.min())}


def single(posterior: Posterior, design: Design) -> dict[str, Any]:
    designs = posterior.space.read(design)
    if len(designs) != 1:
        raise InputError("design: give one value for each parameter; `predict` takes several")
    return row(designs, 0)


def _zoom(
    posterior: Posterior,
    names: tuple[str, ...],
    start: Design,
    loss: Callable[[pd.DataFrame], np.ndarray],
    rounds: int = 3,
) -> pd.DataFrame:
    """Designs that differ from `start` in `names`, ever more of them where `loss` is least.

    Given a start, many keep some of its values exactly: a cheap change moves few parameters.
    """
    space = replace(posterior.space, vary=names, base={**posterior.space.base, **start})
    rng, found = np.random.default_rng(0), []
    cube, best, least = sobol(len(names), EVALUATION_POINTS, 0), None, np.inf
    for step in range(rounds + 1):
        designs = space.at(cube)
        if start:
            keep = rng.random(cube.shape) < 0.3
            keep[0] = step == 0
            for name, kept in zip(names, keep.T, strict=True):
                designs[name] = np.where(kept, start[name], designs[name])
        designs = space.complete(designs)[list(posterior.space.vary)].drop_duplicates()
        found.append(designs)
        losses = np.asarray(loss(designs))
        if losses.min() < least:
            best, least = cube[designs.index[losses.argmin()]], losses.min()
        if best is None:
            break
        cube = np.clip(best + rng.normal(0, 0.2 / 2**step, (256, len(names))), 0, 1)
    return pd.concat(found).drop_duplicates().reset_index(drop=True)


def _check_varied(posterior: Posterior, names: Sequence[str], place: str) -> None:
    for name in names:
        if name not in posterior.space.vary:
            raise InputError(f"{place}: {unknown('varied parameter', name, posterior.space.vary)}")

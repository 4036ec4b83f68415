import numpy as np
import pytest
from scipy.optimize import brentq, linprog

import trafficnet as tn
from trafficnet.model.rules import Offers


def links(count, alike=False):
    rng = np.random.default_rng(1)
    for _ in range(count):
        n, m = rng.integers(1, 5, 2)
        turning = rng.integers(0, 4, (n, m)) + np.eye(m)[rng.integers(m, size=n)]
        turning = np.repeat(turning[:1], n, axis=0) if alike else turning
        sending, receiving = (rng.uniform(0, 4, k).round(1) * (rng.random(k) < 0.9) for k in (n, m))
        yield sending, receiving, turning / turning.sum(axis=1, keepdims=True)


def settle(rule, sending, receiving, turning, *, returns=False, tick=0, max_flow=None):
    sending, receiving, turning = (np.array(x, dtype=float) for x in (sending, receiving, turning))
    arms, alike = list("abcd"[: len(sending)]), bool((turning == turning[0]).all())
    columns = sending[:, None], receiving[:, None]
    offers = Offers(*columns, turning, arms, max_flow or [1] * len(arms), alike, returns, tick)
    with np.errstate(all="ignore"):
        return np.ravel(rule.settle(offers))


@pytest.mark.parametrize("alike", [False, True])
def test_cooperative_is_the_optimum_that_favours_earlier_arms(alike):
    for sending, receiving, turning in links(120, alike):
        flows = settle(tn.Cooperative(), sending, receiving, turning)
        rows, limits = list(turning.T), list(receiving)
        for goal in (np.ones(len(sending)), *np.eye(len(sending))):
            best = linprog(-goal, rows, limits, bounds=[(0, s) for s in sending])
            assert goal @ flows == pytest.approx(-best.fun, abs=1e-5)
            rows, limits = [*rows, -goal], [*limits, best.fun + 1e-9]


def test_capacity_proportional_solves_its_equation():
    rng = np.random.default_rng(2)
    for sending, receiving, turning in links(150):
        weights = rng.choice([0.1, 0.25, 0.5, 1.0], len(sending))

        def spare(level, d=weights, s=sending, r=receiving, f=turning):
            return (r - (np.minimum(level * d, 1) * s) @ f).min() + 1e-12

        level = 10 if spare(10) >= 0 else brentq(spare, 0, 10, xtol=1e-14)
        rule = tn.CapacityProportional(weights=dict(zip("abcd", weights, strict=False)))
        flows = settle(rule, sending, receiving, turning)
        np.testing.assert_allclose(flows, np.minimum(level * weights, 1) * sending, atol=1e-9)


MERGE = [3, 1], [2], [[1], [1]]


@pytest.mark.parametrize(
    ("rule", "link", "more", "expected"),
    [
        (tn.DemandProportional(), MERGE, {}, [1.5, 0.5]),
        (tn.DemandProportional(), ([2], [0, 5], [[0, 1]]), {}, [2]),
        (tn.EqualShare(), MERGE, {}, [1, 1]),
        (tn.EqualShare(), MERGE, {"returns": True}, [2 / 3, 2 / 3]),
        (tn.CapacityProportional(), MERGE, {"max_flow": [1, 9]}, [1, 1]),
        (tn.Priority(), MERGE, {}, [2, 0]),
        (tn.Priority(order=["b"]), MERGE, {}, [1, 1]),
        (tn.Priority(later=[{"start": 5, "order": ["b"]}]), MERGE, {"tick": 4}, [2, 0]),
        (tn.Priority(later=[{"start": 5, "order": ["b"]}]), MERGE, {"tick": 5}, [1, 1]),
        (tn.Priority(), ([4, 4], [1, 3], [[0.5, 0.5], [0, 1]]), {}, [2, 2]),
    ],
)
def test_worked_cases(rule, link, more, expected):
    np.testing.assert_allclose(settle(rule, *link, **more), expected)

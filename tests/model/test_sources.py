import numpy as np
import pytest
from networks import road
from scipy import integrate, stats

import trafficnet as tn


def flows(*sources, ticks=20, runs=4000):
    """What sources add to cells of their own that are never full or empty: [source, run, tick]."""
    store = {"upstream": "outside", "downstream": "outside", "max_flow": 0, "max_density": 1e9}
    cells = [tn.Road(id=source.route, initial=1e3, **store) for source in sources]
    scenario = tn.Scenario(ticks=ticks, cells=cells, sources=sources)
    return (
        tn.simulate(scenario, runs=runs, trace=True).density.diff("tick").values.transpose(2, 0, 1)
    )


@pytest.mark.parametrize("r", [-50, -5, 0, 1e-7, 2.5, 50])
def test_the_frank_copula_has_its_kendall_tau_and_normal_margins(r):
    first = tn.Normal(name="a", route="a", sigma=1)
    second = tn.Normal(name="b", route="b", mean=1, sigma=2, copula={"to": "a", "r": r})
    a, b = flows(first, second, runs=1000).reshape(2, -1)
    debye = integrate.quad(lambda t: t / np.expm1(t), 0, r)[0] / r if abs(r) > 1e-3 else 0
    tau = 1 - 4 / r * (1 - debye) if debye else 0
    assert stats.kendalltau(a, b).statistic == pytest.approx(tau, abs=0.015)
    assert stats.kstest(b, stats.norm(1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("persistence", [1, 0.5])
def test_autoregressive_variance(persistence):
    (flow,) = flows(tn.Autoregressive(name="a", route="a", sigma=0.5, persistence=persistence))
    expected = 0.25 * np.cumsum(persistence ** (2.0 * np.arange(20)))
    np.testing.assert_allclose(flow.var(axis=0), expected, rtol=0.08)


def test_poisson_arrivals_vary_within_and_between_days():
    a, b = flows(*(tn.Poisson(name=n, route=n, rate=5, day_noise=0.2) for n in "ab")).sum(axis=2)
    assert a.mean() == pytest.approx(100, rel=0.01)
    assert a.var() == pytest.approx(100 + 20**2, rel=0.08)
    assert np.cov(a, b)[0, 1] == pytest.approx(20**2, rel=0.08)


def test_schedule_and_mirror():
    steps = tn.Scheduled(name="a", route="a", rate={"ticks": [0, 2], "values": [1, -3]})
    a, b = flows(steps, tn.Mirror(name="b", route="b", of="a"), ticks=4, runs=1)
    assert a.tolist() == (-b).tolist() == [[1, 1, -3, -3]]


@pytest.mark.parametrize(
    ("initial", "rate", "expected"), [(1, 3, 2), (1, 30, 4), (1, -30, 0), (6, 3, 6), (6, -3, 5)]
)
def test_a_net_flow_shrinks_toward_zero_and_never_changes_sign(initial, rate, expected):
    cell = tn.Road(
        id="r", upstream="outside", downstream="outside", length=3, max_flow=0, max_density=9,
        initial=initial,
    )  # fmt: skip
    source = tn.Constant(name="s", route="r", rate=rate, ceiling=4)
    result = tn.simulate(tn.Scenario(ticks=1, cells=[cell], sources=[source]), runs=1, trace=True)
    assert result.density[0, 1].item() == expected


def test_arrivals_that_cannot_enter_wait():
    result = tn.simulate(road(rate=0.8, ticks=100), runs=1, trace=True).sel(run=0)
    assert result.density[-1].sum() + result.outflow[:, -1].sum() == pytest.approx(80)
    assert result.density[-1, 0] == pytest.approx(0.8 * 100 - 0.5 * 99)

"""The paper's networks against an independent implementation's densities and means."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from baseline import Baseline
from networks import ENGINES

import trafficnet as tn

QUIET = {
    "urban": {"green": 6, "shift": 2, "sigma_1": 0, "sigma_2": 0},
    "highway": {"xi_1": 10, "xi_2": 25, "psi": 0},
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", QUIET)
def test_reference_densities(name, engine):
    keys = ["upstream", "cell", "downstream"]
    path = Path(__file__).parents[1] / "reference" / f"{name}_density.csv"
    expected = pd.read_csv(path, dtype=dict.fromkeys(keys, str)).set_index(keys)
    ticks = expected.columns.astype(int)
    scenario = tn.load(name).replace(ticks=int(ticks.max()))
    result = tn.simulate(scenario, QUIET[name], runs=1, trace=True, engine=engine)
    density = result.density.sel(run=0, tick=ticks.values).set_index(route=keys).to_pandas().T
    assert len(density) == len(expected)
    np.testing.assert_allclose(density.loc[expected.index], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("rule", "means", "error"),
    [
        ("demand_proportional", [63.54, 63.63, 62.37, 62.82], 0.08),
        ("equal_share", [59.96, 60.53, 61.74, 53.81], 0.22),
        ("cooperative", [64.64, 64.75, 63.19, 63.98], 0.22),
    ],
)
def test_urban_mean_flows(rule, means, error):
    designs = pd.DataFrame({"green": [20, 20, 30, 30], "shift": [75, 10, 30, 20]})
    flow = tn.simulate(tn.load("urban").replace(rule=rule), designs, runs=8192).flow
    spread = np.hypot(error, flow.std("run") / np.sqrt(8192))
    assert (abs(flow.mean("run") - means) < 3 * spread).all()


@pytest.mark.parametrize(
    ("shoulder", "throughput", "speed"),
    [
        (0, [0.911, 0.767, 0.648, 0.326], [2.000, 1.144, 0.323, 0.094]),
        (1, [0.910, 0.790, 0.813, 0.481], [1.600, 1.600, 1.600, 0.157]),
    ],
)
def test_highway_means(shoulder, throughput, speed):
    designs = pd.DataFrame({"xi_1": [3, 10, 10, 30], "xi_2": [10, 20, 25, 45]})
    means = tn.simulate(tn.load("highway"), designs.assign(shoulder=shoulder), runs=2000).mean(
        "run"
    )
    np.testing.assert_allclose(means.throughput, throughput, atol=0.002)
    np.testing.assert_allclose(means.speed, speed, atol=0.02)


def test_the_engines_agree_on_whole_noisy_highway_runs():
    designs = {"shoulder": [0, 1], "xi_2": 25}
    a, b = (tn.simulate(tn.load("highway"), designs, runs=3, engine=each) for each in ENGINES)
    for name in ("throughput", "speed"):
        np.testing.assert_allclose(a[name], b[name], rtol=1e-10)


def test_the_speed_baseline_simulates_the_same_network():
    urban = tn.load("urban").replace(ticks=25)
    expected = tn.simulate(urban, QUIET["urban"], runs=1).flow.item()
    assert Baseline(urban).flow(np.zeros((25, 2, 1)), 6, 2).item() == pytest.approx(expected, 1e-10)

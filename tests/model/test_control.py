"""Freeway control, disruptions and the measures of queues, against queueing theory."""

import numpy as np
import pandas as pd
import pytest
from networks import road

import trafficnet as tn


def steady(*controllers, rate=0.45, ticks=400):
    """Each cell's density and outflow, in the mean over the last 100 ticks."""
    scenario = road(rate=rate, ticks=ticks, controllers=controllers)
    return tn.simulate(scenario, runs=1, trace=tn.Trace(every=100)).isel(run=0, tick=-1)


def test_a_meter_passes_its_rate():
    assert steady(tn.RampMeter(name="m", place="r1", rate=0.2)).outflow[-1] == pytest.approx(0.2)


def test_a_narrowed_link_acts_as_one_built_with_fewer_lanes():
    def street(lanes):
        nodes = pd.DataFrame({"id": list("abcd"), "x": [0, 600, 1200, 1800], "y": 0})
        ends = {"id": ["in", "neck", "out"], "start": list("abc"), "end": list("bcd")}
        links = pd.DataFrame(ends | {"lanes": [3, lanes, 3], "speed": 50})
        trips = pd.DataFrame({"origin": ["a"], "destination": ["d"], "trips": [4500]})
        return tn.load(tn.roads_from_tables(nodes=nodes, links=links, trips=trips))

    narrowed = street(3).replace(controllers=[tn.Narrowing(name="n", places=["neck"], share=2 / 3)])
    wide, built, ours = (
        tn.simulate(each, runs=4).travel_time.values for each in (street(3), street(2), narrowed)
    )
    assert built.mean() > 2 * wide.mean()
    np.testing.assert_allclose(ours, built, rtol=0.01)


def test_alinea_holds_its_target():
    meter = tn.Alinea(
        name="m", place="r0", rate=0.5, detector=["r3"], target=0.15, gain=0.5, period=10
    )
    assert steady(meter).density[4] / 2 == pytest.approx(0.15, abs=1e-4)


def test_a_speed_limit_raises_the_density_of_the_same_flow():
    result = steady(tn.SpeedLimit(name="v", places=["r3"], speed=0.5), rate=0.2)
    np.testing.assert_allclose(result.density[3:6], [0.2, 0.4, 0.2])


def test_a_shoulder_opens_above_its_density_only():
    places = [f"r{k}" for k in range(6)]
    shoulder = tn.Shoulder(name="s", places=places, above=0.22, below=0.1, detector=["r0"], speed=1)
    measures = [tn.ActiveShare(of="s")]
    for rate, share in ((0.4, 0), (0.7, 1)):
        scenario = road(rate=rate, ticks=400, controllers=[shoulder], measures=measures)
        assert tn.simulate(scenario, runs=1).active_share.item() == pytest.approx(share, abs=0.01)
    assert steady(shoulder, rate=0.7).outflow[-1] == pytest.approx(0.7)


def test_capacity_drops_only_once_a_queue_has_formed():
    narrow = tn.Closure(name="narrow", places=["r4"], begin=0, duration=999, capacity=0.8)
    drop = tn.CapacityDrop(name="d", places=["r4"], detector=["r3"], above=0.26, capacity=0.85)
    assert steady(narrow, drop, rate=0.39).outflow[-1] == pytest.approx(0.39)
    assert steady(narrow, drop, rate=0.42).outflow[-1] == pytest.approx(0.4 * 0.85)


@pytest.mark.parametrize(("rate", "duration"), [(0.002, 50), (0.3, 0.8)])
def test_incidents_take_the_share_of_time_that_their_rates_imply(rate, duration):
    crashes = tn.Incidents(name="crash", places=["r3"], rate=rate, duration=duration)
    scenario = road(ticks=1000, controllers=[crashes], measures=[tn.ActiveShare(of="crash")])
    shares = tn.simulate(scenario, runs=4000).active_share
    expected = duration / (duration + 1 / rate)
    assert abs(shares.mean() - expected) < 3.5 * shares.std() / np.sqrt(4000)
    # The variance of a two-state process's time average tells the durations apart.
    memory = np.exp(-(rate + 1 / duration))
    variance = expected * (1 - expected) * (1 + memory) / (1 - memory) / 1000
    assert shares.var() == pytest.approx(variance, rel=0.15)


def test_weather_strikes_whole_runs():
    rain = tn.Weather(name="rain", probability=0.3, capacity=0.6)
    result = tn.simulate(road(rate=1, controllers=[rain]), runs=2000, trace=tn.Trace(["r5"]))
    flow = result.outflow.isel(tick=-1).values.round(3)
    assert set(flow.ravel()) == {0.3, 0.5}
    assert (flow == 0.3).mean() == pytest.approx(0.3, abs=0.035)


def test_the_queue_behind_a_closure():
    closure = tn.Closure(name="works", places=["r20"], begin=100, duration=200)
    measures = [
        tn.LongestQueue(),
        tn.RecoveryTime(after="works", vehicles=0.1),
        tn.SpillbackTime(places=["r10"]),
    ]
    scenario = road(22, 0.3, 800, controllers=[closure], measures=measures, tick_seconds=2)
    result = tn.simulate(scenario, runs=1).sel(run=0)
    # Stopped are the arrivals of 200 ticks, and the 20 cells' vehicles that were on their way.
    assert result.longest_queue == pytest.approx(0.3 * 200 + 0.3 * 21, rel=0.02)
    # The queue is gone at the entrance once it has discharged at 0.5 against arrivals of 0.3.
    assert result.recovery_time == pytest.approx(2 * (60 / 0.2 - 21), rel=0.03)
    # The shock runs back 9.5 cells at 0.3 / (2 − 0.3), and the wave of starting at 1 / 3.
    assert result.spillback_time == pytest.approx(2 * (200 - 9.5 * 1.7 / 0.3 + 9.5 * 3), rel=0.06)


def test_alinea_holds_the_freeways_merge_and_saves_time_only_with_a_capacity_drop():
    freeway = tn.load("freeway").fix(demand=1.08, incident_rate=0, demand_noise=0, target=0.14)
    designs = {"min_rate": [0, 1800]}
    result = tn.simulate(freeway, designs, runs=64, trace=tn.Trace(["merge"], every=180))
    routes = freeway.network.select("merge")
    room = sum(freeway.network.cells[r.cell, r.population].law_of(r).room for r in routes)
    metered, free = result.density.sum("route").mean("run").sel(tick=720) / room
    assert metered == pytest.approx(0.14, abs=0.01)
    assert free > 0.3
    # `travel_time` counts those who wait on the ramp, and before it.
    metered, free = result.travel_time.mean("run")
    assert metered < 0.9 * free
    without = [each for each in freeway.controllers if each.name != "breakdown"]
    result = tn.simulate(freeway.replace(controllers=without), designs, runs=64)
    metered, free = result.travel_time.mean("run").values
    assert metered >= free  # The bottleneck passes all that it can, so a meter can only starve it.


def test_max_pressure_lowers_delay_on_a_real_corridor(real_data):
    corridor = tn.load(real_data / "sumo" / "ingolstadt7" / "ingolstadt7.sumocfg")
    fixed = tn.simulate(corridor, runs=32).delay
    pressure = tn.simulate(corridor.with_signals("max_pressure"), runs=32).delay
    assert (pressure < fixed).mean() > 0.9

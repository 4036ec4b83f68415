from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from networks import crossing, two_stages, vehicles

import trafficnet as tn


class Lights(tn.Measure):
    def start(self, now, state):
        state.seen = []

    def step(self, now, state):
        routes = now.network.select("a7", "b7")
        state.seen.append([np.ravel(now.signal(route))[0] for route in routes])


def lights(signal, ticks, rates=(0.3, 0.1)):
    """How far each of the two lights lets traffic go, by tick."""
    sim = tn.start(crossing(signal, rates, measures=[Lights(name="lights")]))
    sim.step(ticks)
    return np.array(sim._agents[-1].state.seen).T


def stretches(signal, ticks=1500, **more):
    """The whole stretches of `a`, `b` and `-` for all red, with their lengths."""
    a, b = lights(signal, ticks, **more)
    assert not (a * b).any()
    colours = np.select([a > 0, b > 0], ["a", "b"], "-")
    return [(str(colour), len(list(run))) for colour, run in groupby(colours)][:-1]


def test_the_papers_ramp_and_shift():
    phases = [tn.Phase(duration=6, green=["a7"]), tn.Phase(duration=6, green=["b7"])]
    a, b = lights(tn.FixedTime(name="x", phases=phases, offset=2, start_loss=2, ramp=0.3), 24)
    clock = np.arange(24) + 2
    ramp = np.clip((clock % 6 + 1 - 2) * 0.3, 0, 1)
    np.testing.assert_allclose([a, b], [ramp * (clock % 12 < 6), ramp * (clock % 12 >= 6)])


def test_times_need_not_be_whole_and_a_green_may_span_the_cycles_end():
    phases = [(4.25, ["a7"]), (2.5, ["b7"]), (3, []), (1.5, ["b7"]), (1.25, ["a7"])]
    phases = [tn.Phase(duration=duration, green=green) for duration, green in phases]
    signal = tn.FixedTime(name="x", phases=phases, offset=0.3, start_loss=0.6, end_gain=0.9)
    np.testing.assert_allclose(lights(signal, 50).sum(axis=1), [4 * 5.8, 4 * (2.8 + 1.8)])


@pytest.mark.parametrize("start", [1, 47, 60, 93])
def test_a_later_plan_cuts_nothing_short_and_finds_its_offset(start):
    plan = tn.Plan(start=start, durations=[10, 3, 30, 4], offset=11)
    seen = stretches(tn.FixedTime(name="x", phases=two_stages(), plans=[plan]), 400)
    cycles = -(-start // 47)
    assert seen[: 4 * cycles] == [("a", 20), ("-", 3), ("b", 20), ("-", 4)] * cycles
    assert 10 <= seen[4 * cycles][1] < 10 + 47
    assert set(seen[4 * cycles + 1 :]) == {("a", 10), ("-", 3), ("b", 30), ("-", 4)}
    assert (sum(length for _, length in seen[: 4 * cycles + 4]) + 11) % 47 == 0


@pytest.mark.parametrize("kind", [tn.Actuated, tn.MaxPressure])
def test_adaptive_signals_keep_minimum_greens_and_clearances(kind):
    seen = stretches(kind(name="x", phases=two_stages(min_green=5.5)), rates=(0.2, 0.1))
    greens = [length for colour, length in seen if colour != "-"]
    assert min(greens) == 6
    assert len(set(greens)) > 5
    assert {seen[k : k + 2][1] for k in range(0, len(seen) - 1, 4)} == {("-", 3)}
    assert {seen[k : k + 2][1] for k in range(2, len(seen) - 1, 4)} == {("-", 4)}


def test_an_actuated_green_ends_at_its_maximum_but_rests_without_a_call():
    signal = tn.Actuated(name="x", phases=two_stages(min_green=5, max_green=25))
    assert {length for colour, length in stretches(signal, rates=(1, 1))[4:] if colour != "-"} == {
        25
    }
    assert lights(signal, 200, rates=(0.3, 0))[0].all()


def test_max_pressure_bounds_queues_that_a_badly_split_plan_does_not():
    fixed = crossing(tn.FixedTime(name="x", phases=two_stages(min_green=5)), (0.27, 0.06), 8000)
    queues = {}
    for kind in ("fixed", "actuated", "max_pressure"):
        scenario = fixed.with_signals(kind)
        result = tn.simulate(scenario, runs=16, trace=tn.Trace(every=2000))
        queues[kind] = vehicles(scenario, result).mean(axis=0)[1:]
    # The plan serves 20 / 47 × 0.5 vehicles a tick of the 0.27 that come.
    np.testing.assert_allclose(np.diff(queues["fixed"]), (0.27 - 10 / 47) * 2000, rtol=0.15)
    assert queues["max_pressure"].max() < 20
    assert queues["actuated"].max() < 20


def test_max_pressure_does_not_starve_a_side_street_for_free_flowing_traffic():
    spots = {"id": list("wxesn"), "x": [-400, 0, 400, 0, 0], "y": [0, 0, 0, -300, 300]}
    nodes = pd.DataFrame(spots | {"signal": [False, True, False, False, False]})
    links = pd.DataFrame({"start": list("wxsx"), "end": list("xexn"), "lanes": [3, 3, 1, 1]})
    trips = pd.DataFrame({"origin": list("ws"), "destination": list("en"), "trips": [1300, 300]})
    fixed = tn.load(tn.roads_from_tables(nodes, links.assign(speed=50), trips=trips))
    pressure = fixed.with_signals("max_pressure")
    assert tn.simulate(pressure, runs=8).delay.mean() < tn.simulate(fixed, runs=8).delay.mean()


def test_switching_swaps_the_parameters_of_the_control():
    urban = tn.load("urban")
    pressure = urban.with_signals("max_pressure")
    assert set(pressure.parameters) == {"r", "sigma_1", "sigma_2", "min_green_factor", "margin"}
    assert [phase.duration for phase in pressure.with_signals("fixed").signals[0].phases] == [
        20,
        20,
    ]
    assert urban.with_signals("fixed") == urban

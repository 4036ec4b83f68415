"""Each cell's offers against the paper's formulas, written out as printed."""

import itertools

import numpy as np
import pytest
from networks import ENGINES, chain

import trafficnet as tn

SMAX, RHO, A, B, C, D, ZETA = 0.7, 30, 0.8, 0.6, 1.3, 0.7, 0.1
NUMBERS = {"max_flow": SMAX, "max_density": RHO, "speed": A, "wave_speed": B, "interaction": C}
FOUR = range(4)


def offers(kind, n=4, seed=0, **more):
    """Random densities and the cell's offers, each as a function of two arms modulo n."""
    cell = kind(id="#", arms=range(n), **NUMBERS, **more)
    density = np.random.default_rng(seed).uniform(0, 2, (len(cell.routes), 1))

    def by_arms(column):
        table = dict(zip(cell.ways, column[:, 0], strict=True))
        return lambda u, w: table.get((u % n, w % n), 0.0)

    return map(by_arms, (density, cell.sending(density), cell.receiving(density)))


def near(value):
    return pytest.approx(value, rel=1e-13)


def apart(rho, u, w, n=4):
    return sum(rho(x, y) for x in range(n) for y in range(n) if x != u % n and y != w % n)


@pytest.mark.parametrize("u", [0, 1])
def test_highway_and_interface(u):
    rho, sending, receiving = offers(tn.Highway, 2)
    assert sending(u, u + 1) == near(min(SMAX, A * rho(u, u + 1)))
    assert receiving(u, u + 1) == near(B * (RHO / 2 - C * rho(u, u + 1)))
    rho, sending, receiving = offers(tn.BidirectionalInterface, 2, counter_interaction=D)
    assert sending(u, u + 1) == near(min(SMAX, A * rho(u, u + 1)))
    assert receiving(u, u + 1) == near(B * (RHO - C * rho(u, u + 1) - D * rho(u + 1, u)))


def test_a_full_cell_offers_no_room():
    cell = tn.Highway(id="#", arms=[0, 1], **NUMBERS)
    assert cell.receiving(np.array([[RHO], [0.0]])).ravel().tolist() == [0, B * RHO / 2]


@pytest.mark.parametrize("n", [3, 5])
def test_square_and_unsignalised_intersection(n):
    ways = list(itertools.permutations(range(n), 2))
    rho, sending, receiving = offers(tn.PedestrianSquare, n, counter_interaction=D)
    for u, w in ways:
        assert sending(u, w) == near(min(SMAX, A * rho(u, w)))
        assert receiving(u, w) == near(B * (RHO - C * rho(u, w) - D * apart(rho, u, w, n)))
    rho, sending, receiving = offers(tn.UnsignalisedIntersection, n, damping=ZETA)
    total = sum(rho(*way) for way in ways)
    for u, w in ways:
        assert sending(u, w) == near(min(SMAX, A * rho(u, w) * np.exp(-ZETA * total)))
        assert receiving(u, w) == near(max(B * (RHO - C * total), 0))


@pytest.mark.parametrize("u", FOUR)
def test_signalised_intersection(u):
    rho, sending, receiving = offers(tn.SignalisedIntersection, damping=ZETA)
    oncoming = np.exp(-ZETA * (rho(u + 2, u) + rho(u + 2, u + 3)))
    for turn, damping in ((1, 1), (2, 1), (3, oncoming)):
        assert sending(u, u + turn) == near(min(SMAX, A * rho(u, u + turn) * damping))
        # The paper prints this for c = 1.
        assert receiving(u, u + turn) == near(B * (RHO / 4 - C * sum(rho(u, w) for w in FOUR)))


# The weights of (u + i, #, u + j) in R(u, #, u + turn). The paper prints 1/3 for (2, 1) in turn 3,
# although two of that route's three segments lie on this one's arc.
ONE_WAY = {
    1: {(0, 2): 1 / 2, (0, 3): 1 / 3, (2, 1): 1 / 3, (3, 1): 1 / 2, (3, 2): 1 / 3},
    2: {(0, 1): 1, (0, 3): 2 / 3, (1, 2): 1, (1, 3): 1 / 2, (1, 0): 1 / 3, (2, 1): 1 / 3}
    | {(3, 1): 1 / 2, (3, 2): 2 / 3},
    3: {(0, 1): 1, (0, 2): 1, (1, 2): 1, (1, 3): 1, (1, 0): 2 / 3, (2, 3): 1, (2, 0): 1 / 2}
    | {(2, 1): 2 / 3, (3, 1): 1 / 2, (3, 2): 2 / 3},
}


@pytest.mark.parametrize("kind", [tn.Roundabout, tn.MixedRoundabout])
@pytest.mark.parametrize("u", FOUR)
def test_one_way_roundabout(u, kind):
    rho, sending, receiving = offers(kind, counter_interaction=D)
    for turn, weights in ONE_WAY.items():
        others = sum(weight * rho(u + i, u + j) for (i, j), weight in weights.items())
        assert sending(u, u + turn) == near(min(SMAX, A * rho(u, u + turn)))
        room = turn * RHO / 4 - C * rho(u, u + turn) - D * others
        assert receiving(u, u + turn) == near(B * room)


@pytest.mark.parametrize("u", FOUR)
def test_two_way_roundabout_and_pedestrian_ring(u):
    rho, _, receiving = offers(tn.TwoWayRoundabout, counter_interaction=D)
    across = (rho(u, u + 2) + rho(u + 1, u + 3) + rho(u + 2, u) + rho(u + 3, u + 1)) / 4
    for w in (u + 1, u + 3):
        assert receiving(u, w) == near(B * (RHO / 4 - C * rho(u, w) - D * (across + rho(w, u))))
    assert receiving(u, u + 2) == near(B * (RHO - C * rho(u, u + 2) - D * apart(rho, u, u + 2)))
    rho, sending, receiving = offers(tn.PedestrianRing, counter_interaction=D)
    assert rho(u, u + 2) == 0
    for w in (u + 1, u - 1):
        assert sending(u, w) == near(min(SMAX, A * rho(u, w)))
        assert receiving(u, w) == near(B * (RHO / 4 - C * rho(u, w) - D * rho(w, u)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("walkers", "blocked"), [(0.5, True), (0.0005, False)])
def test_pedestrians_between_two_arms_close_one_entry_and_one_exit(walkers, blocked, engine):
    arms, numbers = list("abcd"), {"max_flow": 5, "max_density": 100}
    cells = [
        tn.Highway(id=arm, arms=["outside", "o"], population=who, initial=initial, **numbers)
        for who, initial in (("vehicles", 1), ("pedestrians", 0))
        for arm in arms
    ]
    crossing = [0, 0, walkers, 0, 0, 0, 0, 0]  # from b to a
    cells += [
        tn.MixedRoundabout(id="o", arms=arms, initial=1, **numbers),
        tn.PedestrianRing(id="o", arms=arms, population="pedestrians", initial=crossing, **numbers),
    ]
    result = tn.simulate(tn.Scenario(ticks=1, cells=cells), runs=1, trace=True, engine=engine)
    cars = result.outflow.sel(run=0, tick=1).to_dataframe().query("population == 'vehicles'")
    stopped = cars.query("outflow == 0")
    expected = {("outside", "a", "o"), *((u, "o", "b") for u in "acd")} if blocked else set()
    assert set(zip(stopped.upstream, stopped.cell, stopped.downstream, strict=True)) == expected


@pytest.mark.parametrize("engine", ENGINES)
def test_another_population_takes_room(engine):
    cars = chain("r", 2, "outside", "outside", initial=1, shares_room={"bicycles": 0.25})
    bicycles = chain("r", 2, "outside", "outside", initial=2, population="bicycles")
    scenario = tn.Scenario(ticks=1, cells=cars + bicycles)
    result = tn.simulate(scenario, runs=1, trace=True, engine=engine)
    assert result.outflow[0, 1, 0] == near((2 - 1 - 0.25 * 2) / 3)

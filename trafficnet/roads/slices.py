"""A stretch cut into slices of at least a tick each, and its lanes sorted into queues."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from math import exp

import numpy as np

from trafficnet.roads.geometry import share_out_lanes
from trafficnet.roads.lanes import Group, balance, feeding, lane_groups, pooled
from trafficnet.roads.network import Turn
from trafficnet.roads.physics import Physics
from trafficnet.roads.stretches import Stretch, Way


@dataclass(frozen=True)
class Slice:
    """All lanes of a piece of road, in vehicles and ticks. `links` has the part that each makes up.

    `lanes` and `lane_flow` are those at its end, and `max_flow` that of its narrowest point.
    """

    ticks: float
    room: float
    max_flow: float
    lanes: int
    lane_flow: float
    metres: float
    links: dict[str, float]

    def law(self, lanes: int) -> dict[str, float]:
        """The triangular fundamental diagram of some of its lanes."""
        max_flow = min(self.max_flow, lanes * self.lane_flow)
        moving = max_flow * self.ticks
        # A wave cannot cross more than one cell in a tick, so a very short one gets more room.
        room = max(self.room * lanes / self.lanes, moving + max_flow)
        return {
            "max_flow": max_flow,
            "room": room,
            "wave_speed": min(max_flow / (room - moving), 1.0),
        }


@dataclass(eq=False)
class Queue:
    """Some lanes of one slice. In the last slice they hold `parts` of the ways out."""

    lanes: set[int]
    onward: list["Queue"] = field(default_factory=list)
    parts: dict[Way, float] = field(default_factory=dict)
    share: np.ndarray = field(init=False)
    flow: float = field(init=False)

    def __post_init__(self) -> None:
        own = [(way.share * part, way.flow * part) for way, part in self.parts.items()]
        terms = own or [(queue.share, queue.flow) for queue in self.onward]
        self.share = np.sum([share for share, _ in terms], axis=0)
        self.flow = sum(flow for _, flow in terms)


def free_seconds(stretch: Stretch, tick: float) -> float:
    """The time that a stretch's cells must take. Entering traffic has spent a tick in its queue."""
    entering = sum(way.flow for way in stretch.ways_in if way.source is None)
    spent = tick * entering / sum(way.flow for way in stretch.ways_in)
    return stretch.lead + sum(stretch.seconds) - spent


def cut(physics: Physics, stretch: Stretch, tick: float, least: int) -> list[Slice]:
    """Cut a stretch into `least` or more slices that take the same time."""
    total = free_seconds(stretch, tick)
    count = max(int(total / tick + 1e-9), least)
    seconds = [max(each, 1e-6) for each in stretch.seconds]
    seconds[0] += stretch.lead
    ends = [0.0, *(end / sum(seconds) * count for end in accumulate(seconds))]
    found: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    for number, (begin, end) in enumerate(pairwise(ends)):
        for k in range(int(begin), min(int(end) + 1, count)):
            if (overlap := min(end, k + 1) - max(begin, k)) > 1e-12:
                found[k].append((number, overlap))

    links, ticks = stretch.links, max(total / tick / count, 1.0)
    lane_flows = [physics.lane_flow(link) for link in links]
    flows = [link.lanes * flow for link, flow in zip(links, lane_flows, strict=True)]
    # Junctions are kept clear: they hold only the traffic that is moving through them.
    rooms = [
        link.lanes * link.length / physics.spacing
        + flow * (time - link.length / physics.speed(link))
        for link, flow, time in zip(links, flows, seconds, strict=True)
    ]
    slices = []
    for pieces in found:
        parts, last = [(i, part / (ends[i + 1] - ends[i])) for i, part in pieces], pieces[-1][0]
        slices.append(
            Slice(
                ticks,
                sum(rooms[i] * part for i, part in parts),
                min(flows[i] for i, _ in parts) * tick,
                links[last].lanes,
                lane_flows[last] * tick,
                sum(links[i].length * part for i, part in parts),
                {links[i].id: part for i, part in pieces},
            )
        )
    return slices


def sort_lanes(physics: Physics, stretch: Stretch, slices: list[Slice]) -> list[list[Queue]]:
    """The queues of each slice. Those of the last are the lane groups at the junction.

    Going upstream, they stay apart for the sorting distance, as far as there are lanes for that.
    """
    control = {way: _control(physics, way) for way in stretch.ways_out if way.turns}
    loads = {way: way.flow / _service(physics, way) for way in stretch.ways_out}
    groups = lane_groups(balance(loads, lanes_of(physics, stretch)), control)
    reach = physics.settings.sorting_distance if any(control.values()) else 0.0
    behind = accumulate(each.metres for each in reversed(slices))
    first_sorted = max(len(slices) - 1 - sum(metres < reach for metres in behind), 1)

    def feeders(lanes: list[set[int]], k: int) -> list[tuple[set[int], list[int]]]:
        """The lanes of each queue in slice k, and which of the queues ahead it feeds."""
        if k < first_sorted:
            return [(set(range(slices[max(k, 0)].lanes)), list(range(len(lanes))))]
        back = [feeding(own, slices[k + 1].lanes, slices[k].lanes) for own in lanes]
        return [(set().union(*(back[i] for i in pool)), pool) for pool in pooled(back)]

    # A cell has one route from a neighbour to another: so one feeder cannot split a way.
    last = []
    for _, fed in feeders([group.lanes for group in groups], len(slices) - 2):
        for pool in pooled([set(groups[i].parts) for i in fed]):
            whole = Group[Way](set(), {})
            for i in pool:
                whole.take(groups[fed[i]])
            last.append(Queue(whole.lanes, parts=whole.parts))
    layers = [last]
    for k in reversed(range(len(slices) - 1)):
        ahead = layers[-1]
        found = feeders([queue.lanes for queue in ahead], k)
        layers.append([Queue(lanes, [ahead[i] for i in fed]) for lanes, fed in found])
    return layers[::-1]


def lanes_of(physics: Physics, stretch: Stretch) -> dict[Way, range]:
    """The lanes that each way out may use: as stated, or else in proportion to the flows."""
    link, roads = stretch.links[-1], physics.roads
    every = range(link.lanes)
    turns = {way.turns[0]: physics.flows[way.turns[0]] for way in stretch.ways_out if way.turns}
    stated = {turn: roads.movement[turn].lanes for turn in turns}
    lanes = {turn: range(min(own), max(own) + 1) for turn, own in stated.items() if own}
    if link.lanes > 1 and len(lanes) < len(turns):
        lights = physics.lights(max(turns, key=turns.__getitem__))
        apart = [turn for turn in turns if not lights <= physics.lights(turn)]
        lanes = share_out_lanes(roads, turns, apart) | lanes
    return {way: lanes.get(way.turns[0], every) if way.turns else every for way in stretch.ways_out}


def _control(physics: Physics, way: Way) -> tuple[Hashable, ...]:
    """What makes a way stop and go. It is empty if nothing does."""
    lights = [physics.lights(turn) for turn in way.turns if turn in physics.signal_of]
    return (*lights, *(["waits"] if foes_of(physics, way) else []))


def foes_of(physics: Physics, way: Way) -> list[Turn]:
    return [foe for turn in way.turns for foe in physics.foes[turn]]


def _service(physics: Physics, way: Way) -> float:
    """About how many vehicles of a way one lane can serve in a second. Drivers choose by it."""
    assert way.source
    flow = min(map(physics.turn_flow, way.turns), default=physics.lane_flow(way.source.links[-1]))
    foes = sum(physics.flows[foe] / physics.green_share(foe) for foe in foes_of(physics, way))
    green = min(map(physics.green_share, way.turns), default=1.0)
    return flow * green * max(exp(-physics.settings.critical_gap * foes), 0.1)

"""A road network in physical units: metres, seconds, km/h and vehicles per hour.

Every reader yields a `Roads`, and users can build one from the same parts. What a part leaves
as None is filled in from the geometry and the physical defaults when the roads become cells.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import isfinite
from numbers import Integral, Real

import numpy as np

from trafficnet.errors import InputError, unknown

Turn = tuple[str, str]
"""A movement's name: the ids of the link that it leaves and of the link that it enters."""

Series = Sequence[float] | np.ndarray

MAX_LANES = 32
MAX_TURNS = 10_000_000


@dataclass(frozen=True)
class Node:
    """A junction or a road's end, `x` metres east and `y` metres north of any origin."""

    id: str
    x: float
    y: float


@dataclass(frozen=True)
class Link:
    """A one-way road from node `start` to node `end`.

    `capacity` is per lane, in vehicles per hour. `shape` lists (x, y) points from start to end.
    Where no signal or movement says otherwise, links of lower `priority` give way. A `connector`
    ties a zone to the roads: it has no capacity of its own and gives way to nobody. From a
    `dead_end` no movement is implied.
    """

    id: str
    start: str
    end: str
    length: float
    lanes: int = 1
    speed: float = 50.0
    capacity: float | None = None
    shape: Sequence[tuple[float, float]] = ()
    name: str = ""
    priority: float | None = None
    connector: bool = False
    dead_end: bool = False


@dataclass(frozen=True)
class Movement:
    """A way through a junction, from the end of one link to the start of another.

    `lanes` are those of `from_link` that serve it, counted from 0 at the kerb. `yields_to` names
    the movements that it gives way to; under a signal, only while its green is `permitted`.
    `length` and `speed` describe its path inside the junction. At a `stop` sign everyone halts.
    Where it `waits_inside` the junction for a gap, it can still leave when the light has changed.
    """

    from_link: str
    to_link: str
    lanes: Sequence[int] | None = None
    yields_to: Sequence[Turn] | None = None
    length: float = 0.0
    speed: float | None = None
    stop: bool = False
    waits_inside: bool = True

    @property
    def turn(self) -> Turn:
        return self.from_link, self.to_link


@dataclass(frozen=True)
class SignalPhase:
    """A stretch of a signal's cycle in which no light changes. Movements not named have red.

    `green` movements have the right of way, and `permitted` ones go but give way. A phase with
    a yellow light, or with no green one, is a clearance and never changes its duration; the
    others can shrink to `min_green`. `state` keeps the source's own notation, for export.
    """

    duration: float
    green: Collection[Turn] = ()
    permitted: Collection[Turn] = ()
    yellow: Collection[Turn] = ()
    min_green: float | None = None
    max_green: float | None = None
    state: str = ""

    @property
    def is_clearance(self) -> bool:
        return bool(self.yellow) or not (self.green or self.permitted)


@dataclass(frozen=True)
class SignalPlan:
    """A fixed-time plan, for one junction or several. It controls the movements that it names.

    The first phase begins `offset` seconds into the period, and again after every cycle. Plans
    with the same `id` take over from each other, each `start` seconds into the period.
    """

    id: str
    phases: Sequence[SignalPhase]
    offset: float = 0.0
    start: float = 0.0

    @property
    def cycle(self) -> float:
        return sum(phase.duration for phase in self.phases)

    @cached_property
    def turns(self) -> frozenset[Turn]:
        return frozenset().union(*({*p.green, *p.permitted, *p.yellow} for p in self.phases))


@dataclass(frozen=True)
class Demand:
    """Mean flows in vehicles per hour, one for each interval between `times` (seconds, from 0).

    Vehicles appear at the start of a link (`entries`), pass from link to link (`flows`) and leave
    at the end of a link (`exits`). Only the entries set the amount of traffic: a link's flows and
    exits set the shares in which it divides. `unreachable` counts the trips left out for want of
    a path, by origin and destination. Where arrivals come in platoons or surges, `profiles` has
    factors on a link's entries, for a number of equal parts of each interval.
    """

    times: Series
    entries: Mapping[str, Series]
    flows: Mapping[Turn, Series] = field(default_factory=dict)
    exits: Mapping[str, Series] = field(default_factory=dict)
    made_up: bool = False
    unreachable: Mapping[tuple[str, str], float] = field(default_factory=dict)
    profiles: Mapping[str, Series] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        return self.times[-1]

    def mean(self, rates: Series) -> float:
        """Average one of this demand's series over the period."""
        spans = zip(rates, pairwise(self.times), strict=True)
        return sum(rate * (end - begin) for rate, (begin, end) in spans) / self.duration

    @cached_property
    def volumes(self) -> dict[str, float]:
        """The mean flow on each link that has any."""
        volumes: dict[str, float] = {}
        series = [*self.exits.items(), *((turn[0], rates) for turn, rates in self.flows.items())]
        for link, rates in series:
            volumes[link] = volumes.get(link, 0.0) + self.mean(rates)
        return {link: volume for link, volume in volumes.items() if volume > 0}


@dataclass(frozen=True)
class Assumption:
    """A value that the input did not give, and the `setting` that changes it."""

    text: str
    setting: str = ""


@dataclass(frozen=True, repr=False)
class Roads:
    """Nodes, links, signals and demand. It checks itself when made, also by `dataclasses.replace`.

    A link without any listed movement leads on to every link that starts at its end, turning
    back only where nothing else is possible. `zones` lists the nodes where each zone's trips
    start and end. `clock` is the time of day, in seconds, at which the period begins.
    `jam_spacing` is the metres of lane that a queued vehicle takes, where the source tells.
    """

    nodes: Sequence[Node]
    links: Sequence[Link]
    movements: Sequence[Movement] = ()
    signals: Sequence[SignalPlan] = ()
    demand: Demand | None = None
    zones: Mapping[str, Sequence[str]] = field(default_factory=dict)
    assumptions: Sequence[Assumption] = ()
    name: str = "roads"
    clock: float = 0.0
    left_hand: bool = False
    jam_spacing: float | None = None

    def __post_init__(self) -> None:
        for check in (_link_faults, _movement_faults, _signal_faults, _demand_faults):
            for fault in check(self):
                raise InputError(f"{self.name}: {fault}")

    def __repr__(self) -> str:
        signals = len({signal.id for signal in self.signals})
        counts = f"{len(self.nodes)} nodes, {len(self.links)} links, {signals} signals"
        return f"<Roads {self.name!r}: {counts}>"

    @cached_property
    def node(self) -> dict[str, Node]:
        """The nodes by id."""
        return {node.id: node for node in self.nodes}

    @cached_property
    def link(self) -> dict[str, Link]:
        """The links by id."""
        return {link.id: link for link in self.links}

    @cached_property
    def movement(self) -> dict[Turn, Movement]:
        """Every possible movement by its turn: the listed ones and those that are implied."""
        found = {movement.turn: movement for movement in self.movements}
        listed = {movement.from_link for movement in self.movements}
        leaving: dict[str, list[Link]] = {}
        for link in self.links:
            leaving.setdefault(link.start, []).append(link)
        for link in self.links:
            if link.id not in listed and not link.dead_end:
                onward = [out for out in leaving.get(link.end, []) if out is not link]
                for out in [out for out in onward if out.end != link.start] or onward:
                    found[link.id, out.id] = Movement(link.id, out.id)
        return found

    @cached_property
    def turns(self) -> dict[str, list[Turn]]:
        """The possible movements from each link that has any."""
        turns: dict[str, list[Turn]] = {}
        for turn in self.movement:
            turns.setdefault(turn[0], []).append(turn)
        return turns

    @cached_property
    def arriving(self) -> dict[str, list[Link]]:
        """The links that end at each node that has any."""
        arriving: dict[str, list[Link]] = {}
        for link in self.links:
            arriving.setdefault(link.end, []).append(link)
        return arriving

    def line(self, link: str) -> Sequence[tuple[float, float]]:
        """The points along a link: its shape, or else its two nodes."""
        road = self.link[link]
        ends = self.node[road.start], self.node[road.end]
        return road.shape if len(road.shape) > 1 else [(end.x, end.y) for end in ends]


def _finite(place: str, **values: object) -> Iterator[str]:
    for name, value in values.items():
        if not (isinstance(value, Real) and isfinite(value)):
            yield f"{place}: {name} must be a finite number, not {value!r}"


def _positive(place: str, *, or_zero: bool = False, **values: float | None) -> Iterator[str]:
    for name, value in values.items():
        if value is not None:
            yield from _finite(place, **{name: value})
            if value < 0 or (value == 0 and not or_zero):
                least = "0 or more" if or_zero else "above 0"
                yield f"{place}: {name} must be {least}, not {value:g}"


def _repeats(what: str, ids: Iterable[object]) -> Iterator[str]:
    for name, count in Counter(ids).items():
        if count > 1:
            yield f"{what} {name!r} is given {count} times; keep one"


def _missing(place: str, what: str, names: Iterable[object], known: Collection) -> Iterator[str]:
    return (f"{place}: {unknown(what, name, known)}" for name in names if name not in known)


def _link_faults(roads: Roads) -> Iterator[str]:
    if not roads.links:
        yield "there is no link that cars can use"
    yield from _positive("vehicles", jam_spacing=roads.jam_spacing)
    yield from _repeats("node", (node.id for node in roads.nodes))
    yield from _repeats("link", (link.id for link in roads.links))
    for node in roads.nodes:
        yield from _finite(f"node {node.id!r}", x=node.x, y=node.y)
    for link in roads.links:
        place = f"link {link.id!r}"
        if not isinstance(link.id, str):
            yield f"{place}: the id must be text; write {str(link.id)!r}"
        yield from _missing(place, "node", (link.start, link.end), roads.node)
        yield from _finite(place, length=link.length, speed=link.speed)
        yield from _positive(place, or_zero=True, length=link.length)
        yield from _positive(place, speed=link.speed, capacity=link.capacity)
        if not (isinstance(link.lanes, Integral) and 1 <= link.lanes <= MAX_LANES):
            yield f"{place}: lanes must be a whole number from 1 to {MAX_LANES}, not {link.lanes!r}"
    leaving = Counter(link.start for link in roads.links)
    if (turns := sum(leaving[link.end] for link in roads.links)) > MAX_TURNS:
        yield (
            f"its junctions allow {turns:,} turns, and the limit is {MAX_TURNS:,}; use a smaller "
            f"area, and check node {max(leaving, key=leaving.__getitem__)!r}, with the most links"
        )
    for zone, nodes in roads.zones.items():
        yield from _missing(f"zone {zone!r}", "node", nodes, roads.node)


def _movement_faults(roads: Roads) -> Iterator[str]:
    yield from _repeats("movement", (movement.turn for movement in roads.movements))
    for movement in roads.movements:
        place = f"movement {movement.turn}"
        yield from _missing(place, "link", movement.turn, roads.link)
        before, after = roads.link[movement.from_link], roads.link[movement.to_link]
        if before.end != after.start:
            yield f"{place}: one link ends at {before.end!r}, the other starts at {after.start!r}"
        lanes = movement.lanes
        if lanes is not None and not (lanes and set(lanes) <= set(range(before.lanes))):
            yield f"{place}: lanes must be among 0 to {before.lanes - 1}, not {list(lanes)}"
        yield from _positive(place, or_zero=True, length=movement.length)
        yield from _positive(place, speed=movement.speed)
        yield from _missing(place, "movement", movement.yields_to or (), roads.movement)


def _signal_faults(roads: Roads) -> Iterator[str]:
    yield from _repeats("signal and start", ((plan.id, plan.start) for plan in roads.signals))
    owner: dict[Turn, str] = {}
    for signal in roads.signals:
        place = f"signal {signal.id!r}"
        if not signal.phases:
            yield f"{place}: it has no phase"
        yield from _finite(place, offset=signal.offset, start=signal.start)
        for number, phase in enumerate(signal.phases, 1):
            here = f"{place}, phase {number}"
            yield from _finite(here, duration=phase.duration)
            yield from _positive(here, duration=phase.duration, max_green=phase.max_green)
            yield from _positive(here, or_zero=True, min_green=phase.min_green)
        yield from _missing(place, "movement", sorted(signal.turns), roads.movement)
        for turn in sorted(signal.turns):
            if owner.setdefault(turn, signal.id) != signal.id:
                yield f"{place}: movement {turn} already belongs to signal {owner[turn]!r}"


def _demand_faults(roads: Roads) -> Iterator[str]:
    if (demand := roads.demand) is None:
        return
    times = demand.times
    for time in times:
        yield from _finite("demand", time=time)
    if len(times) < 2 or times[0] != 0 or any(b <= a for a, b in pairwise(times)):
        yield "demand: times must start at 0 and rise, such as (0, 3600)"
    yield from _missing("demand", "link", [*demand.entries, *demand.exits], roads.link)
    yield from _missing("demand profile", "entry", demand.profiles, demand.entries)
    for link, factors in demand.profiles.items():
        place = f"demand profile of {link!r}"
        count = len(factors) if isinstance(factors, Collection) else 0
        if not count or count % (len(times) - 1):
            yield f"{place}: give equally many factors for each of the {len(times) - 1} intervals"
        for factor in factors:
            yield from _positive(place, or_zero=True, factor=factor)
    yield from _missing("demand", "movement", demand.flows, roads.movement)
    for key, rates in [*demand.entries.items(), *demand.flows.items(), *demand.exits.items()]:
        place = f"demand on {key!r}"
        if not isinstance(rates, Collection) or len(rates) != len(times) - 1:
            yield f"{place}: give a list with a rate for each of the {len(times) - 1} intervals"
        for rate in rates:
            yield from _positive(place, or_zero=True, rate=rate)

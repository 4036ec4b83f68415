"""Freeway control. An occupancy is a density as a share of the room: 1 is a standing jam."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from trafficnet.model.network import Network
from trafficnet.model.numbers import Amount, Fraction, Positive, Value
from trafficnet.model.parts import Controller, Now, Place, Route, State, clip, ratio


def occupancy(now: Now, places: tuple[Place, ...]) -> Value:
    routes = now.network.select(*places)
    return now.density(*routes) / sum(now.law(route).room for route in routes)


class RampMeter(Controller):
    """Lets at most `rate` vehicles in a tick leave a `place`.

    On a chain of cells, such as a link, it stands at the last one that all its traffic passes.
    """

    kind = "ramp_meter"

    place: Place
    rate: Amount

    def check(self, network: Network) -> None:
        self.position(network)

    def position(self, network: Network) -> Route:
        routes = network.select(self.place)
        route, *others = network.entrances(self.place) or routes
        if others:
            raise ValueError(f"a meter needs one way in, and this place has {route} and more")
        for _ in routes:
            if len(ahead := network.after(route)) == 1 and ahead[0] in routes:
                route = ahead[0]
        return route

    def step(self, now: Now, state: State) -> None:
        self.admit(now, self.rate)

    def admit(self, now: Now, rate: Value) -> None:
        route = self.position(now.network)
        now.scale(route, capacity=np.minimum(ratio(rate, now.law(route).max_flow, 1.0), 1.0))


class Alinea(RampMeter):
    """A meter that steers the occupancy at a `detector` toward `target` (Papageorgiou, 1991).

    After each `period`, its rate moves by `gain` times the shortfall of the mean occupancy, within
    `min_rate` and `rate`.
    """

    kind = "alinea"

    detector: tuple[Place, ...] = Field(min_length=1)
    target: Fraction
    gain: Amount
    period: Positive = 1.0
    min_rate: Amount = 0.0

    def check(self, network: Network) -> None:
        super().check(network)
        network.select(*self.detector)

    def start(self, now: Now, state: State) -> None:
        state.rate, state.total, state.ticks = self.rate, 0.0, 0.0

    def step(self, now: Now, state: State) -> None:
        total, ticks = state.total + occupancy(now, self.detector), state.ticks + 1
        due = ticks >= self.period - 1e-9
        change = np.where(due, self.gain * (self.target - total / ticks), 0.0)
        state.rate = clip(state.rate + change, self.min_rate, self.rate)
        state.total, state.ticks = np.where(due, 0.0, total), np.where(due, 0.0, ticks)
        self.admit(now, state.rate)


class Effect(Controller):
    """Multiplies the `capacity`, `speed` and `room` of some `places` while `state.active` is 1."""

    places: tuple[Place, ...] = Field(min_length=1)
    capacity: Amount = 1.0
    speed: Amount = 1.0
    room: Amount = 1.0

    def check(self, network: Network) -> None:
        network.select(*self.places)

    def start(self, now: Now, state: State) -> None:
        state.active = 0.0

    def apply(self, now: Now, places: tuple[Place, ...], active: Value) -> None:
        factors = {"capacity": self.capacity, "speed": self.speed, "room": self.room}
        changed = {k: v for k, v in factors.items() if not (isinstance(v, float) and v == 1)}
        now.scale(*places, **{name: np.where(active, v, 1.0) for name, v in changed.items()})


class Switched(Effect):
    """An effect that holds while `on` is not 0, which may follow a schedule.

    With `above`, it also waits until the occupancy at its `detector` passes that, and then lasts
    until it is under `below`. The detector defaults to its places.
    """

    on: Fraction = 1.0
    above: Fraction | None = None
    below: Fraction | None = None
    detector: tuple[Place, ...] = ()

    @model_validator(mode="after")
    def _thresholds_fit(self) -> Self:
        if self.above is None and (self.below is not None or self.detector):
            raise ValueError("`below` and `detector` need `above`, the occupancy that switches on")
        if (
            isinstance(self.above, float)
            and isinstance(self.below, float)
            and self.below > self.above
        ):
            raise ValueError(f"`below` must be at most `above`, {self.above:g}, not {self.below:g}")
        return self

    def check(self, network: Network) -> None:
        network.select(*self.places, *self.detector)

    def step(self, now: Now, state: State) -> None:
        active = self.on > 0
        if self.above is not None:
            below = self.above if self.below is None else np.minimum(self.below, self.above)
            threshold = np.where(state.active, below, self.above)
            active = active & (occupancy(now, self.detector or self.places) > threshold)
        state.active = active * 1.0
        self.apply(now, self.places, active)


class SpeedLimit(Switched):
    """A variable speed limit, as a factor on the free-flow `speed`."""

    kind = "speed_limit"

    speed: Fraction


class Shoulder(Switched):
    """A shoulder that opens to traffic. The defaults are those of the paper's highway."""

    kind = "shoulder"

    capacity: Amount = 1.5
    room: Amount = 1.5
    speed: Amount = 0.8


class Narrowing(Controller):
    """Leaves some `places` a `share` of their lanes, which makes the lanes a design parameter.

    It cannot add lanes, since the turns that lead to a place would stay as narrow as they were.
    """

    kind = "narrowing"

    places: tuple[Place, ...] = Field(min_length=1)
    share: Fraction

    def check(self, network: Network) -> None:
        network.select(*self.places)

    def step(self, now: Now, state: State) -> None:
        now.scale(*self.places, capacity=self.share, room=self.share)

"""What goes wrong on a network: closures, incidents, weather, and the drop in capacity."""

from functools import reduce

import numpy as np

from trafficnet.model.control import Effect, Switched
from trafficnet.model.numbers import Amount, Fraction, Positive, Value
from trafficnet.model.parts import Now, Place, State


class Closure(Effect):
    """Leaves the share `capacity` of some places, from tick `begin` for `duration` ticks."""

    kind = "closure"

    begin: Amount
    duration: Amount
    capacity: Fraction = 0.0

    def step(self, now: Now, state: State) -> None:
        active = (now.tick >= self.begin) & (now.tick < self.begin + self.duration)
        state.active = active * 1.0
        self.apply(now, self.places, active)


class Incidents(Effect):
    """Random incidents, at each of the places independently, that leave the share `capacity`.

    A clear place has `rate` of them in a tick. Their durations are exponential with the mean
    `duration`, so they take the share rate · duration / (1 + rate · duration) of the time. With
    that probability, one is under way at the start.
    """

    kind = "incidents"

    rate: Amount
    duration: Positive
    capacity: Fraction = 0.5

    @property
    def share(self) -> Value:
        return self.rate * self.duration / (1 + self.rate * self.duration)

    def start(self, now: Now, state: State) -> None:
        super().start(now, state)
        places = range(len(self.places))
        state.blocked = [now.draw_once(f"{self.name} {k}") < self.share for k in places]

    def step(self, now: Now, state: State) -> None:
        # The two-state Markov process, sampled exactly at the ticks.
        memory = np.exp(-(self.rate + 1 / self.duration))
        for k, place in enumerate(self.places):
            chance = self.share * (1 - memory) + memory * state.blocked[k]
            state.blocked[k] = now.draw(f"{self.name} {k}") < chance
            self.apply(now, (place,), state.blocked[k])
        state.active = reduce(np.maximum, state.blocked) * 1.0


class Weather(Effect):
    """With some `probability`, a run has bad weather throughout: at some places, or everywhere."""

    kind = "weather"

    places: tuple[Place, ...] = ()
    probability: Fraction = 1.0
    speed: Fraction = 0.9
    capacity: Fraction = 0.85

    def step(self, now: Now, state: State) -> None:
        active = now.draw_once(self.name) < self.probability
        state.active = active * 1.0
        self.apply(now, self.places or now.network.routes, active)


class CapacityDrop(Switched):
    """A bottleneck that keeps only the share `capacity` once a queue stands at its `detector`."""

    kind = "capacity_drop"

    capacity: Fraction = 0.9
    above: Fraction

"""Traffic lights that follow a fixed plan. Times are in ticks and need not be whole."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from trafficnet.model.network import Network
from trafficnet.model.numbers import Positive, Steady, SteadyAmount, Value
from trafficnet.model.parts import Controller, Now, Part, Place, Route, State, clip


class Phase(Part):
    """A stretch of the cycle in which the places in `green` may go.

    With a `min_green` it is a stage, which an adaptive signal may cut short or hold until
    `max_green`. Without one it is a clearance, and always lasts its `duration`.
    """

    duration: SteadyAmount
    green: tuple[Place, ...] = ()
    min_green: SteadyAmount | None = None
    max_green: SteadyAmount | None = None


class Signal(Controller):
    """Lights for the routes that its `phases` name, and for those that are always `red`.

    Traffic starts `start_loss` after its green begins (t safe), gains `ramp` of its speed in each
    tick, and keeps going for `end_gain` after the green has ended.
    """

    phases: tuple[Phase, ...] = Field(min_length=1)
    red: tuple[Place, ...] = ()
    start_loss: SteadyAmount = 0.0
    ramp: Positive = 1.0
    end_gain: SteadyAmount = 0.0

    def check(self, network: Network) -> None:
        self.groups(network)

    def groups(self, network: Network) -> dict[tuple[bool, ...], list[Route]]:
        """The signal's routes, by the phases in which they have green."""
        if "_groups" not in vars(self) or vars(self)["_groups"][0] is not network:
            greens = [set(network.select(*phase.green)) for phase in self.phases]
            places = [place for phase in self.phases for place in phase.green]
            groups = defaultdict(list)
            for route in network.select(*places, *self.red):
                groups[tuple(route in green for green in greens)].append(route)
            vars(self)["_groups"] = network, groups
        return vars(self)["_groups"][1]

    def started(self, since: Value) -> Value:
        """How far traffic has got going in a tick that ends `since` after its green began."""
        return clip((since - self.start_loss) * self.ramp)


class Plan(Part):
    """Other `durations` for a signal's phases, and another `offset`, from tick `start` on."""

    start: SteadyAmount
    durations: tuple[SteadyAmount, ...]
    offset: Steady = 0.0


class FixedTime(Signal):
    """Repeats its phases. At tick t its clock shows t + `offset` (the paper's shift).

    Each of the later `plans` takes over when the running cycle ends, and holds its first phase
    until its own offset is met, so no green or clearance is cut short.
    """

    kind = "fixed"

    offset: Steady = 0.0
    plans: tuple[Plan, ...] = ()

    @model_validator(mode="after")
    def _plans_fit(self) -> Self:
        count = len(self.phases)
        for durations in ([p.duration for p in self.phases], *(p.durations for p in self.plans)):
            if len(durations) != count:
                raise ValueError(f"a plan has {len(durations)} durations for {count} phases")
            if all(duration == 0 for duration in durations):
                raise ValueError("the cycle lasts 0 ticks: give a phase a duration")
        return self

    def step(self, now: Now, state: State) -> None:
        clock, durations = self.running(now.tick)
        starts = [0.0, *accumulate(durations)]
        cycle = starts[-1]
        for greens, routes in self.groups(now.network).items():
            if all(greens):
                continue
            light: Value = 0.0
            for first, last in (windows := list(_windows(greens))):
                length = starts[last] - starts[first] + (cycle if last <= first else 0.0)
                since = clock + (1 - starts[first])
                since = since - cycle * (np.ceil(since / cycle) - 1)  # t switch, in (0, cycle]
                light = light + self.started(since) * clip(length + self.end_gain + 1 - since)
            now.scale(*routes, signal=np.minimum(light, 1.0) if len(windows) > 1 else light)

    def running(self, tick: Value) -> tuple[Value, list[Value]]:
        """The clock and the durations of the plan that runs at `tick`."""
        clock, durations = tick + self.offset, [phase.duration for phase in self.phases]
        origin, cycle, free = -self.offset, sum(durations), 0.0
        for plan in self.plans:
            begins = origin + cycle * np.ceil((np.maximum(plan.start, free) - origin) / cycle)
            cycle = sum(plan.durations)
            origin = cycle * np.ceil((begins + plan.offset) / cycle) - plan.offset
            free = origin + cycle
            held = np.minimum(tick - begins, plan.durations[0] - 1)
            runs = tick >= begins
            clock = np.where(runs, np.maximum(held, tick - origin), clock)
            pairs = zip(plan.durations, durations, strict=True)
            durations = [np.where(runs, new, old) for new, old in pairs]
        return clock, durations


def _windows(greens: Sequence[bool]) -> Iterator[tuple[int, int]]:
    """Each unbroken green as its first phase and the phase after it, round the cycle's end."""
    count = len(greens)
    for first in range(count):
        if greens[first] and not greens[first - 1]:
            yield first, next(k % count for k in range(first, 2 * count) if not greens[k % count])

"""Sources and sinks: the flows that try to enter or leave the network on a route."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer
from scipy.special import ndtri

from trafficnet.model.network import Network
from trafficnet.model.numbers import Amount, Number, Value, within, write
from trafficnet.model.parts import Agent, Id, Now, Part, Place, State, clip

MAX_POISSON = 700.0  # Above this mean, exp(−mean) is no normal floating-point number.
_EDGE = 2.0**-53


class Source(Agent):
    """Tries to add `flow` to one route in each tick; a negative flow makes it a sink.

    The flow shrinks just enough to keep the density between 0 and `ceiling`, which defaults to
    the route's room.
    """

    route: Place
    ceiling: Amount | None = None

    def flow(self, now: Now, state: State) -> Value:
        raise NotImplementedError(f"{type(self).__name__} must define flow(now, state)")

    def check(self, network: Network) -> None:
        network.route(self.route)

    def follows(self) -> str | None:
        """The earlier source that this one depends on."""
        return None

    def fill(self, now: Now, density: Value, flow: Value) -> tuple[Value, Value]:
        """The route's density after `flow` has tried to enter, and the part that did (q net)."""
        route = now.network.route(self.route)
        cell = now.cell(route)
        ceiling = now.law(route).room if self.ceiling is None else self.ceiling
        filled = clip(density + flow / cell.length, 0.0, np.maximum(ceiling, density))
        return filled, (filled - density) * cell.length


class Constant(Source):
    """`rate` vehicles in every tick."""

    kind = "constant"

    rate: Number

    def flow(self, now: Now, state: State) -> Value:
        return self.rate


class Scheduled(Constant):
    """A `rate` that follows a schedule."""

    kind = "scheduled"


class Mirror(Source):
    """`factor` times what the source `of` tried to add: by default, a sink for just as much."""

    kind = "mirror"

    of: Id
    factor: Number = -1.0

    def follows(self) -> str:
        return self.of

    def flow(self, now: Now, state: State) -> Value:
        return self.factor * now.attempted(self.of)


class FrankCopula(Part):
    """Ties a source's noise to that of the source `to`: opposed for r < 0, alike for r > 0."""

    to: Id
    r: Annotated[Any, within(-500, 500), PlainSerializer(write)]

    def given(self, first: Value, fresh: Value) -> Value:
        """Turn a `fresh` uniform number into one that has this copula with `first`."""
        independent = abs(self.r) < 1e-6
        r = np.where(independent, 1.0, self.r)
        # The inverse conditional distribution, arranged so that no term cancels at large |r|.
        rest = (1 - fresh) * np.exp(-r * first)
        second = np.log((rest + fresh * np.exp(-r)) / (rest + fresh)) * (-1 / r)
        return np.where(independent, fresh, clip(second, _EDGE, 1 - _EDGE))


class Random(Source):
    """A source with noise of its own, which a `copula` may tie to another source's."""

    copula: FrankCopula | None = None

    def follows(self) -> str | None:
        return self.copula.to if self.copula else None

    def uniform(self, now: Now) -> Value:
        fresh = now.draw(self.name)
        return self.copula.given(now.draw(self.copula.to), fresh) if self.copula else fresh


class Normal(Random):
    """An independent normal flow in each tick, with standard deviation `sigma`."""

    kind = "normal"

    mean: Number = 0.0
    sigma: Amount

    def flow(self, now: Now, state: State) -> Value:
        return self.mean + self.sigma * ndtri(self.uniform(now))


class Autoregressive(Normal):
    """A flow that keeps `persistence` of its distance from `mean`: by default, a random walk."""

    kind = "autoregressive"

    persistence: Annotated[Any, within(-1, 1), PlainSerializer(write)] = 1.0

    def start(self, now: Now, state: State) -> None:
        state.distance = 0.0

    def flow(self, now: Now, state: State) -> Value:
        state.distance = self.persistence * state.distance + self.sigma * ndtri(self.uniform(now))
        return self.mean + state.distance


class Poisson(Random):
    """Random arrivals, `rate` × `profile` in a tick on average.

    Each run is a day whose rate is scaled by a lognormal factor with mean 1 and the coefficient of
    variation `day_noise`. Sources with the same `day` share that factor's noise.
    """

    kind = "poisson"

    rate: Annotated[Any, within(0, MAX_POISSON / 2), PlainSerializer(write)]
    profile: Amount = 1.0
    day_noise: Amount = 0.0
    day: Id = "day"

    def flow(self, now: Now, state: State) -> Value:
        variance = np.log(1 + self.day_noise * self.day_noise)
        factor = np.exp(np.sqrt(variance) * ndtri(now.draw_once(self.day)) - variance / 2)
        return now.poisson(self.rate * self.profile * factor, self.uniform(now))

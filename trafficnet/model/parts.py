"""What all parts of a model share: how they name places, and what they see of a running network.

A part computes on one number per run, with NumPy's arithmetic and `np.where` in place of `if`. The
SimPy engine calls it with vectors on every tick. The compiled engine calls a built-in part once,
with stand-ins that record the arithmetic. So the physics is written once, here in the model.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator

from trafficnet.design import Checked
from trafficnet.model.numbers import Value

if TYPE_CHECKING:
    from trafficnet.model.law import Law
    from trafficnet.model.network import Network

OUTSIDE = "outside"  # The arm by which traffic leaves the network, and by which none arrives.
VEHICLES = "vehicles"

# What a controller, source or measure remembers from tick to tick, as attributes.
State = SimpleNamespace


class Route(NamedTuple):
    """The way (u, v, w) across cell v, from its neighbour u to its neighbour w."""

    upstream: str
    cell: str
    downstream: str
    population: str = VEHICLES

    def __str__(self) -> str:
        whose = "" if self.population == VEHICLES else f" of {self.population}"
        return f"({self.upstream}, {self.cell}, {self.downstream}){whose}"


def _name(value: Any) -> Any:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return str(value) if whole else value


def _place(value: Any) -> str | tuple[str, ...]:
    if isinstance(value := _name(value), str | Route):
        return value
    if isinstance(value, list | tuple) and 2 <= len(value) <= 4:
        names = tuple(map(_name, value))
        if all(isinstance(name, str) for name in names):
            return names
    raise ValueError(
        "a place is a cell, [upstream, cell], [upstream, cell, downstream] or "
        f"[upstream, cell, downstream, population], not {value!r}"
    )


Id = Annotated[str, BeforeValidator(_name), Field(min_length=1)]

# The routes of a cell or area, of an approach (u, v), of a way (u, v, w), or just one `Route`.
Place = Annotated[Any, PlainValidator(_place)]


class Part(Checked):
    """An immutable piece of a scenario. `kind` is its name in scenario files."""

    model_config = ConfigDict(defer_build=True)

    kind: ClassVar[str]

    def replace(self, **fields: Any) -> Self:
        """A copy with other values for some fields, such as `rule="priority"` or `ticks=100`."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | fields)

    @classmethod
    def built_in(cls) -> bool:
        return cls.__module__.startswith("trafficnet.")


class Now(Protocol):
    """A batch of runs during the step from `tick` to `tick + 1`, as a part sees it.

    Readings are sums over places. Controllers and cells see the densities at `tick` and the
    outflows of the step before; sources and measures see those that this step has produced.
    """

    network: "Network"
    tick_seconds: float

    @property
    def tick(self) -> Value: ...

    @property
    def sources(self) -> Sequence[str]:
        """Their names."""

    def density(self, *places: Place, weights: Sequence[Value] | None = None) -> Value:
        """The density (ρ). `weights` has one number for each place."""

    def vehicles(self, *places: Place) -> Value:
        """Density times length."""

    def outflow(self, *places: Place, weights: Sequence[Value] | None = None) -> Value:
        """The vehicles that left in the latest step (q out)."""

    def recent_outflow(self, route: Route, ticks: float) -> Value:
        """A running mean of the outflow that forgets over `ticks`. Ask for it in every tick."""

    def cell(self, route: Route) -> Any:
        """The cell of a route, with the present values of its numbers."""

    def law(self, route: Route) -> "Law":
        """The route's coefficients, such as `max_flow`, `speed` and `room`, before any control."""

    def share(self, route: Route) -> Value:
        """The route's turning fraction, in the mean over the senders of its link."""

    def state(self, controller: str) -> State:
        """The state of a signal or controller, once it has acted in this tick."""

    def signal(self, route: Route) -> Value:
        """How far the route's light lets traffic go (LA), from 0 to 1."""

    def factor(self, route: Route, name: str) -> Value:
        """The product of what controllers set for the route's `capacity`, `speed` or `room`."""

    def attempted(self, source: str) -> Value:
        """The flow that a source tried to add in this step (q aux)."""

    def added(self, source: str) -> Value:
        """The flow that a source did add in this step (q net)."""

    def draw(self, stream: str) -> Value:
        """A uniform number in (0, 1), fixed by the seed, the run, the tick and `stream`."""

    def draw_once(self, stream: str) -> Value:
        """A uniform number that stays the same for the whole run."""

    def poisson(self, mean: Value, uniform: Value) -> Value:
        """The `uniform` quantile of the Poisson distribution."""

    def scale(self, *places: Place, **factors: Value) -> None:
        """For this step, multiply the `signal`, `capacity`, `speed` or `room` of some routes."""


FACTORS = ("signal", "capacity", "speed", "room")


class Agent(Part):
    """A part with a process of its own: a controller, a source or a measure."""

    name: Id

    def start(self, now: Now, state: State) -> None:
        """Set the attributes of `state` before the first tick."""

    def check(self, network: "Network") -> None:
        """Raise a ValueError if this part does not fit the network."""


class Controller(Agent):
    """Acts on the network through `now.scale`, at the start of each tick."""

    def step(self, now: Now, state: State) -> None:
        raise NotImplementedError(f"{type(self).__name__} must define step(now, state)")


def clip(value: Value, low: Value = 0.0, high: Value = 1.0) -> Value:
    return np.minimum(np.maximum(value, low), high)


def ratio(top: Value, bottom: Value, otherwise: Value) -> Value:
    """`top / bottom` where `bottom` is positive."""
    positive = bottom > 0
    if isinstance(positive, bool):
        return top / bottom if positive else otherwise
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)

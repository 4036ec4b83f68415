"""The processes of the SimPy engine: cells that exchange offers over links, and their agents."""

from collections.abc import Generator
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from trafficnet.model.law import BaseCell, stack
from trafficnet.model.measures import Measure
from trafficnet.model.network import Link, normalised
from trafficnet.model.parts import Agent, Controller, State
from trafficnet.model.rules import Offers
from trafficnet.model.sources import Source

if TYPE_CHECKING:
    from trafficnet.engines.simulation import Simulation

Steps = Generator[simpy.Event, None, None]

SLACK = 1e-9  # how far rounding may carry a user's flow past its bound


class Phase(IntEnum):
    """The order of events within a tick."""

    CONTROL = 0
    OFFER = 1
    SETTLE = 2
    MOVE = 3
    SUPPLY = 4
    MEASURE = 5


class Exchange:
    """A link at work: the cells at its ends post their offers here, and its rule settles them."""

    def __init__(self, sim: "Simulation", key: tuple[str, str, str], link: Link) -> None:
        self.sim, self.link, self.name = sim, link, "link {} → {}".format(*key)
        self.sending: Any = ()
        self.receiving: Any = ()
        self.sender, self.alike = sim.cells[key[0], key[2]], link.alike
        self.trusted = link.rule.built_in()
        sim.follow((link.rule, link.turning, self.sender.declared), self.rebind)

    def rebind(self, bound: tuple[Any, Any, BaseCell]) -> None:
        self.rule, turning, cell = bound
        self.turning = normalised(turning)
        self.max_flow = [
            cell.law_of(self.sim.network.routes[row]).max_flow for row in self.link.senders
        ]

    def settle(self) -> None:
        sim, link = self.sim, self.link
        offers = Offers(
            self.sending,
            self.receiving,
            self.turning,
            link.arms,
            self.max_flow,
            self.alike,
            link.returns,
            sim.tick,
        )
        flows = self.rule.settle(offers)
        if not self.trusted:
            self.check(offers, flows)
        for row, flow in zip(link.senders, flows, strict=True):
            sim.outflows[row] = flow
        for row, flow in zip(link.receivers, offers.load(flows), strict=True):
            sim.inflows[row] = flow

    def check(self, offers: Offers, flows: Any) -> None:
        who, require = f"rule {type(self.rule).__name__} on {self.name}", self.sim.require
        require(len(flows) == len(offers.sending), who, "must give one flow for each sender")
        flows = stack(flows)
        require(np.isfinite(flows), who, "gave a flow that is not a number")
        require(flows >= -SLACK, who, "gave a negative flow")
        require(flows <= stack(offers.sending) + SLACK, who, "moved more than was sent")
        fits = stack(offers.load(list(flows))) <= stack(offers.receiving) + SLACK
        require(fits, who, "moved more than could be received")


class CellProcess:
    """A cell at work. Its densities are its own rows of the simulation's array."""

    def __init__(self, sim: "Simulation", cell: BaseCell) -> None:
        self.sim, self.declared = sim, cell
        self.first = sim.network.index[cell.routes[0]]
        self.rows = slice(self.first, self.first + len(cell.routes))
        self.factors: dict[str, np.ndarray] = {}
        self.incoming: list[tuple[Exchange, list[int]]] = []
        self.outgoing: list[tuple[Exchange, list[int]]] = []
        self.exits: list[int] = []
        sim.follow(cell, self.rebind)
        sim.densities[self.rows] = stack(self.cell.initial_densities)
        sim.lengths[self.rows] = self.cell.length

    def rebind(self, cell: BaseCell) -> None:
        self.cell = cell

    def run(self) -> Steps:
        sim, trusted = self.sim, self.declared.built_in()
        density, length = sim.densities[self.rows], sim.lengths[self.rows]
        inflow, outflow = sim.inflows[self.rows], sim.outflows[self.rows]
        while True:
            yield sim.phases[Phase.OFFER]
            if trusted:
                sending, receiving = self.cell.offers(density, sim, self.factors)
            else:
                sending, receiving = self.checked_offers(density, length)
            for exchange, rows in self.outgoing:
                exchange.sending = [sending[row] for row in rows]
            for exchange, rows in self.incoming:
                exchange.receiving = [receiving[row] for row in rows]

            yield sim.phases[Phase.SETTLE]
            for exchange, _ in self.incoming:
                exchange.settle()
            for row in self.exits:
                outflow[row] = sending[row]

            yield sim.phases[Phase.MOVE]
            density += (inflow - outflow) / length

    def checked_offers(self, density: np.ndarray, length: np.ndarray) -> list[np.ndarray]:
        who, require = f"cell {self.cell.id!r} ({type(self.cell).__name__})", self.sim.require
        offers = []
        given = self.cell.offers(density.copy(), self.sim, self.factors)
        for name, offer in zip(("sending", "receiving"), given, strict=True):
            sizes = zip(np.shape(offer)[::-1], density.shape[::-1], strict=False)
            fits = np.ndim(offer) <= 2 and all(size in (1, full) for size, full in sizes)
            require(fits, who, f"must give its {name} offers as an array [route, run]")
            require(~np.isnan(offer), who, f"gave a {name} offer that is not a number")
            require(offer >= -SLACK, who, f"gave a negative {name} offer")
            offers.append(np.broadcast_to(np.maximum(offer, 0.0), density.shape))
        held = offers[0] <= density * length + SLACK
        require(held, who, "breaks conservation: it offered to send more than it holds")
        return offers


class AgentProcess:
    """A signal, controller, source or measure at work, with its state."""

    def __init__(self, sim: "Simulation", agent: Agent) -> None:
        self.sim, self.state = sim, State()
        self.agent: Any
        sim.follow(agent, lambda bound: setattr(self, "agent", bound))
        self.who = f"{agent.name!r} ({type(agent).__name__})"
        self.agent.start(sim, self.state)

    def run(self) -> Steps:
        sim = self.sim
        phases = ((Controller, Phase.CONTROL), (Source, Phase.SUPPLY), (Measure, Phase.MEASURE))
        phase = next(phase for family, phase in phases if isinstance(self.agent, family))
        while True:
            yield sim.phases[phase]
            sim.acting = None if self.agent.built_in() else f"controller {self.who}"
            if phase is Phase.SUPPLY:
                self.supply()
            else:
                self.agent.step(sim, self.state)
            sim.acting = "a process"

    def supply(self) -> None:
        sim, source = self.sim, self.agent
        flow = source.flow(sim, self.state)
        if not source.built_in():
            sim.require(np.isfinite(flow), f"source {self.who}", "gave a flow that is not a number")
        row = sim.network.index[sim.network.route(source.route)]
        sim.densities[row], added = source.fill(sim, sim.densities[row], flow)
        sim.supplied[source.name] = flow, added

"""One grid with one set of trips, for trafficnet, UXsim and SUMO.

The grid has two-way links of 500 m with one lane at 50 km/h. For an hour, groups of five vehicles
set out between random junctions. Signals give each direction 30 s of a minute.
"""

import os
import subprocess
from collections import Counter
from itertools import pairwise, product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import trafficnet as tn
from trafficnet import Demand, Link, Movement, Node, Roads, SignalPhase, SignalPlan

HOUR, TICK, GROUP, LENGTH, SPEED = 3600, 5, 5, 500, 50


def name(*nodes: tuple[int, int]) -> str:
    return "-".join(f"{x}_{y}" for x, y in nodes)


class Grid:
    def __init__(self, trips: int, signals: bool, size: int = 10) -> None:
        self.signals, self.nodes = signals, list(product(range(size), repeat=2))
        steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
        pairs = (((x, y), (x + dx, y + dy)) for x, y in self.nodes for dx, dy in steps)
        self.links = [(a, b) for a, b in pairs if min(b) >= 0 and max(b) < size]
        rng, self.groups = np.random.default_rng(0), []
        for depart in np.sort(rng.uniform(0, HOUR, trips // GROUP)):
            start, end = (np.array(self.nodes[k]) for k in rng.choice(size**2, 2, replace=False))
            moves = np.repeat(np.diag(np.sign(end - start)), abs(end - start), axis=0)
            path = np.cumsum([start, *rng.permutation(moves)], axis=0)
            self.groups.append((depart, list(pairwise(map(tuple, path.tolist())))))

    def roads(self) -> Roads:
        routes = [[name(*link) for link in path] for _, path in self.groups]
        turns = [(a, b) for a in self.links for b in self.links if a[1] == b[0] and a[0] != b[1]]

        def hourly(keys):
            return {key: (count * GROUP,) for key, count in Counter(keys).items()}

        def plan(node):
            own = [(a[0][0] == a[1][0], (name(*a), name(*b))) for a, b in turns if a[1] == node]
            greens = ([turn for upright, turn in own if upright == k] for k in (False, True))
            return SignalPlan(name(node), [SignalPhase(30, green) for green in greens])

        return Roads(
            nodes=[Node(name(node), *(LENGTH * k for k in node)) for node in self.nodes],
            links=[Link(name(a, b), name(a), name(b), LENGTH, speed=SPEED) for a, b in self.links],
            # As in UXsim, nobody gives way.
            movements=[Movement(name(*a), name(*b), yields_to=()) for a, b in turns],
            signals=[plan(node) for node in self.nodes if self.signals],
            demand=Demand(
                times=(0, HOUR),
                entries=hourly(route[0] for route in routes),
                flows=hourly(turn for route in routes for turn in pairwise(route)),
                exits=hourly(route[-1] for route in routes),
            ),
        )

    @staticmethod
    def scenario(roads: Roads) -> tn.Scenario:
        return tn.load(roads, tick=TICK, start_loss=0, yellow_used=0).fix(demand_noise=0)

    def uxsim(self):
        """A world that is ready to run, with the fastest settings."""
        import uxsim

        quiet = {"print_mode": 0, "save_mode": 0, "show_mode": 0, "show_progress": 0}
        world = uxsim.World(
            cpp=True,
            deltan=GROUP,
            tmax=HOUR,
            duo_update_time=HOUR,  # The routes are given, so it need not search again.
            random_seed=0,
            vehicle_logging_timestep_interval=-1,
            **quiet,
        )
        for node in self.nodes:
            world.addNode(name(node), *node, signal=[30, 30] if self.signals else [0])
        for a, b in self.links:
            group = int(self.signals and a[0] == b[0])
            world.addLink(
                name(a, b), name(a), name(b), LENGTH, SPEED / 3.6, 1 / 7.5, signal_group=[group]
            )
        for depart, path in self.groups:
            vehicle = world.addVehicle(name(path[0][0]), name(path[-1][1]), depart)
            vehicle.enforce_route([name(*link) for link in path])
        return world

    def uxsim_travel_time(self, world) -> float:
        """Seconds within the hour for each vehicle, as `travel_time` counts them."""
        pairs = zip(world.VEHICLES.values(), self.groups, strict=True)
        return float(
            np.mean([v.travel_time if v.state == "end" else HOUR - t for v, (t, _) in pairs])
        )

    def sumo(self, folder: Path) -> list[str]:
        """Write the files, and return the command that runs SUMO's mesoscopic mode on them."""
        import sumo

        kind = "traffic_light" if self.signals else "unregulated"
        nodes = (
            f'<node id="{name(n)}" x="{n[0] * LENGTH}" y="{n[1] * LENGTH}" type="{kind}"/>'
            for n in self.nodes
        )
        edges = (
            f'<edge id="{name(a, b)}" from="{name(a)}" to="{name(b)}" speed="{SPEED / 3.6}"/>'
            for a, b in self.links
        )
        vehicles = (
            f'<vehicle id="{k}.{j}" depart="{depart:.1f}">'
            f'<route edges="{" ".join(name(*link) for link in path)}"/></vehicle>'
            for k, (depart, path) in enumerate(self.groups)
            for j in range(GROUP)
        )
        for root, lines in (("nodes", nodes), ("edges", edges), ("routes", vehicles)):
            (folder / f"{root}.xml").write_text("\n".join([f"<{root}>", *lines, f"</{root}>"]))
        programs, net = Path(sumo.SUMO_HOME) / "bin", folder / "net.xml"
        os.environ.setdefault("SUMO_HOME", sumo.SUMO_HOME)
        build = [programs / "netconvert", "-n", folder / "nodes.xml", "-e", folder / "edges.xml"]
        build += ["-o", net, "--no-internal-links", "--no-turnarounds", "--tls.cycle.time", "60"]
        subprocess.run([*build, "-X", "never"], check=True, capture_output=True)
        command = [programs / "sumo", "--mesosim", "-n", net, "-r", folder / "routes.xml"]
        command += ["-e", HOUR]
        command += ["--step-length", TICK, "--no-step-log", "--no-warnings", "-X", "never"]
        return list(map(str, command + ["--meso-junction-control"] * self.signals))

    def sumo_travel_time(self, command: list[str], folder: Path) -> float:
        subprocess.run(
            [*command, "--summary", folder / "summary.xml"], check=True, capture_output=True
        )
        steps = ElementTree.parse(folder / "summary.xml").iter("step")
        present = sum(int(step.get("running")) + int(step.get("waiting")) for step in steps)
        return present * TICK / (len(self.groups) * GROUP)

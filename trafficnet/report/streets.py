"""A scenario's roads as lines on a map, and how full a trace finds them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from math import dist, inf
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import sparse

from trafficnet.errors import InputError
from trafficnet.model.law import Law
from trafficnet.model.numbers import evaluate
from trafficnet.model.parts import VEHICLES, Place, Route
from trafficnet.model.scenario import Scenario


class Street(NamedTuple):
    """A line in the direction of travel, and the network's rows whose traffic it shows."""

    name: str
    line: np.ndarray
    rows: Sequence[int]


def streets(scenario: Scenario, split: bool = True) -> list[Street]:
    """The lines of a map. An area's is `split` among its cells, to show how far queues reach."""
    found: list[Street] = []
    points = {}
    for name, shape in scenario.shapes.items():
        line = np.array(shape, float)
        if len(line) == 1:
            points[name] = line[0]
        elif len(line):
            rows = scenario.network.rows(name)
            cells = _by_cell(scenario, rows) if split and rows else [rows]
            found += map(Street, [name] * len(cells), _parts(line, len(cells)), cells)
    return found + list(_spokes(scenario, points))


def _by_cell(scenario: Scenario, rows: Sequence[int]) -> list[list[int]]:
    routes = scenario.network.routes
    return [list(group) for _, group in groupby(rows, lambda row: routes[row].cell)]


def rows_at(scenario: Scenario, place: Place) -> list[int]:
    try:
        rows = scenario.network.rows(tuple(place) if isinstance(place, list) else place)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not rows:
        raise InputError(f"no traffic reaches {place!r}, so it has no cells; choose another place")
    return rows


def along(traffic: "Traffic", path: Sequence[str | int]) -> tuple[list[list[int]], Any, str]:
    """The rows in each cell of a path of areas or cells, the cells' lengths, and their unit."""
    scenario, routes = traffic.scenario, traffic.network.routes
    names = [str(name) for name in ([path] if isinstance(path, str | int) else path)]
    if not names:
        raise InputError("path: name at least one link or cell")
    groups, metres = [], []
    for i, name in enumerate(names):
        rows, shape = rows_at(scenario, name), scenario.shapes.get(name, ())
        if name in scenario.areas:
            cells = _by_cell(scenario, rows)
            groups += cells
            metres += [_length(shape) / len(cells)] * len(cells)
            continue
        stretch = names[max(i - 1, 0) : i + 2]
        for side, arms in ((0, names[:i][-1:]), (2, names[i + 1 : i + 2])):
            rows = [
                r for r in rows if all(a in scenario.areas or routes[r][side] == a for a in arms)
            ]
        if not rows:
            raise InputError(f"path: no route leads through {', '.join(stretch)} in this order")
        groups.append(rows)
        points = [point for each in stretch for point in scenario.shapes.get(each, ())]
        metres.append(_length(points) / (len(points) - 1) if len(points) == len(stretch) > 1 else 0)
    if all(metres):
        return groups, metres, "m"
    return groups, [traffic.cell(rows[0]).length for rows in groups], "units of length"


def _length(line: Sequence[Sequence[float]]) -> float:
    return sum(dist(a, b) for a, b in pairwise(line))


def _parts(line: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut a line into equally long ones."""
    if count == 1:
        return [line]
    along = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()]
    cuts = np.linspace(0, along[-1], count + 1)
    ends = np.column_stack([np.interp(cuts, along, coordinate) for coordinate in line.T])
    inner = [line[(start < along) & (along < end)] for start, end in pairwise(cuts)]
    return [np.vstack([ends[i], part, ends[i + 1]]) for i, part in enumerate(inner)]


def _spokes(scenario: Scenario, points: Mapping[str, np.ndarray]) -> Iterator[Street]:
    """A cell that is a point has a line from halfway to each neighbour, and one back."""
    arriving, leaving = defaultdict(list), defaultdict(list)
    for row, (u, v, w, _) in enumerate(scenario.network.routes if points else ()):
        arriving[v, u].append(row)
        leaving[v, w].append(row)
    for spokes, order in ((arriving, -1), (leaving, 1)):
        for (cell, arm), rows in spokes.items():
            if cell in points and arm in points:
                line = np.array([points[cell], (points[cell] + points[arm]) / 2])
                yield Street(cell, line[::order], rows)


class Traffic:
    """A trace of one run, on [tick, row of the network]. What was not traced is NaN."""

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"give the scenario first, not {type(scenario).__name__}")
        self.scenario, self.network = scenario, scenario.network
        self.design = {name: each.default for name, each in scenario.parameters.items()}
        self._cells: dict[tuple[str, str], Any] = {}
        self.ticks = np.zeros(0, int)
        self.density = self.outflow = np.zeros((0, len(self.network.routes)))

    @classmethod
    def of(cls, scenario: Scenario, trace: xr.Dataset | None) -> Self:
        self, trace = cls(scenario), _one_run(trace)
        self.design |= {name: trace[name].item() for name in self.design if name in trace.coords}
        self.ticks, rows = trace["tick"].to_numpy(), self._rows(trace)
        self.density, self.outflow = np.full((2, len(self.ticks), len(self.network.routes)), np.nan)
        self.density[:, rows], self.outflow[:, rows] = trace["density"], trace["outflow"]
        return self

    def _rows(self, trace: xr.Dataset) -> list[int]:
        names = [trace[key].to_numpy() for key in Route._fields if key in trace.coords]
        try:
            return [self.network.index[Route(*route)] for route in zip(*names, strict=True)]
        except KeyError as error:
            raise InputError(
                f"this trace is not of {self.scenario.name}, which has no route {error.args[0]}"
            ) from None

    def cell(self, row: int) -> Any:
        """The cell of a row, with the numbers that it has under this design at tick 0."""
        route = self.network.routes[row]
        if (key := (route.cell, route.population)) not in self._cells:
            self._cells[key] = evaluate(self.network.cells[key], self.design | self.scenario.units)
        return self._cells[key]

    def law(self, row: int) -> Law:
        return self.cell(row).law_of(self.network.routes[row])

    def room(self, row: int) -> float:
        """The route's part of the density at which its cell is full; infinite for a queue."""
        law = self.law(row)
        return float(law.room / (sum(law.crowding.values()) or len(self.cell(row).routes)))

    def vehicles(self) -> np.ndarray:
        """On the road or waiting to enter it, by tick."""
        rows = [row for row, r in enumerate(self.network.routes) if r.population == VEHICLES]
        return self.density[:, rows] @ np.array([self.cell(row).length for row in rows], float)

    def fullness(self, groups: Sequence[Sequence[int]]) -> np.ndarray:
        """The share of each group's room that is taken, on [tick, group]."""
        rooms = {row: self.room(row) for rows in groups for row in rows}
        pairs = [(row, g) for g, rows in enumerate(groups) for row in rows if rooms[row] < inf]
        rows, columns = np.array(pairs, int).reshape(-1, 2).T
        lengths = np.array([self.cell(row).length for row in rows], float)
        weights = sparse.csc_array((lengths, (rows, columns)), (self.density.shape[1], len(groups)))
        room = np.bincount(columns, lengths * [rooms[row] for row in rows], len(groups))
        return (self.density @ weights) / np.where(room > 0, room, inf)


def _one_run(trace: Any) -> xr.Dataset:
    """The first run, if there are several."""
    if not isinstance(trace, xr.Dataset) or "density" not in trace:
        raise InputError("this needs a trace: give what simulate(scenario, trace=True) returns")
    trace = trace[["density", "outflow"]].isel(run=0, missing_dims="ignore")
    for dim in set(trace.dims) - {"tick", "route"}:
        if trace.sizes[dim] > 1:
            raise InputError(f"the trace holds several designs; pick one with .sel({dim}=...)")
        trace = trace.isel({dim: 0})
    return (trace if "tick" in trace.dims else trace.expand_dims("tick")).transpose("tick", "route")

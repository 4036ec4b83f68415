"""SUMO's signal programs, read as plans and written back."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from xml.etree import ElementTree

from trafficnet.errors import InputError, unknown
from trafficnet.formats.sumo_network import Network
from trafficnet.formats.sumo_xml import Tag
from trafficnet.roads.network import Assumption, Phase, Roads, Signal, Turn

PROGRAM = "trafficnet"
_LIGHTS = {"green": "GO", "permitted": "gso", "yellow": "yY", "red": "ru"}  # best first


class Programs:
    """The signal programs of a network and its additional files. The last one loaded runs."""

    def __init__(self, network: Network) -> None:
        self.indices: dict[str, dict[Turn, list[int]]] = defaultdict(lambda: defaultdict(list))
        for turn, connections in network.connections.items():
            for each in connections:
                if each.getTLSID() and each.getTLLinkIndex() >= 0:
                    self.indices[each.getTLSID()][turn].append(each.getTLLinkIndex())
        self.known = {signal.getID() for signal in network.net.getTrafficLights()}
        self.programs: dict[str, dict[str, Tag]] = defaultdict(dict)
        self.offsets: dict[tuple[str, str], Tag] = {}
        self.timetables: dict[str, Tag] = {}
        self.timetable_of: dict[str, Tag] = {}

    def add(self, tag: Tag) -> None:
        """Take note of an element, if it is about signals."""
        if tag.name == "tlLogic":
            name, program = tag.text("id"), tag.text("programID", "0")
            if tag.children("phase") or program == "off":
                self.programs[name].pop(program, None)
                self.programs[name][program] = tag
            elif program not in self.programs[name] and name in self.indices:
                raise tag.fault(f"it has no phase, and no earlier program is called {program!r}")
            self.offsets[name, program] = tag
        elif tag.name == "WAUT":
            self.timetables[tag.text("id")] = tag
        elif tag.name == "wautJunction":
            if (name := tag.text("wautID")) not in self.timetables:
                raise tag.fault(unknown("WAUT", name, self.timetables))
            self.timetable_of[tag.text("junctionID")] = self.timetables[name]

    def plans(self, begin: float, end: float) -> list[Signal]:
        """The plans that run between two times of day."""
        plans = []
        for name in filter(self.programs.get, self.indices):
            for start, program in self._running(name, begin, end):
                if program != "off":
                    plan = self._plan(name, program, begin)
                    plans.append(replace(plan, start=start - begin))
        return plans

    def closed(self, plans: Iterable[Signal]) -> set[Turn]:
        """The movements that have a light, but never a green one."""
        served = {turn for p in plans for f in p.phases for turn in (*f.green, *f.permitted)}
        return {turn for plan in plans for turn in self.indices[plan.id]} - served

    def assumptions(self) -> list[Assumption]:
        running = (list(programs.values())[-1] for programs in self.programs.values() if programs)
        count = sum(tag.text("type", "static") != "static" for tag in running)
        text = f"{count} signals respond to traffic in SUMO; here they keep their stated durations"
        return [Assumption(text, "--signals")] if count else []

    def _running(self, name: str, begin: float, end: float) -> list[tuple[float, str]]:
        if (table := self.timetable_of.get(name)) is None:
            return [(begin, list(self.programs[name])[-1])]
        origin, period = table.number("refTime", 0.0), table.number("period", 0.0)
        switches = [(origin + s.number("time"), s.text("to")) for s in table.children("wautSwitch")]
        if period:
            first, last = max((begin - origin) // period - 1, 0), (end - origin) // period
            if (last - first) * len(switches) > 1000:
                raise table.fault("it switches more than 1000 times; study a shorter period")
            rounds = range(int(first), int(last) + 1)
            switches = [(time + k * period, to) for k in rounds for time, to in switches]
        running = {begin: table.text("startProg")}
        running |= {max(time, begin): to for time, to in sorted(switches) if time < end}
        for program in set(running.values()) - {"off", *self.programs[name]}:
            raise table.fault(
                f"signal {name!r}: {unknown('program', program, self.programs[name])}"
            )
        return list(running.items())

    def _plan(self, name: str, program: str, begin: float) -> Signal:
        logic, timed = self.programs[name][program], self.offsets[name, program]
        phases = tuple(self._phase(logic, tag) for tag in _in_order(logic))
        if not (phases := tuple(phase for phase in phases if phase.duration)):
            raise logic.fault("its cycle lasts 0 s; give a phase a duration")
        if timed.text("offset", "") == "begin":
            return Signal(name, phases)
        cycle = sum(phase.duration for phase in phases)
        return Signal(name, phases, timed.number("offset", 0.0, -math.inf) - begin % cycle)

    def _phase(self, logic: Tag, tag: Tag) -> Phase:
        state, indices = tag.text("state"), self.indices[logic.text("id")]
        needed = 1 + max(map(max, indices.values()))
        if len(state) < needed or set(state) - set("".join(_LIGHTS.values())):
            raise logic.fault(f"the state {state!r} must be {needed} of the letters GgsyYruoO")
        lights: dict[str, set[Turn]] = {light: set() for light in _LIGHTS}
        for turn, lanes in indices.items():
            letters = {state[index] for index in lanes}
            lights[next(key for key in _LIGHTS if letters & set(_LIGHTS[key]))].add(turn)
        duration = tag.number("duration")
        least = tag.number("minDur") if "minDur" in tag else None
        most = tag.number("maxDur") or None if "maxDur" in tag else None
        if set(state) & set("yYu"):  # A clearance, also where it is only for people or bicycles.
            least = most = duration
        green, permitted, yellow, _ = map(frozenset, lights.values())
        return Phase(duration, green, permitted, yellow, least, most, state)


def _in_order(logic: Tag) -> list[Tag]:
    """The phases of the cycle, where `next` may skip some."""
    phases, order, number = logic.children("phase"), {}, 0
    while number not in order:
        order[number] = phase = phases[number]
        onward = phase.text("next", "").split()
        number = int(phase.parse("next", onward[0])) if onward else (number + 1) % len(phases)
        if number >= len(phases):
            raise logic.fault(f"next is {number}, but the phases are 0 to {len(phases) - 1}")
    return list(order.values())[list(order).index(number) :]


def write_programs(roads: Roads, plans: Iterable[Signal], path: Path) -> None:
    """Write plans as an additional file. Lights change on whole seconds, as SUMO's steps do."""
    root = ElementTree.Element("additional")
    by_signal: dict[str, list[Signal]] = defaultdict(list)
    for plan in sorted(plans, key=lambda plan: plan.start):
        by_signal[plan.id].append(plan)
    if not by_signal:
        raise InputError(f"{roads.name}: it has no signal, so there is no plan to export")
    for name, own in by_signal.items():
        programs = [PROGRAM, *(f"{PROGRAM}-{number}" for number in range(2, len(own) + 1))]
        for plan, program in zip(own, programs, strict=True):
            root.append(_logic(roads, plan, program))
        if len(own) > 1:
            table = f"{PROGRAM}-{name}"
            element = ElementTree.SubElement(root, "WAUT", id=table, refTime="0", startProg=PROGRAM)
            for plan, program in zip(own[1:], programs[1:], strict=True):
                time = str(round(roads.clock + plan.start))
                ElementTree.SubElement(element, "wautSwitch", time=time, to=program)
            ElementTree.SubElement(root, "wautJunction", wautID=table, junctionID=name)
    ElementTree.indent(root, "    ")
    path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _logic(roads: Roads, plan: Signal, program: str) -> ElementTree.Element:
    if not all(phase.state for phase in plan.phases):
        raise InputError(
            f"{roads.name}: signal {plan.id!r} does not come from a SUMO network, so SUMO's "
            "numbers for its lights are not known; convert the network with netconvert and load that"
        )
    changes = [math.floor(t + 0.5 + 1e-9) for t in accumulate(p.duration for p in plan.phases)]
    durations = [max(after - before, 1) for before, after in pairwise([0, *changes])]
    offset = str(round(plan.offset + roads.clock) % sum(durations))
    logic = ElementTree.Element("tlLogic", id=plan.id, type="static", programID=program)
    logic.set("offset", offset)
    for phase, duration in zip(plan.phases, durations, strict=True):
        ElementTree.SubElement(logic, "phase", duration=str(duration), state=phase.state)
    return logic

"""The signal timings that a design stands for, as an engineer would enter them."""

from collections.abc import Mapping
from typing import Any

from trafficnet.model.numbers import evaluate
from trafficnet.model.scenario import Scenario
from trafficnet.model.signals import FixedTime

MOST_SIGNALS = 100


def timings(scenario: Scenario, designs: Mapping[str, Mapping[str, Any]]) -> dict[str, Any] | None:
    """The fixed-time signals that differ between the named designs. None if none does."""
    signals = {}
    for signal in scenario.signals:
        if isinstance(signal, FixedTime):
            rows = {
                name: _timing(evaluate(signal, {**design, **scenario.units}), scenario.tick_seconds)
                for name, design in designs.items()
            }
            if len(set(rows.values())) > 1:
                signals[signal.name] = rows
    if not signals:
        return None
    return {
        "signals": dict(list(signals.items())[:MOST_SIGNALS]),
        "count": len(signals),
        "unit": "s" if scenario.tick_seconds else "ticks",
        "later": any(getattr(signal, "plans", ()) for signal in scenario.signals),
    }


def _timing(signal: Any, tick_seconds: float | None) -> tuple[str, ...]:
    """The cycle, when one begins, and the duration of each phase."""
    durations = [phase.duration for phase in signal.phases]
    times = [sum(durations), -signal.offset % sum(durations), *durations]
    cycle, begin, *phases = (f"{round(time * (tick_seconds or 1), 1):g}" for time in times)
    return cycle, "0" if begin == cycle else begin, ", ".join(phases)

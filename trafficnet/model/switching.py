"""Gives all of a scenario's signals another kind of control."""

from typing import Any

from trafficnet.design import Parameter
from trafficnet.errors import InputError, unknown
from trafficnet.model.adaptive import Actuated, MaxPressure
from trafficnet.model.numbers import Formula, evaluate, variables, write
from trafficnet.model.signals import FixedTime, Phase, Signal

_KINDS: dict[str, Any] = {kind.kind: kind for kind in (FixedTime, Actuated, MaxPressure)}

_MIN_GREEN = Parameter(range=(1, 4), default=1, description="factor on each minimum green")
_OWN = {
    "actuated": (
        "gap",
        Parameter(range=(1, 8), default=3, unit="s", description="gap that ends a green"),
    ),
    "max_pressure": (
        "margin",
        Parameter(range=(0, 8), default=4, description="lead in pressure that ends a green"),
    ),
}


def switched(scenario: Any, kind: str) -> dict[str, Any]:
    """The scenario's `signals` and `parameters` under the control called `kind`.

    Parameters that only the old control used are dropped, and the new control's are added.
    """
    if kind not in _KINDS:
        raise InputError(unknown("kind of signal", kind, _KINDS))
    if not scenario.signals:
        raise InputError(f"{scenario.name} has no signals to switch")
    signals = [_convert(each, kind, scenario) for each in scenario.signals]
    others = [part for _, part in scenario.parts() if not isinstance(part, Signal)]
    before, after = _names(scenario.signals), _names((*signals, *others))
    added = dict([("min_green_factor", _MIN_GREEN), _OWN[kind]]) if kind in _OWN else {}
    kept = {k: v for k, v in scenario.parameters.items() if k in after or k not in before}
    return {"signals": signals, "parameters": {k: added[k] for k in added if k in after} | kept}


def _convert(signal: Signal, kind: str, scenario: Any) -> Signal:
    if isinstance(signal, _KINDS[kind]):
        return signal
    fields = {name: getattr(signal, name) for name in Signal.model_fields}
    if kind == "fixed":
        return FixedTime(**fields)
    marked = any(phase.min_green is not None for phase in signal.phases)
    moving = f"{write(signal.start_loss)} + 1 / ({write(signal.ramp)})"
    defaults = {name: each.default for name, each in scenario.parameters.items()} | scenario.units
    phases = []
    for phase in signal.phases:
        if phase.min_green is not None or (phase.green and not marked):
            # A plan that marks no stages gets time for its traffic to reach full speed.
            shortest = f"min_green_factor * ({write(phase.min_green) if marked else moving})"
            duration = phase.duration if kind == "actuated" else evaluate(phase.duration, defaults)
            changed = {"min_green": shortest, "duration": duration}
            phase = Phase(**(dict(phase) | changed))
        phases.append(phase)
    seconds = scenario.tick_seconds or 1.0
    own = {"gap": f"gap / {seconds}"} if kind == "actuated" else {"margin": "margin"}
    return _KINDS[kind](**(fields | own | {"phases": phases}))


def _names(parts: Any) -> set[str]:
    formulas = (each for _, each in variables(tuple(parts)) if isinstance(each, Formula))
    return {name for formula in formulas for name in formula.names}

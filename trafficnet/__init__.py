"""Which designs of a road network still perform well enough when traffic is random?"""

from importlib import import_module
from typing import Any

# The public names, by the module that defines them. Each is imported when it is first used, so
# that the command line starts at once.
_PUBLIC = {
    "errors": "InputError SimulationError",
    "design": "Parameter",
    "formats.scenario": "load save",
    "formats.networks": "read_roads roads_from_tables",
    "formats.check": "check",
    "formats.sumo_export": "export",
    "roads.network": "Roads Node Link Movement SignalPlan SignalPhase Demand",
    "roads.results": "by_link by_junction gridlock",
    "simulating": "simulate start",
    "analysis": "screen learn verify Screening Acceptance",
    "questions": "batched",
    "learning": (
        "Published Expectation PolynomialUtility ExpectileUtility SquareRootUtility Utility "
        "Quantile Exceedance ConditionalValueAtRisk BetaBenchmark BenchmarkDesign"
    ),
    "studying": "study open_results Study",
    "report.tables": "to_table to_csv",
    "engines.batch": "Trace",
    "model.scenario": "Scenario LinkSettings",
    "model.parts": "Route Controller",
    "model.numbers": "Number",
    "model.law": "Cell",
    "model.cells": (
        "Highway BidirectionalInterface PedestrianSquare UnsignalisedIntersection "
        "SignalisedIntersection Roundabout TwoWayRoundabout PedestrianRing MixedRoundabout "
        "Road Queue"
    ),
    "model.rules": "Rule DemandProportional EqualShare CapacityProportional Priority Cooperative",
    "model.signals": "Phase Plan FixedTime",
    "model.adaptive": "Actuated MaxPressure",
    "model.control": "RampMeter Alinea SpeedLimit Shoulder Narrowing",
    "model.disruptions": "Closure Incidents Weather CapacityDrop",
    "model.resilience": "LongestQueue RecoveryTime SpillbackTime ActiveShare",
    "model.sources": "Source Constant Scheduled Normal Autoregressive Poisson Mirror FrankCopula",
    "model.measures": "Measure Flow Throughput MeanSpeed",
    "model.road_measures": "TravelTime Delay Arrivals",
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names.split()}

__all__ = sorted([*_HOME, "plot"])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "plot":
        return import_module(f"{__name__}.report.plot")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

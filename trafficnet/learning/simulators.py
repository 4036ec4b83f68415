"""Plain functions as simulators, and the checks that every simulator's results pass."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from trafficnet.design import Parameter, Simulator, describe
from trafficnet.errors import InputError, SimulationError, unknown
from trafficnet.learning.space import row

MOST_RUNS = 5_000_000

Function = Callable[[dict[str, Any], np.random.Generator], float | Mapping[str, float]]


@dataclass(frozen=True)
class Batched:
    """`function(designs, runs, seed)` as a simulator. A lone column is the measure `value`."""

    function: Callable[[pd.DataFrame, np.ndarray, int], Any]

    def __call__(self, designs: pd.DataFrame, runs: np.ndarray, seed: int) -> pd.DataFrame:
        given = self.function(designs.copy(), np.array(runs), seed)
        try:
            table = pd.DataFrame({"value": given} if np.ndim(given) == 1 else given)
            return table.astype(float).rename(columns=str)
        except (TypeError, ValueError):
            raise SimulationError(
                f"the simulator gave {given!r:.60}; it must give a number for each run, "
                "or a table of them with a column for each measure"
            ) from None


def from_function(function: Function, parameters: Mapping[str, Parameter]) -> Simulator:
    """Make a simulator of `function(design, rng)`, which gives a number or measures by name.

    A lone number is the measure `value`. `rng` follows from the seed and the run's number alone.
    """
    integers = [name for name, each in parameters.items() if each.integer and each.range]

    def simulator(designs: pd.DataFrame, runs: np.ndarray, seed: int) -> pd.DataFrame:
        results = []
        for design, run in zip(designs.to_dict("records"), runs.tolist(), strict=True):
            if any(design[name] % 1 for name in integers):
                nudges = np.random.default_rng([seed, run, 1]).random(len(integers)).tolist()
            else:
                nudges = [0.0] * len(integers)
            design |= {n: math.floor(design[n] + u) for n, u in zip(integers, nudges, strict=True)}
            result = function(dict(design), np.random.default_rng([seed, run]))
            results.append(_measures(result, design))
            if results[-1].keys() != results[0].keys():
                raise SimulationError(
                    f"the simulator gave {list(results[-1])} at {describe(design)}, but "
                    f"{list(results[0])} at {describe(row(designs, 0))}; "
                    "it must always give the same measures"
                )
        return pd.DataFrame(results)

    return simulator


def _measures(result: Any, design: Mapping[str, Any]) -> dict[str, float]:
    measures = result if isinstance(result, Mapping) else {"value": result}
    for value in measures.values():
        scalar = isinstance(value, np.ndarray | np.bool_) and value.shape == ()
        if not (scalar or isinstance(value, Real)):
            raise SimulationError(
                f"the simulator gave {value!r} at {describe(design)}; "
                "it must give a number, or a dict of numbers by name"
            )
    return {str(name): float(value) for name, value in measures.items()}


def simulate(
    simulator: Simulator, designs: pd.DataFrame, runs: np.ndarray, seed: int, needed: Iterable[str]
) -> pd.DataFrame:
    """Run a batch, and stop unless every result is finite and the `needed` measures are there."""
    results = simulator(designs.reset_index(drop=True), runs, seed).astype(float)
    if len(results) != len(designs):
        raise SimulationError(f"the simulator gave {len(results)} results for {len(designs)} runs")
    for measure in needed:
        if measure not in results:
            raise InputError(unknown("measure", measure, results.columns))
    for position, column in np.argwhere(~np.isfinite(results.to_numpy()))[:1]:
        raise SimulationError(
            f"the simulator gave {results.columns[column]} = {results.iat[position, column]} "
            f"at {describe(row(designs, position))} (run {runs[position]}, seed {seed})"
        )
    return results.reset_index(drop=True)

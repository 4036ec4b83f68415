"""The part of the design space that a job varies, and its map to the unit cube."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import qmc

from trafficnet.design import Parameter
from trafficnet.errors import InputError, unknown

Design = Mapping[str, Any]


@dataclass(frozen=True)
class Space:
    """All `parameters`, the names of those that `vary`, and a `base` value for each."""

    parameters: Mapping[str, Parameter]
    vary: tuple[str, ...]
    base: Design

    @classmethod
    def of(
        cls,
        parameters: Mapping[str, Parameter],
        vary: Sequence[str] | None = None,
        fixed: Design | None = None,
    ) -> Self:
        """Vary `vary`, or all that is not `fixed`. The rest keep their defaults."""
        fixed = {name: plain(value) for name, value in (fixed or {}).items()}
        if vary is None:
            vary = [name for name in parameters if name not in fixed]
        names = (vary,) if isinstance(vary, str) else tuple(vary)
        for name in names:
            if name not in parameters:
                raise InputError(f"vary: {unknown('parameter', name, parameters)}")
            if name in fixed:
                raise InputError(f"vary: {name!r} is also fixed; leave it out of one of the two")
            if names.count(name) > 1:
                raise InputError(f"vary: {name!r} is named twice; name it once")
        if not names:
            raise InputError("vary: no design parameter is left to vary; declare or free one")
        check(parameters, {name: [value] for name, value in fixed.items()}, "fixed")
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        return cls(dict(parameters), names, defaults | fixed)

    @property
    def controls(self) -> tuple[str, ...]:
        return tuple(name for name in self.vary if self.parameters[name].role == "control")

    @property
    def size(self) -> float:
        """The number of designs, which is infinite unless every axis is discrete."""
        return float(np.prod([count(self.parameters[name]) for name in self.vary]))

    def at(self, cube: np.ndarray, whole: bool = True) -> pd.DataFrame:
        """The designs at points of the unit cube. Unless `whole`, integers may be fractions."""
        columns = zip(self.vary, cube.T, strict=True)
        return pd.DataFrame({n: values_at(self.parameters[n], u, whole) for n, u in columns})

    def sobol(self, size: int, rng: np.random.Generator | int = 0) -> pd.DataFrame:
        return self.at(sobol(len(self.vary), size, rng))

    def complete(self, designs: pd.DataFrame) -> pd.DataFrame:
        """Give `designs` a column for every parameter."""
        missing = {name: value for name, value in self.base.items() if name not in designs}
        return pd.DataFrame({**designs, **missing}, designs.index)[list(self.parameters)]

    def read(self, designs: Design | Sequence[Design] | pd.DataFrame) -> pd.DataFrame:
        """Check a user's designs: a table, a list of designs, or values or lists by name."""
        if isinstance(designs, Mapping):
            lengths = {len(value) for value in designs.values() if np.ndim(value)}
            if len(lengths) > 1:
                raise InputError("design: the lists of values differ in length; make them equal")
            designs = pd.DataFrame(dict(designs), index=range(max(lengths, default=1)))
        elif not isinstance(designs, pd.DataFrame):
            if not (isinstance(designs, Sequence) and all(isinstance(d, Mapping) for d in designs)):
                raise InputError(f"design: give a dict of values by name, not {designs!r:.60}")
            designs = pd.DataFrame([{**self.base, **design} for design in designs])
        check(self.parameters, dict(designs), "design")
        for name in designs:
            if name not in self.vary and (designs[name] != self.base[name]).any():
                raise InputError(
                    f"design: {name!r} was fixed at {self.base[name]!r}, so nothing is known of "
                    "its other values; learn again and vary it"
                )
        return self.complete(designs.reset_index(drop=True))[list(self.vary)]

    def encode(self, designs: pd.DataFrame) -> np.ndarray:
        """Coordinates in the unit cube. Three or more choices take a column each."""
        columns = []
        for name in self.vary:
            parameter, values = self.parameters[name], designs[name]
            if parameter.range:
                low, high = parameter.range
                columns.append((values.to_numpy(float) - low) / (high - low))
            else:
                choices = parameter.choices or ()
                marked = choices[1:] if len(choices) == 2 else choices
                columns += [(values == choice).to_numpy(float) for choice in marked]
        return np.column_stack(columns)


def count(parameter: Parameter) -> float:
    """How many values a parameter has, fractions of an integer aside."""
    if parameter.range is None:
        return len(parameter.choices or ())
    return parameter.range[1] - parameter.range[0] + 1 if parameter.integer else np.inf


def values_at(parameter: Parameter, unit: np.ndarray, whole: bool = True) -> np.ndarray:
    """Map [0, 1] onto a parameter, so that each discrete value takes an equal part."""
    if parameter.range and not (whole and parameter.integer):
        low, high = parameter.range
        return np.clip(low + unit * (high - low), low, high)
    index = np.clip(unit * count(parameter), 0, count(parameter) - 1).astype(int)
    if parameter.range:
        return int(parameter.range[0]) + index
    return pd.Series(parameter.choices).to_numpy()[index]


def axis(parameter: Parameter, size: int) -> np.ndarray:
    """At most `size` evenly spread values from end to end of a range, or all choices."""
    if parameter.range is None:
        return pd.Series(parameter.choices).to_numpy()
    values = np.linspace(*parameter.range, size)
    return np.unique(values.round().astype(int)) if parameter.integer else values


def sobol(dimensions: int, size: int, rng: np.random.Generator | int) -> np.ndarray:
    return qmc.Sobol(dimensions, rng=rng).random_base2((size - 1).bit_length())[:size]


def check(parameters: Mapping[str, Parameter], columns: Mapping[str, Iterable], place: str) -> None:
    for name, values in columns.items():
        if name not in parameters:
            raise InputError(f"{place}: {unknown('parameter', name, parameters)}")
        if fault := parameters[name].fault(values):
            raise InputError(f"{place}: {name} {fault}")


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that JSON can hold."""
    return value.item() if isinstance(value, np.generic) else value


def row(designs: pd.DataFrame, position: int) -> dict[str, Any]:
    """One design. Unlike `iloc`, this keeps integers whole beside fractions."""
    return {name: plain(designs[name].iloc[position]) for name in designs}

"""Design parameters and simulators: all that the model and the learner know of each other."""

from collections.abc import Mapping
from typing import Any, Literal, Protocol, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, StrictFloat, StrictInt, ValidationError, model_validator

from trafficnet.errors import InputError, explain

MAX_SEED = 2**63 - 1


class Checked(BaseModel):
    """An immutable object that refuses bad fields with an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(explain(error, type(self))) from None


class Parameter(BaseModel):
    """One axis of the design space: a `range` of numbers, or a few `choices`.

    A control is chosen by the engineer; a condition happens to them. An `integer` parameter may
    be given a fraction: each run then rounds it up or down at random, so that the mean is kept.
    The default is the middle of the range or the first choice, unless given.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    range: tuple[StrictFloat, StrictFloat] | None = None
    choices: tuple[StrictInt | StrictFloat | str, ...] | None = None
    default: Any = None
    integer: bool = False
    role: Literal["control", "condition"] = "control"
    unit: str = ""
    description: str = ""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.range is not None and self.choices is None:
            low, high = self.range
            if low >= high:
                raise ValueError(f"the range must rise, but runs from {low:g} to {high:g}")
            if self.integer and (low % 1 or high % 1):
                raise ValueError("the range of an integer parameter must end in whole numbers")
            fallback: Any = (low + high) // 2 if self.integer else (low + high) / 2
        elif self.choices is not None and self.range is None:
            if not 2 <= len(self.choices) == len(set(self.choices)):
                raise ValueError("give two or more choices, all different")
            fallback = self.choices[0]
        else:
            raise ValueError("give either a range or choices")
        if self.default is None:
            object.__setattr__(self, "default", fallback)
        if fault := self.fault([self.default]):
            raise ValueError(f"the default {fault}")
        return self

    def fault(self, values: Any) -> str | None:
        """Say why the first unfit one of `values` is no value of this parameter, if any is."""
        values = pd.Series(values)
        if self.range is None:
            fit = values.isin(self.choices)
            wanted = "one of " + ", ".join(map(str, self.choices or ()))
        else:
            numeric = pd.api.types.is_any_real_numeric_dtype(values)
            numbers = values if numeric else values.map(_number_or_nan)
            fit = numbers.between(*self.range)
            wanted = "a number from {:g} to {:g}".format(*self.range)
        return None if fit.all() else f"must be {wanted}, not {values[~fit].tolist()[0]!r}"


def _number_or_nan(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and type(value) is not bool else np.nan


class Simulator(Protocol):
    """Runs a batch. Row i of `designs` is run once, with the noise of run number `runs[i]`.

    `designs` has a column for each parameter and the result one for each measure. The noise
    depends on `seed` and the run's number alone, so equal numbers share it across designs.
    """

    def __call__(self, designs: pd.DataFrame, runs: np.ndarray, seed: int) -> pd.DataFrame: ...


def describe(design: Mapping[str, Any]) -> str:
    """Write a design as people read it: `green=20, shift=7.5`."""
    pairs = (
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in design.items()
    )
    return ", ".join(pairs) or "the default design"


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Check a count of runs, a seed or the like."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not low <= value <= high
    ):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)

"""What is acceptable: a preference functional U of a measure Q, and a level γ that it must reach.

A criterion turns the runs of one design into *scores*, one a run. Their mean estimates U(Q), and
their variance over their number is the variance of that estimate. For an expected utility the
scores are the utilities; otherwise they are the estimate plus each run's influence on it.
"""

from collections.abc import Callable, Mapping, Sequence
from math import ceil
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    Field,
    StrictFloat,
    field_validator,
    model_validator,
)
from scipy import special

from trafficnet.design import Checked, describe
from trafficnet.errors import InputError, unknown
from trafficnet.learning.space import plain

TAIL_RUNS = 5  # The runs that a design is expected to have in the tail that a criterion looks at.

Share = Annotated[StrictFloat, Field(gt=0, lt=1)]


class Part(Checked):
    @classmethod
    def from_table(cls, table: Mapping[str, Any], place: str) -> Self:
        try:
            return cls(**{str(key): value for key, value in table.items()})
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


class BetaBenchmark(Part):
    """The level of Q = 2 · `mean` · X, where X ~ Beta(β, β) has the standard deviation `sigma`."""

    mean: StrictFloat
    sigma: Annotated[StrictFloat, Field(gt=0, lt=0.5)]

    def nodes(self, size: int = 2**16) -> np.ndarray:
        """Equally likely values: the midpoint rule on the quantile function."""
        beta = (1 / self.sigma**2 - 4) / 8
        return 2 * self.mean * special.betaincinv(beta, beta, (np.arange(size) + 0.5) / size)


class BenchmarkDesign(Part):
    """The level that a design reaches. What it does not set keeps its fixed or default value."""

    design: dict[str, Any] = Field(default={})

    @field_validator("design")
    @classmethod
    def _plain(cls, design: dict[str, Any]) -> dict[str, Any]:
        return {name: plain(value) for name, value in design.items()}

    def __str__(self) -> str:
        return describe(self.design)


Level = StrictFloat | BetaBenchmark | BenchmarkDesign


class Criterion(Part):
    """`measure` must reach `level`, by default that of the default design.

    Of several levels, the first decides what is acceptable.
    """

    kind: str
    measure: str = "value"
    level: Annotated[tuple[Level, ...], Field(min_length=1, max_length=26)] = (BenchmarkDesign(),)
    better: Literal["more", "less"] = "more"
    unit: str = ""

    is_mean: ClassVar[bool] = True  # Whether each score depends on its own run alone.
    in_units: ClassVar[bool] = False  # Whether U(Q) is in the measure's unit.

    @field_validator("level", mode="before")
    @classmethod
    def _levels(cls, given: Any) -> list[Any]:
        several = isinstance(given, list | tuple) or np.ndim(given) > 0
        return [_level(each) for each in (given if several else [given])]

    @property
    def direction(self) -> int:
        """1 where more of the measure is better, and -1 where less is."""
        return 1 if self.better == "more" else -1

    @property
    def sign(self) -> int:
        """1 where U(Q) must be at least the level, and -1 where at most."""
        return self.direction if self.in_units else 1

    @property
    def least_runs(self) -> int:
        """The runs that a design needs for a sound estimate."""
        return 1

    @property
    def label(self) -> str:
        return f"expected {self.kind.replace('_', ' ')} utility of {self.measure}"

    def scores(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def least_variance(self, runs: Any) -> Any:
        """What the scores may vary by, even if so many runs show nothing of it."""
        return 0.0

    def standard_error(self, scores: np.ndarray) -> float:
        variance = scores.var(ddof=1) if np.ptp(scores) else 0.0
        return float(np.sqrt(max(variance, self.least_variance(len(scores))) / len(scores)))


def _level(given: Any) -> Any:
    if isinstance(given, Mapping):
        model = BetaBenchmark if {"mean", "sigma"} & set(given) else BenchmarkDesign
        return model.model_validate(given)
    if isinstance(given, str) and given == "default":
        return BenchmarkDesign()
    given = plain(given)
    number = type(given) in (int, float) and abs(given) < 1e300
    if not (number or isinstance(given, BetaBenchmark | BenchmarkDesign)):
        raise ValueError(
            f'give a finite number, "default", a design or a mean and a sigma, not {given!r}'
        )
    return given


class Expectation(Criterion):
    """The mean of the measure: u(x) = x."""

    kind: Literal["expectation"] = "expectation"
    in_units = True

    @property
    def label(self) -> str:
        return f"mean {self.measure}"

    def scores(self, values: np.ndarray) -> np.ndarray:
        return values


class PolynomialUtility(Criterion):
    """u(x) = -|x - `center`| ^ `power` on the bad side of the center (c_p), and 0 beyond it."""

    kind: Literal["polynomial"] = "polynomial"
    center: StrictFloat
    power: Annotated[StrictFloat, Field(ge=1)] = 2.0

    def scores(self, values: np.ndarray) -> np.ndarray:
        return -(np.maximum(self.direction * (self.center - values), 0) ** self.power)


class ExpectileUtility(Criterion):
    """u(x) weighs a gain over `center` (c_e) with `alpha`, and a loss with 1 - `alpha`."""

    kind: Literal["expectile"] = "expectile"
    center: StrictFloat
    alpha: Annotated[StrictFloat, Field(ge=0, le=0.5)]

    def scores(self, values: np.ndarray) -> np.ndarray:
        gain = self.direction * (values - self.center)
        return gain * np.where(gain > 0, self.alpha, 1 - self.alpha)


class SquareRootUtility(Criterion):
    """u(x) = √x, for a measure that is never negative and of which more is better."""

    kind: Literal["square_root"] = "square_root"
    better: Literal["more"] = "more"

    def scores(self, values: np.ndarray) -> np.ndarray:
        if values.min() < 0:
            raise InputError(
                f"{self.measure} reached {values.min():g}, which has no square root; "
                "choose another utility"
            )
        return np.sqrt(values)


class Utility(Criterion):
    """Your own u, from an array of the measure to an array. More utility is always better.

    Result files do not hold the function.
    """

    kind: Literal["utility"] = "utility"
    function: Callable[[np.ndarray], np.ndarray] | None = Field(None, exclude=True)

    @property
    def label(self) -> str:
        return f"expected utility of {self.measure}"

    def scores(self, values: np.ndarray) -> np.ndarray:
        if self.function is None:
            raise InputError(f"the utility of {self.measure} has no function; give it from Python")
        scores = np.asarray(self.function(values.copy()), float)
        if scores.shape != values.shape or not np.isfinite(scores).all():
            raise InputError(
                f"the utility must give one finite number for each value of {self.measure}, "
                f"but did not for values from {values.min():g} to {values.max():g}"
            )
        return scores


class Exceedance(Criterion):
    """The probability that a run is worse than `limit` must be at most the level."""

    kind: Literal["exceedance"] = "exceedance"
    limit: StrictFloat

    @model_validator(mode="after")
    def _probabilities(self) -> Self:
        if any(isinstance(level, float) and not 0 < level < 1 for level in self.level):
            raise ValueError("the level of an exceedance is a probability, above 0 and below 1")
        return self

    @property
    def sign(self) -> int:
        return -1

    @property
    def least_runs(self) -> int:
        shares = [min(level, 1 - level) for level in self.level if isinstance(level, float)]
        return ceil(1 / min(shares, default=0.1))

    @property
    def label(self) -> str:
        side = "below" if self.better == "more" else "above"
        return f"probability of {self.measure} {side} {self.limit:g}"

    def scores(self, values: np.ndarray) -> np.ndarray:
        return (self.direction * (values - self.limit) < 0).astype(float)

    def least_variance(self, runs: Any) -> Any:
        """The rule of three: what n runs never showed may still have a probability of 3 / n."""
        return 2.25 / (runs + 9)


class Quantile(Criterion):
    """The value that a run stays below with the given `probability`."""

    kind: Literal["quantile"] = "quantile"
    probability: Share
    is_mean = False
    in_units = True

    @property
    def least_runs(self) -> int:
        return ceil(TAIL_RUNS / min(self.probability, 1 - self.probability) - 1e-9)

    @property
    def label(self) -> str:
        return f"{100 * self.probability:g}% quantile of {self.measure}"

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Blom's nearly unbiased estimate. The quantiles beside it give the density."""
        p = self.probability
        reach = min(np.sqrt(p * (1 - p) / len(values)), p, 1 - p)
        low, middle, high = np.quantile(values, [p - reach, p, p + reach], method="normal_unbiased")
        above = (values.argsort().argsort() + 0.5) / len(values) > p
        return middle + (above - above.mean()) * (high - low) / (2 * reach)


class ConditionalValueAtRisk(Criterion):
    """The mean of the worst runs, which make up the share `tail` of all."""

    kind: Literal["cvar"] = "cvar"
    tail: Share
    is_mean = False
    in_units = True

    @property
    def least_runs(self) -> int:
        return ceil(TAIL_RUNS / self.tail - 1e-9)

    @property
    def label(self) -> str:
        return f"mean {self.measure} of the worst {100 * self.tail:g}% of runs"

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Rockafellar and Uryasev's form. Few runs flatter the tail; halves show by how much."""
        losses = -self.direction * values
        scores = self._shortfalls(losses)
        halves = np.concatenate([self._shortfalls(losses[start::2]) for start in (0, 1)])
        return -self.direction * (scores + scores.mean() - halves.mean())

    def _shortfalls(self, losses: np.ndarray) -> np.ndarray:
        at_risk = np.quantile(losses, 1 - self.tail, method="inverted_cdf")
        return at_risk + np.maximum(losses - at_risk, 0) / self.tail


KINDS = {kind.model_fields["kind"].default: kind for kind in Criterion.__subclasses__()}

Criteria = Criterion | Mapping[str, Any] | Sequence[Criterion | Mapping[str, Any]]
Measures = Mapping[str, Mapping[str, str]]  # By name, each with its `better` and its `unit`.


def as_criteria(given: Criteria, measures: Measures | None = None) -> tuple[Criterion, ...]:
    """Validate one criterion or several, each a model or a table with its `kind`.

    Known `measures` fill in what a criterion does not say. The first is the default one.
    """
    tables = list(given) if isinstance(given, list | tuple) else [given]
    criteria = tuple(_criterion(t, measures, f"criterion {n}") for n, t in enumerate(tables, 1))
    if not 1 <= len(criteria) <= 8:
        raise InputError(f"give one to eight criteria of what is acceptable, not {len(criteria)}")
    if len({len(criterion.level) for criterion in criteria} - {1}) > 1:
        raise InputError("criteria with several levels must have equally many; add or drop some")
    return criteria


def _criterion(table: Any, measures: Measures | None, place: str) -> Criterion:
    if isinstance(table, Criterion):
        table = {name: getattr(table, name) for name in (*table.model_fields_set, "kind")}
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: give a table with a measure and a level, not {table!r}")
    if measures:
        name = str(table.get("measure", next(iter(measures))))
        if name not in measures:
            raise InputError(unknown("measure", name, measures))
        table = {"measure": name, **measures[name], **table}
    kind = str(table.get("kind", "expectation"))
    if kind not in KINDS:
        raise InputError(f"{place}: {unknown('kind', kind, KINDS)}")
    return KINDS[kind].from_table(table, place)

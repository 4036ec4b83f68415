"""Screening and level-set learning for any simulator. Nothing here knows of traffic.

A strategy (`adaptive` or `published`) fills a `ledger` of runs. The `criteria` turn the runs into
`estimates`, a surrogate turns those into a `posterior`, and `layout` writes ledger and posterior
as the dataset from which an `Acceptance` answers every question.
"""

from trafficnet.learning.acceptance import Acceptance
from trafficnet.learning.criteria import (
    BenchmarkDesign,
    BetaBenchmark,
    ConditionalValueAtRisk,
    Criterion,
    Exceedance,
    Expectation,
    ExpectileUtility,
    PolynomialUtility,
    Quantile,
    SquareRootUtility,
    Utility,
    as_criteria,
)
from trafficnet.learning.learner import learn
from trafficnet.learning.published import Published
from trafficnet.learning.screening import Screening, screen
from trafficnet.learning.simulators import Batched, from_function
from trafficnet.learning.verification import least_verification, verify

__all__ = [
    "Acceptance",
    "Batched",
    "BenchmarkDesign",
    "BetaBenchmark",
    "ConditionalValueAtRisk",
    "Criterion",
    "Exceedance",
    "Expectation",
    "ExpectileUtility",
    "PolynomialUtility",
    "Published",
    "Quantile",
    "Screening",
    "SquareRootUtility",
    "Utility",
    "as_criteria",
    "from_function",
    "learn",
    "least_verification",
    "screen",
    "verify",
]

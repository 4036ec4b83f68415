"""Learn the set of acceptable designs of a simulator."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from trafficnet.design import MAX_SEED, Parameter, Simulator, whole
from trafficnet.errors import InputError, unknown
from trafficnet.learning import layout
from trafficnet.learning.acceptance import Acceptance
from trafficnet.learning.adaptive import learn_adaptively, least_budget
from trafficnet.learning.criteria import Criteria, Criterion, as_criteria
from trafficnet.learning.ledger import Ledger, benchmarks, runner
from trafficnet.learning.posterior import Posterior
from trafficnet.learning.published import Published, learn_as_published
from trafficnet.learning.simulators import MOST_RUNS
from trafficnet.learning.space import Design, Space
from trafficnet.learning.surrogates import LOCAL, check_regressor

MOST_PARAMETERS = 12
FIRST_STAGE = 2000  # The runs with which a target error is first pursued.


def learn(
    simulator: Simulator,
    parameters: Mapping[str, Parameter],
    criteria: Criteria,
    *,
    budget: int,
    vary: Sequence[str] | None = None,
    fixed: Design | None = None,
    strategy: str | Published = "adaptive",
    error: float | None = None,
    seed: int = 0,
    surrogate: Any = None,
    start: Acceptance | None = None,
) -> Acceptance:
    """Learn which values of the parameters in `vary` meet all `criteria`.

    It stops at `budget` runs, or sooner once the error bound is at most `error`. `surrogate` is a
    scikit-learn regressor to use in place of the built-in one. Given a result to `start` from, it
    keeps that one's runs, which count toward the budget.
    """
    checked, options = as_criteria(criteria), _strategy(strategy)
    most = whole("the budget", budget, 1, MOST_RUNS)
    if error is not None and not (isinstance(error, Real) and 0 < error < 1):
        raise InputError(f"error must be a share of the space, above 0 and below 1, not {error!r}")
    seed = whole("the seed", seed, 0, MAX_SEED)
    if surrogate is not None:
        check_regressor(surrogate)
    if start is None:
        ledger, posterior = Ledger(Space.of(parameters, vary, fixed)), None
        if surrogate is None:
            surrogate = options.kernel if options else LOCAL
    else:
        fixed = start.summary()["fixed"] | dict(fixed or {})
        space = Space.of(parameters, start.vary if vary is None else vary, fixed)
        own = start.surrogate if surrogate is None else surrogate
        surrogate = layout.read_surrogate(start.dataset, own)
        ledger, posterior = _reopen(start, space, checked, options, most, surrogate)
        seed = int(start.dataset.attrs["seed"])
    if len(ledger.space.vary) > MOST_PARAMETERS:
        raise InputError(
            f"vary: {len(ledger.space.vary)} parameters are more than the {MOST_PARAMETERS} that "
            "can be learned; screen them and name those that matter"
        )
    run, rng = runner(simulator, checked, seed), np.random.default_rng([seed, ledger.spent])

    # Sums depend on the number of threads, and a seed must give the same designs everywhere.
    with threadpool_limits(1, "blas"):
        notes: list[str] = []
        if options:
            posterior, notes = learn_as_published(
                ledger, run, checked, options, surrogate, most, error, rng
            )
        else:
            for stage in _stages(ledger, checked, most, error):
                posterior = learn_adaptively(
                    ledger, run, checked, surrogate, stage, error, rng, posterior
                )
                if posterior.within(error):
                    break
        assert posterior is not None
        if error is not None and not posterior.within(error):
            notes.append(f"The error bound did not come down to {error:.1%}.")
        name = "published" if options else "adaptive"
        dataset = layout.write(ledger, posterior, surrogate, name, seed, notes)
    return Acceptance(dataset, None if isinstance(surrogate, str) else surrogate, checked)


def _strategy(strategy: str | Published) -> Published | None:
    """The published strategy's options, or None for the adaptive one, which has none."""
    if isinstance(strategy, Published):
        return strategy
    if strategy not in ("adaptive", "published"):
        raise InputError(unknown("strategy", strategy, ["adaptive", "published"]))
    return Published() if strategy == "published" else None


def _stages(
    ledger: Ledger, criteria: Sequence[Criterion], budget: int, error: float | None
) -> list[int]:
    """A target error is pursued with ever larger budgets, so that an easy one costs little."""
    least = least_budget(criteria, len(benchmarks(ledger.space, criteria)))
    stages, stage = [], max(FIRST_STAGE, 2 * ledger.spent, 4 * least)
    while error is not None and 2 * stage <= budget:
        stages.append(stage)
        stage *= 3
    return [*stages, budget]


def _reopen(
    start: Acceptance,
    space: Space,
    criteria: Sequence[Criterion],
    options: Published | None,
    budget: int,
    surrogate: Any,
) -> tuple[Ledger, Posterior]:
    spent = start.dataset.sizes["run"]
    if options or start.dataset.attrs["strategy"] != "adaptive":
        raise InputError("start: only the adaptive strategy can be continued; learn anew")
    if space != layout.read_space(start.dataset):
        raise InputError("start: it has other parameters, varied or fixed; keep them or learn anew")
    if budget <= spent:
        raise InputError(f"budget: it is the total, so give more than the {spent:,} runs made")
    if [c.model_dump() for c in criteria] != [c.model_dump() for c in start.criteria]:
        start = Acceptance(start.dataset, surrogate, start.criteria).judge(criteria)
    dataset = start.dataset
    return layout.read_ledger(dataset), layout.read_posterior(dataset, criteria, surrogate)

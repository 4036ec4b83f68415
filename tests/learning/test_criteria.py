import numpy as np
import pytest
from scipy import special, stats

from trafficnet.errors import InputError
from trafficnet.learning import BenchmarkDesign, BetaBenchmark, as_criteria
from trafficnet.learning.criteria import KINDS

SETTINGS = {
    "expectation": {},
    "polynomial": {"center": 1.0},
    "expectile": {"center": 0.5, "alpha": 0.2},
    "square_root": {},
    "utility": {"function": np.tanh},
    "exceedance": {"limit": 1.0},
    "quantile": {"probability": 0.9},
    "cvar": {"tail": 0.1},
}


def criterion(kind, **more):
    return as_criteria({"kind": kind, "level": 0.1, **SETTINGS[kind], **more})[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("better", ["more", "less"])
def test_every_kind_prefers_better_runs_and_survives_json(kind, better):
    if kind in ("square_root", "utility"):
        better = "more"
    made, values = criterion(kind, better=better), np.random.default_rng(0).gamma(2, 0.5, 200)
    gain = made.scores(values + 0.3 * made.direction + 0.3) - made.scores(values + 0.3)
    assert made.sign * gain.mean() > 0
    stored = made.model_dump(mode="json")
    assert as_criteria(stored)[0].model_dump(mode="json") == stored


@pytest.mark.parametrize(
    ("kind", "settings", "expected"),
    [
        ("expectation", {}, [0, 1, 4]),
        ("polynomial", {"center": 2, "power": 3}, [-8, -1, 0]),
        ("polynomial", {"center": 2, "better": "less"}, [0, 0, -4]),
        ("expectile", {"center": 1, "alpha": 0.1}, [-0.9, 0, 0.3]),
        ("expectile", {"center": 1, "alpha": 0.1, "better": "less"}, [0.1, 0, -2.7]),
        ("square_root", {}, [0, 1, 2]),
        ("exceedance", {"better": "less"}, [0, 0, 1]),
        ("exceedance", {}, [1, 0, 0]),
    ],
)
def test_utilities_by_their_formulas(kind, settings, expected):
    assert criterion(kind, **settings).scores(np.array([0.0, 1, 4])) == pytest.approx(expected)


@pytest.mark.parametrize("sigma", [0.1, 0.15, 0.2, 0.45])
def test_beta_benchmark_has_its_moments(sigma):
    nodes, beta = BetaBenchmark(mean=60, sigma=sigma).nodes(), (1 / sigma**2 - 4) / 8
    squares = criterion("polynomial", center=120).scores(nodes).mean()
    assert squares == pytest.approx(-(60**2) - (120 * sigma) ** 2, rel=1e-5)
    root = np.sqrt(120) * special.beta(beta + 0.5, beta) / special.beta(beta, beta)
    assert criterion("square_root").scores(nodes).mean() == pytest.approx(root, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "better", "law", "exact"),
    [
        ("quantile", "less", stats.norm, stats.norm.ppf(0.9)),
        ("quantile", "less", stats.expon, np.log(10)),
        ("cvar", "less", stats.norm, stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
        ("cvar", "more", stats.norm, -stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
        ("cvar", "less", stats.expon, 1 + np.log(10)),
    ],
)
def test_tail_estimates_from_the_fewest_runs_are_unbiased_and_know_their_error(
    kind, better, law, exact
):
    made = criterion(kind, better=better)
    samples = law.rvs(size=(2000, made.least_runs), random_state=0)
    scores = np.array([made.scores(sample) for sample in samples])
    estimates, claimed = scores.mean(axis=1), scores.var(axis=1, ddof=1).mean() / made.least_runs
    assert abs(estimates.mean() - exact) < 0.15 * estimates.std()
    assert 0.85 < np.sqrt(claimed) / estimates.std() < 1.35


def test_forms_of_a_level():
    given = [60, "default", {"design": {"green": np.int64(20)}}, {"mean": 55, "sigma": 0.1}]
    assert as_criteria({"level": given})[0].level == (
        60,
        BenchmarkDesign(),
        BenchmarkDesign(design={"green": 20}),
        BetaBenchmark(mean=55, sigma=0.1),
    )
    assert as_criteria({"level": np.array([1, 2])})[0].level == (1, 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"level": np.nan}, "criterion 1: level: give a finite number"),
        ({"level": True}, "finite number"),
        ({"level": "60"}, "finite number"),
        ({"level": []}, "level"),
        ({"level": [[1], 2]}, "finite number"),
        ({"kind": "cvar"}, "'tail' is missing"),
        ({"level": 1, "kind": "quantil"}, "did you mean 'quantile'"),
        ({"levl": 1}, "did you mean 'level'"),
        ({"level": {"mean": 60, "sigma": 0.5}}, "sigma"),
        ({"level": 5, "kind": "exceedance", "limit": 1}, "a probability"),
        ({"level": 1, "kind": "square_root", "better": "less"}, "better"),
        ({"level": 1, "kind": "expectile", "center": 0, "alpha": 0.7}, "alpha"),
        ([{"level": [1, 2]}, {"level": [1, 2, 3]}], "equally many"),
        ([], "one to eight"),
        ("flow", "give a table"),
    ],
)
def test_bad_criteria_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        as_criteria(table)


def test_a_utility_outside_its_domain_is_refused():
    with pytest.raises(InputError, match="no square root"):
        criterion("square_root").scores(np.array([1.0, -2.0]))
    with pytest.raises(InputError, match="one finite number for each"):
        criterion("utility", function=np.sum).scores(np.array([1.0, 2.0]))

"""Figures show the right numbers, on the axes that they are given."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from networks import road
from PIL import Image

import trafficnet as tn
from trafficnet.report.style import FULLNESS, VERDICTS


def verdicts_at(ax, points):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    names = {to_rgb(colour): name for name, colour in VERDICTS.items()}
    return [names.get(tuple(image[int(y), int(x)])) for x, y in ax.transData.transform(points)]


@pytest.fixture(scope="module")
def blocked():
    """Eight cells of 25 m before an exit that is closed. They hold 2 vehicles each."""
    scenario = road(
        9,
        ticks=120,
        tick_seconds=2,
        areas={"street": [f"r{n}" for n in range(8)]},
        shapes={"street": [(0, 0), (120, 0), (120, 80)]},
        controllers=[tn.Closure(name="closed", places=["r8"], begin=0, duration=999)],
    )
    return scenario, tn.simulate(scenario, runs=1, trace=True, engine="simpy")


def test_the_figures_of_every_state_can_be_drawn(studies, state):
    figures = tn.plot.acceptance, tn.plot.screening, tn.plot.learning_curve
    figure, axes = pyplot.subplots(3)
    assert [plot(studies(state), ax) for plot, ax in zip(figures, axes, strict=True)] == list(axes)
    figure.canvas.draw()
    assert len(pyplot.get_fignums()) == 1


def test_the_map_of_the_set_is_the_true_one(studies):
    ax = studies("plane").acceptance.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b (m)")
    assert verdicts_at(ax, [(0.9, 0.6), (0.2, 1.2)]) == ["acceptable", "not acceptable"]
    across_border = [(a, 0.6) for a in np.linspace(0.65, 0.75, 50)]
    assert "undecided" in verdicts_at(ax, across_border)
    for state, verdict in (("empty", "not acceptable"), ("full", "acceptable")):
        assert verdicts_at(tn.plot.acceptance(studies(state)), [(0.3, 0.7)]) == [verdict]


def test_choices_and_few_integers_get_cells(studies):
    view = {"x": "lanes", "y": "plan", "points": False}
    cells = [(1.3, 2.3), (1.7, 2.3), (1.7, 0.3), (3.7, 2.3)]
    ax = tn.plot.acceptance(studies("mixed"), at={"green": 40}, **view)
    assert [each == "acceptable" for each in verdicts_at(ax, cells)] == [False, True, False, False]
    ax = tn.plot.acceptance(studies("mixed"), at={"green": 15}, **view)
    assert verdicts_at(ax, cells) == ["not acceptable"] * 4


def test_one_bad_integer_among_many_fills_its_column():
    def simulate(design, rng):
        return 0.0 if design["n"] == 20 else 1.1

    whole = tn.Parameter(range=(1, 40), integer=True)
    accepted = tn.learn(simulate, parameters={"n": whole}, level=0.1, budget=600)
    found = verdicts_at(accepted.plot(), [(n, 0.6) for n in (19.3, 19.7, 20.3, 20.7)])
    assert [each == "acceptable" for each in found] == [True, False, False, True]


def test_the_map_of_the_set_carries_its_warnings(studies):
    for state, notes in {
        "plane": [],
        "junction": ["Made-up demand"],
        "failed": ["This result failed its check with new runs"],
    }.items():
        assert [text.get_text() for text in tn.plot.acceptance(studies(state)).texts] == notes


def test_screening_bars_are_the_slopes(studies):
    ax = tn.plot.screening(studies("mixed"), measure="$cost$")
    names = [label.get_text() for label in ax.get_yticklabels()]
    widths = dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))
    assert widths == pytest.approx({"lanes": 3, "green": 0, "plan": 0, "demand": 0})
    assert r"\$cost\$" in ax.get_xlabel()

    def simulate(design, rng):
        return {"small": design["a"], "large": 9 * design["a"]}

    both = tn.screen(simulate, ["small", "large"], parameters={"a": (0, 1)}, budget=40)
    assert both.plot().get_xlabel().endswith("effect on small")


def test_the_learning_curve_ends_at_the_result(studies):
    acceptance = studies("plane").acceptance
    runs, errors = tn.plot.learning_curve(acceptance).lines[0].get_data()
    assert len(runs) > 3 and (np.diff(runs) > 0).all() and errors[0] > errors[-1]
    assert (runs[-1], errors[-1]) == (acceptance.dataset.attrs["runs"], acceptance.error_bound)


def test_a_distribution_has_its_means_and_its_level(studies):
    runs = tn.simulate(studies("junction").scenario, {"green": [10, 30]}, runs=30, workers=1)
    ax = tn.plot.distribution(runs["flow"], level=0.25)
    assert [line.get_xdata()[0] for line in ax.lines] == [*runs["flow"].mean("run").values, 0.25]
    assert [patch.get_data().values.sum() for patch in ax.patches] == pytest.approx([1] * 4)
    assert ax.get_xlabel() == "flow (vehicles/tick)"


def test_a_queue_grows_backward_at_the_speed_of_the_shock(blocked):
    ax = tn.plot.time_space(*blocked, ["street"])
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 240), (0, 200))
    jammed = (ax.collections[0].get_array() / 100 - 0.15).sum(axis=0) / 0.85
    assert (jammed[35] - jammed[15]) / 20 == pytest.approx(0.3 / (2 - 0.3))
    assert ax.collections[0].get_array()[[0, -1], 25].tolist() == pytest.approx([15, 100], abs=1)


def test_the_map_and_its_animation_follow_the_trace(blocked, tmp_path):
    scenario, trace = blocked
    roads = tn.plot.network(scenario, trace, tick=25).collections[0]
    expected = 50 * trace["density"].sel(run=0, tick=25).values[1:9]
    np.testing.assert_allclose(roads.get_array(), expected)
    assert roads.get_segments()[0][0, 1] < 0 < roads.get_segments()[-1][-1, 0] - 120

    tn.plot.animation(scenario, trace.sel(tick=[0, 25, 100])).save(tmp_path / "a.gif", "pillow")
    with Image.open(tmp_path / "a.gif") as movie:
        assert movie.n_frames == 3


def test_a_cell_that_is_a_point_shows_each_direction():
    urban = tn.load("urban").replace(ticks=2)
    trace = tn.simulate(urban, runs=1, trace=True, engine="simpy")
    assert {text.get_text() for text in tn.plot.network(urban).texts} == set(urban.shapes)
    # At first a highway's direction holds 5 of 15, an unsignalised cell 6 of 10, a signal's 3 of 4.
    shown = tn.plot.network(urban, trace, tick=0).collections[0].get_array()
    assert len(shown) == 4 * 34 and set(shown.round(6)) == {33.333333, 60, 75}
    assert tn.plot.time_space(urban, trace, [12, 13, 14]).get_ylim() == (0, 240)


def test_fundamental_diagrams(blocked):
    ax = tn.plot.fundamental_diagram(*blocked, place="r3")
    density, flow = ax.lines[2].get_data()
    np.testing.assert_allclose(flow, 1800 * np.minimum(density, (2 - density) / 3).clip(0))
    density, flow = ax.collections[0].get_offsets().T
    assert (flow <= 1800 * np.minimum(density, 0.5) + 1e-9).all() and flow.max() > 539

    free = road(ticks=20)
    ax = tn.plot.fundamental_diagram(free, tn.simulate(free, runs=1, trace=True, engine="simpy"))
    assert ax.collections[0].get_offsets()[-1].tolist() == pytest.approx([6 * 0.3, 0.3])
    assert "vehicles/tick" in ax.get_ylabel()


def test_colours_differ_in_grey():
    def greys(colours):
        return np.array([to_rgb(colour) for colour in colours]) @ [0.299, 0.587, 0.114]

    assert (np.diff(greys(VERDICTS.values())) > 0.08).all()
    assert (np.diff(greys(FULLNESS)) < -0.05).all()


def test_bad_requests_name_the_remedy(studies, blocked):
    (scenario, trace), study, plot = blocked, studies("mixed"), tn.plot
    urban = tn.load("urban").replace(ticks=2)
    two = tn.simulate(urban, {"green": [9, 20]}, runs=1, trace=True, engine="simpy")
    for call, message in [
        (lambda: plot.acceptance(study, x="gren"), "did you mean 'green'"),
        (lambda: plot.acceptance(study, x="green", y="green"), "choose two"),
        (lambda: plot.acceptance(study, at={"lanes": 9}), "lanes must be"),
        (lambda: plot.acceptance(study, at={"green": 20}, x="green"), "is on an axis"),
        (lambda: plot.acceptance(study.screening), "needs a Study or its Acceptance"),
        (lambda: plot.screening(study, measure="speed"), "unknown measure"),
        (lambda: plot.distribution(trace), "one measure"),
        (lambda: plot.network(road()), "no `shapes`"),
        (lambda: plot.network(trace), "scenario first"),
        (lambda: plot.network(scenario, trace, tick=999), "from 0 to 120"),
        (lambda: plot.network(urban, trace), "not of urban"),
        (lambda: plot.network(urban, two), r"\.sel\(green="),
        (lambda: plot.time_space(scenario, trace[["flow"]], ["street"]), "needs a trace"),
        (lambda: plot.time_space(scenario, trace, ["r3", "r2"]), "no route leads"),
        (lambda: plot.fundamental_diagram(scenario, place="stret"), "did you mean 'street'"),
    ]:
        with pytest.raises(tn.InputError, match=message):
            call()

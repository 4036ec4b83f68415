"""The report as its readers meet it: in Chromium, from a file, on a phone's screen."""

import shutil

import numpy as np
import pytest

from trafficnet.learning.posterior import SURE
from trafficnet.report.slices import posterior_of

PHONE = {"width": 360, "height": 740}
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

# The colour of the map at places that run from 0 to 1, rightward and upward.
COLOURS = """places => {
  const canvas = document.querySelector("#explorer canvas"), { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const start = (x, y) => 4 * (Math.floor((1 - y) * height) * width + Math.floor(x * width));
  return places.map(([x, y]) => [...data.slice(start(x, y), start(x, y) + 3)]);
}"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser, studies, tmp_path):
    """Open a state's report. The test fails if the page logs anything or asks for anything."""
    faults, pages = [], []

    def visit(state, **options):
        url = studies(state).report(tmp_path / "report.html").as_uri()
        pages.append(page := browser.new_page(viewport=PHONE, **options))
        page.on("console", lambda m: "willReadFrequently" in m.text or faults.append(m.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url == url or faults.append(r.url))
        page.goto(url)
        return page

    yield visit
    for page in pages:
        page.close()
    assert faults == []


def settle(page):
    page.locator('#explorer[aria-busy="false"]').wait_for(timeout=120_000)


def is_blue(page, places):
    settle(page)
    return [blue > red + 40 for red, _, blue in page.evaluate(COLOURS, places)]


def slide(page, name, value):
    page.get_by_role("slider", name=name, exact=True).fill(str(value))


def picture(canvas):
    return canvas.evaluate("canvas => canvas.toDataURL()")


def test_every_state_fits_a_phone_and_agrees_with_python(visit, studies, state):
    page, acceptance = visit(state), studies(state).acceptance
    if state == "own_regressor":
        assert page.locator("#set img").is_visible()
    else:
        settle(page)
        compare_forecasts(page, acceptance)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    sizes = "all => all.map(each => parseFloat(getComputedStyle(each).fontSize))"
    assert min(page.locator("main *").evaluate_all(sizes)) >= 11
    assert page.locator("script").count() == 3
    assert page.title().endswith("acceptable designs")


def compare_forecasts(page, acceptance):
    posterior, parameters = posterior_of(acceptance), acceptance.parameters
    designs = posterior.space.sobol(40, 5)
    for name in designs:  # Some sampled designs, at which the kernel has a term more.
        designs.loc[:4, name] = acceptance.dataset[f"design_{name}"].values[-5:].tolist()
    rows = [
        [parameters[k].choices.index(v) if parameters[k].choices else v for k, v in row.items()]
        for row in designs.to_dict("records")
    ]
    expected = posterior.forecast(designs)
    script = """([rows, grade, quick]) => {
      const posterior = new Posterior(JSON.parse(byId("model-data").textContent));
      return rows.map((row) => posterior.forecast(row, grade, quick).map(Object.values));
    }"""
    for grade in range(len(expected.margin)):
        exact, quick = (np.array(page.evaluate(script, [rows, grade, q])) for q in (False, True))
        wanted = [expected.mean, expected.std, expected.margin[grade], expected.margin_std[grade]]
        np.testing.assert_allclose(exact, np.stack(wanted, axis=-1), rtol=1e-4, atol=1e-6)
        decided = [abs(each[..., 2]) >= SURE * each[..., 3] for each in (exact, quick)]
        np.testing.assert_array_equal(*decided)


def test_the_map_shows_the_true_set_and_answers_a_tap(visit):
    page = visit("plane")
    places = [[0.9, 0.3], [0.3, 0.9], [0.6, 0.2], [0.1, 0.7]]
    assert is_blue(page, places) == [True, True, False, False]
    assert "choice: acceptable" in page.locator("#reading").inner_text()
    page.locator("#explorer canvas").click(position={"x": 20, "y": 250})
    assert "choice: not acceptable" in page.locator("#reading").inner_text()
    page.get_by_text("Go to today").click()
    assert page.get_by_role("slider", name="b", exact=True).input_value() == "1"


def test_axes_sliders_and_levels_change_the_map(visit):
    """The delay is 40 · demand / lanes + |green - 40|, plus 15 for the first plan."""
    page = visit("mixed")
    page.select_option("#across", "lanes")
    page.select_option("#up", "plan")
    cells = [[(lanes - 0.5) / 4, (plan + 0.5) / 3] for plan in (0, 2) for lanes in (1, 2, 4)]
    slide(page, "green", 40)
    assert is_blue(page, cells) == [False, False, False, False, True, False]
    page.select_option("#grade", index=2)
    assert is_blue(page, cells) == [False, True, False, True, True, False]
    slide(page, "green", 18)
    assert is_blue(page, cells) == [False, False, False, False, True, False]
    page.select_option("#across", "plan")
    assert page.locator("#explorer .title.up").inner_text() == "lanes"
    assert is_blue(page, [cell[::-1] for cell in cells[3:]]) == [False, True, False]


def test_each_of_eight_parameters_moves_the_border(visit):
    """A design is acceptable if its eight values are 45 or more in the mean."""
    page = visit("eight")
    settle(page)
    page.select_option("#across", index=0)
    page.select_option("#up", index=1)
    for n in range(2, 8):
        page.get_by_text("Go to today").click()
        slide(page, f"offset_of_signal_{n}", 90 * (n % 2))
        assert is_blue(page, [[0.4, 0.4], [0.6, 0.6]]) == [bool(n % 2)] * 2


def test_the_network_plays_and_names_stay_text(visit, hostile):
    page = visit("junction")
    assert page.locator(".subject strong").inner_text() == hostile
    assert page.locator("#assumptions li", has_text="script").inner_text() == hostile
    today, recommended = page.locator("#playback canvas").all()
    late = picture(today)
    assert late != picture(recommended)
    today.hover(position={"x": 30, "y": 16})
    assert f"Road {hostile[:60]}" in page.locator("#street").inner_text()

    page.locator("#time").fill("0")
    assert late != picture(today) == picture(recommended)
    page.get_by_role("button", name="Play").click()
    page.locator("#clock", has_not_text="0.0 min").wait_for()
    page.get_by_role("button", name="Pause").click()
    whole = picture(today)
    page.get_by_role("button", name="Zoom in").click()
    assert picture(today) != whole
    page.get_by_role("button", name="Zoom out").click()
    assert picture(today) == whole


def test_a_reader_without_scripts_gets_the_answer_and_a_picture(visit):
    page = visit("plane", java_script_enabled=False)
    assert page.locator("#set img").is_visible()
    assert not page.locator("#explorer").is_visible()
    assert "of the designs are acceptable" in page.locator("h1").inner_text()

"""Draw the README's picture and the manual's gallery. `--out docs/figures` renews them.

The picture of the report needs Playwright and Chromium.
"""

import shutil
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from common import arguments
from PIL import Image

import trafficnet as tn

FREEWAY = ["upstream", "between", "merge", "bottleneck", "downstream"]
SIDE_BY_SIDE = """
main { display: grid; grid-template-columns: 1fr 1fr; gap: 3rem; max-width: none; padding: 0 1rem }
main > div { grid-column: span 2 }
#set { margin: 0; border: 0 }
#set ~ section { display: none }
"""


def panels(rows: int, height: float) -> tuple:
    gaps = {"wspace": 0.06, "hspace": 0.08}
    return plt.subplots(rows, 2, figsize=(11, height), layout="constrained", gridspec_kw=gaps)


def readme(study: tn.Study) -> plt.Figure:
    urban = study.scenario
    figure, (left, right) = panels(1, 4.2)
    tn.plot.network(urban, tn.simulate(urban, runs=1, trace=True), left, tick=300)
    left.set_title("Random traffic on a small city grid", pad=36)
    left.set_axis_off()
    tn.plot.acceptance(study, right)
    right.set_title("The signal timings that keep it flowing", pad=36)
    return figure


def of_results(study: tn.Study, runs: int, workers: int | None) -> plt.Figure:
    figure, axes = panels(2, 7.5)
    flows = tn.simulate(study.scenario, {"green": [20, 60]}, runs=runs, workers=workers)["flow"]
    tn.plot.distribution(flows, axes[0, 0], level=60)
    tn.plot.screening(study, axes[0, 1])
    tn.plot.acceptance(study, axes[1, 0], points=True)
    tn.plot.learning_curve(study, axes[1, 1])
    return figure


def of_traffic(urban: tn.Scenario, freeway: tn.Scenario) -> plt.Figure:
    figure, axes = panels(2, 7.5)
    trace = tn.simulate(freeway, {"demand": 1.12}, runs=1, trace=tn.Trace(every=4))
    tn.plot.network(urban, ax=axes[0, 0])
    tn.plot.time_space(freeway, trace, FREEWAY, axes[0, 1])
    tn.plot.fundamental_diagram(urban, ax=axes[1, 0], place=(12, 13, 14))
    tn.plot.fundamental_diagram(freeway, trace, axes[1, 1])
    return figure


def photograph(report: Path, chromium: str, path: Path) -> None:
    """The report's first two sections, side by side."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.goto(report.as_uri())
        page.add_style_tag(content=SIDE_BY_SIDE)
        page.locator('#explorer[aria-busy="false"]').wait_for(timeout=120_000)
        picture = Image.open(BytesIO(page.locator("main").screenshot()))
    picture.convert("RGB").quantize(256).save(path, optimize=True)


if __name__ == "__main__":
    args = arguments(__doc__, "figures")
    budget = 1000 if args.quick else None
    study = tn.study(tn.load("urban"), budget=budget, workers=args.workers)
    figures = {
        "readme": readme(study),
        "results": of_results(study, 50 if args.quick else 2000, args.workers),
        "traffic": of_traffic(study.scenario, tn.load("freeway")),
    }
    for name, figure in figures.items():
        figure.savefig(path := args.out / f"{name}.png", dpi=120)
        print(path)
    if not args.quick and (chromium := shutil.which("chromium")):
        with TemporaryDirectory() as folder:
            photograph(study.report(Path(folder, "report.html")), chromium, args.out / "report.png")

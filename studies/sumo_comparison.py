"""Compare the cells with SUMO's microsimulation, on the plan in each file and on 20 others.

Six scenarios come from SUMO's own package. Name `.sumocfg` files to add more.
"""

import argparse
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sumo_runs import from_game, generated, microsimulate

import trafficnet as tn

SIGNALS = "--tls.guess --tls.guess.threshold 0 --tls.layout opposites"
BUILT = {
    "cross": lambda folder, end: from_game("cross", folder, end),
    "avenue": lambda folder, end: generated(
        folder,
        "--grid --grid.x-number 4 --grid.y-number 1 --grid.length 250 --grid.attach-length 200 "
        f"-L 2 --turn-lanes 1 --turn-lanes.length 50 {SIGNALS}",
        3600,
        end,
    ),
    "town": lambda folder, end: generated(
        folder,
        "--grid --grid.x-number 3 --grid.y-number 2 --grid.length 150 --grid.attach-length 250 "
        "--perturb-x 25 --perturb-y 25 -L 2 --random-lanenumber --tls.set A0,B0,B1,C1",
        2000,
        end,
    ),
    "spider": lambda folder, end: generated(
        folder,
        "--spider --spider.arm-number 4 --spider.circle-number 1 --spider.space-radius 160 "
        f"--spider.attach-length 200 {SIGNALS}",
        1800,
        end,
    ),
    "street": lambda folder, end: generated(
        folder,
        "--grid --grid.x-number 4 --grid.y-number 1 --grid.x-length 90 --grid.attach-length 150 "
        "-L 2 --tls.set A0,B0,D0 --tls.layout opposites --tls.cycle.time 75",
        2800,
        end,
    ),
    # Held out: no default and no rule was chosen with a look at this one.
    "block": lambda folder, end: generated(
        folder,
        "--grid --grid.number 2 --grid.x-length 220 --grid.y-length 160 --grid.attach-length 180 "
        f"--turn-lanes 1 --turn-lanes.length 45 --default.speed 11.11 {SIGNALS}",
        2000,
        end,
    ),
}
CYCLES, WEIGHTS = (0.45, 0.67, 1.1, 1.67), (0.45, 0.8, 1.4, 2.2)
RANDOM_PLANS = 4


def write_plan(signals, path: Path, cycle: float, weights, shifts) -> Path:
    """Scale each signal's cycle, weight its first main green, and shift it by part of a cycle."""
    root = ElementTree.Element("additional")
    for signal, weight, shift in zip(signals, weights, shifts, strict=True):
        durations = np.array([phase.duration for phase in signal.phases])
        main = np.array([not p.is_clearance and p.duration > 10 for p in signal.phases])
        shares = durations * main
        shares[main.argmax()] *= weight
        greens = (cycle * signal.cycle - durations[~main].sum()) * shares / max(shares.sum(), 1)
        durations = np.where(main, np.maximum(greens, 5), durations).round()
        logic = ElementTree.SubElement(root, "tlLogic", id=signal.id, programID="tried")
        logic.attrib |= {"type": "static", "offset": f"{shift * durations.sum():.0f}"}
        for phase, duration in zip(signal.phases, durations, strict=True):
            ElementTree.SubElement(logic, "phase", duration=f"{duration:.0f}", state=phase.state)
    ElementTree.ElementTree(root).write(path)
    return path


def plans(config: Path, folder: Path, quick: bool) -> dict[str, Path | None]:
    signals, random = tn.read_roads(config).signals, np.random.default_rng(1)
    ones, recipes = np.ones(len(signals)), {}
    for cycle, weight in product(CYCLES, WEIGHTS):
        recipes[f"cycle {cycle}, weight {weight}"] = cycle, weight * ones, 0 * ones
    for number in range(RANDOM_PLANS):
        weights, shifts = 2 ** random.uniform(-1, 1, len(ones)), random.random(len(ones))
        recipes[f"random {number}"] = random.uniform(0.6, 1.4), weights, shifts
    folder.mkdir(parents=True, exist_ok=True)
    chosen = list(recipes.items())[:: 7 if quick else 1]
    return {"file": None} | {
        name: write_plan(signals, folder / f"{number}.add.xml", *recipe)
        for number, (name, recipe) in enumerate(chosen)
    }


def compare(config: Path, args: argparse.Namespace) -> tuple[pd.DataFrame, dict]:
    """The travel times of both models under each plan, and a summary."""
    seeds, runs = (1, 8) if args.quick else (3, 32)
    rows, geh = [], None
    for name, plan in plans(config, args.out / config.stem / "plans", args.quick).items():
        count = seeds if plan or args.quick else 10
        micro = [microsimulate(config, plan, seed, args.cache) for seed in range(count)]
        scenario = tn.load(config, sumo_files=[plan] if plan else []).fix(demand_noise=0)
        trace = plan is None and tn.Trace(every=scenario.ticks)
        cells = tn.simulate(scenario, runs=runs, trace=trace, workers=1)
        times = [run["travel_time"] for run in micro]
        teleports = np.mean([run["teleports"] for run in micro])
        rows.append(
            (name, np.mean(times), np.ptp(times), teleports, cells["travel_time"].mean().item())
        )
        if plan is None:
            ours = tn.by_link(scenario, cells)["flow"].mean(["run", "time"]).to_pandas()
            theirs = pd.DataFrame([run["volumes"] for run in micro]).fillna(0).mean()
            theirs *= 3600 / (scenario.ticks * scenario.tick_seconds)
            ours, theirs = ours.align(theirs, fill_value=0)
            geh = np.sqrt(2 * (ours - theirs) ** 2 / (ours + theirs))[ours + theirs > 0]
    table = pd.DataFrame(rows, columns=["plan", "sumo", "sumo_range", "teleports", "cells"])
    own = table.iloc[0]
    return table, {
        "links": len(geh),
        "GEH < 5": (geh < 5).mean(),
        "SUMO (s)": own["sumo"],
        "cells (s)": own["cells"],
        "error": own["cells"] / own["sumo"] - 1,
        "rank correlation": table["sumo"].corr(table["cells"], method="spearman"),
        "worst in SUMO": table["sumo"].max(),
        "worst in cells": table["cells"].max(),
    }


def draw(tables: dict[str, pd.DataFrame], path: Path) -> None:
    columns = min(len(tables), 4)
    rows = -(-len(tables) // columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(3 * columns, 3 * rows), squeeze=False, layout="constrained"
    )
    for ax in axes.flat[len(tables) :]:
        ax.remove()
    for ax, (name, table) in zip(axes.flat, tables.items(), strict=False):
        limits = 0, 1.08 * table[["sumo", "cells"]].max(axis=None)
        ax.plot(limits, limits, color="0.7", linewidth=1)
        ax.scatter(table["sumo"][1:], table["cells"][1:], 14, label="other plans")
        ax.scatter(table["sumo"][0], table["cells"][0], 45, marker="*", label="plan in the file")
        ax.set(title=name, xlabel="SUMO (s)", ylabel="cells (s)", xlim=limits, ylim=limits)
    axes[0, 0].legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="*", type=Path, help="more scenarios")
    parser.add_argument("--built", nargs="*", choices=BUILT, help="only these of SUMO's own")
    parser.add_argument("--quick", action="store_true", help="one short scenario, four plans")
    parser.add_argument("--out", type=Path, default=Path("results/sumo-comparison"))
    parser.add_argument("--cache", type=Path, help="where SUMO's results are kept between calls")
    args = parser.parse_args()
    args.out = args.out.resolve()
    args.cache = args.cache or args.out / "cache"
    names = args.built if args.built is not None else ["cross"] if args.quick else BUILT
    configs = [path.resolve() for path in args.configs]
    configs += [BUILT[name](args.out / name, 600 if args.quick else 3600) for name in names]
    tables, summary = {}, {}
    for config in configs:
        tables[config.stem], summary[config.stem] = compare(config, args)
        tables[config.stem].to_csv(args.out / f"{config.stem}.csv", index=False)
    print(pd.DataFrame(summary).T.round(3).to_string())
    draw(tables, args.out / "sumo-comparison.png")


if __name__ == "__main__":
    main()

"""Retime a SUMO scenario's signals, and measure the plan in SUMO beside the file's and Webster's.

Name a `.sumocfg` file. Without one, the crossing from SUMO's own package is retimed.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sumo_runs import call, files, from_game, microsimulate

import trafficnet as tn

WEBSTER = {"Webster": [], "Webster, one cycle": ["--unified-cycle"]}


def webster_plans(config: Path, folder: Path) -> dict[str, Path]:
    """The plans of SUMO's tlsCycleAdaptation.py, which needs routes in place of trips."""
    roads = tn.read_roads(config)
    network, demand = (",".join(map(str, files(config, x))) for x in ("net-file", "route-files"))
    routes, end = folder / "routes.xml", roads.clock + roads.demand.duration
    call("duarouter", "-n", network, "-r", demand, "-e", end, "-o", routes)
    yellow = max(p.duration for signal in roads.signals for p in signal.phases if p.yellow)
    common = ["-n", network, "-r", routes, "-b", roads.clock, "--yellow-time", round(yellow)]
    plans = {name: folder / f"webster-{k}.add.xml" for k, name in enumerate(WEBSTER)}
    for name, options in WEBSTER.items():
        call("tlsCycleAdaptation.py", *common, *options, "-o", plans[name])
    return plans


def recommended_plan(config: Path, args: argparse.Namespace) -> Path | None:
    """What `trafficnet study` recommends, as a file for SUMO. None keeps the file's own plan."""
    scenario = tn.load(config)
    budget = 400 if args.quick else None
    study = tn.study(scenario, budget=budget, out=args.out / "study", workers=args.workers)
    print(study, end="\n\n")
    if (design := study.acceptance.recommended) is None:
        print("No design is surely as good as the plan in the file, so that plan stays.")
        return None
    tn.export(scenario, design, path := args.out / "recommended.add.xml", overwrite=True)
    return path


def in_cells(config: Path, plan: Path | None, runs: int) -> float:
    scenario = tn.load(config, sumo_files=[plan] if plan else []).fix(demand_noise=0)
    return tn.simulate(scenario, runs=runs, workers=1)["travel_time"].mean().item()


def draw(times: pd.DataFrame, path: Path) -> None:
    figure, ax = plt.subplots(figsize=(6.5, 2.4), layout="constrained")
    for name, own in times.items():
        ax.scatter(own, [name] * len(own), 18, color="C0", alpha=0.5)
        ax.scatter(own.mean(), name, 220, color="black", marker="|")
    ax.set(
        xlabel="travel time in SUMO (s), by seed and in the mean",
        xlim=(0, 1.05 * times.max(axis=None)),
    )
    ax.set_ylim(len(times.columns) - 0.5, -0.5)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", type=Path)
    parser.add_argument("--quick", action="store_true", help="a small budget and two seeds")
    parser.add_argument("--out", type=Path, default=Path("results/retiming"))
    parser.add_argument("--cache", type=Path, help="where SUMO's results are kept between calls")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    args.out = args.out.resolve()
    args.out.mkdir(parents=True, exist_ok=True)
    config = args.config or from_game("cross", args.out / "cross", 600 if args.quick else 3600)
    config, cache = config.resolve(), args.cache or args.out / "cache"

    plans = {"original": None, **webster_plans(config, args.out)}
    plans["recommended"] = recommended_plan(config, args)
    seeds = range(2 if args.quick else 10)
    times = pd.DataFrame(
        {
            name: [microsimulate(config, plan, seed, cache)["travel_time"] for seed in seeds]
            for name, plan in plans.items()
        }
    )
    summary = {
        "SUMO (s)": times.mean(),
        "standard error": times.sem(),
        "seeds slower than recommended": times.gt(times["recommended"], axis=0).sum(),
        "cells (s)": {name: in_cells(config, plan, 64) for name, plan in plans.items()},
    }
    print(pd.DataFrame(summary).round(1).to_string())
    times.to_csv(args.out / "retiming.csv", index_label="seed")
    draw(times, args.out / "retiming.png")


if __name__ == "__main__":
    main()

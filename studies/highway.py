"""The highway case study of Feinstein, Kleiber and Weber: when does the shoulder help?"""

import matplotlib.pyplot as plt
import pandas as pd
from common import SHADES, arguments, draw_levels, mean_and_error
from matplotlib.patches import Patch

import trafficnet as tn

args = arguments(__doc__, "highway")
highway = tn.load("highway")
RUNS, BUDGET = (32, 600) if args.quick else (2048, 345_000)

# The paper's range of demand for each measure. It names no levels: these cut the surfaces.
MEASURES = {"throughput": (61, [0.8, 0.6, 0.4]), "speed": (31, [1.5, 1.0, 0.5])}

figure, axes = plt.subplots(2, 3, figsize=(11, 6.6), layout="constrained")
for row, (measure, (most, levels)) in zip(axes, MEASURES.items(), strict=True):
    demand = {name: highway.parameters[name] for name in ("xi_1", "xi_2")}
    demand = {name: each.model_copy(update={"range": (1, most)}) for name, each in demand.items()}
    scenario = highway.replace(parameters=highway.parameters | demand)
    # The paper's target noises are shares of 0.1, and the learner's are of the levels' span.
    noises = [share * 0.1 / (levels[0] - levels[-1]) for share in tn.Published().target_noises]
    strategy = tn.Published(initial_points=100, target_noises=noises)
    means = []
    for ax, shoulder, state in zip(row, (0, 1), ("closed", "open"), strict=False):
        accepted = tn.learn(
            scenario.fix(shoulder=shoulder),
            measure,
            level=levels,
            vary=list(demand),
            strategy=strategy,
            budget=BUDGET,
            workers=args.workers,
        )
        draw_levels(ax, accepted, f"{measure}, shoulder {state}")
        means.append(accepted.dataset["mean"])
        pairs = zip(accepted.dataset.share.values, accepted.dataset.error_bound.values, strict=True)
        shares = ", ".join(f"{share:.0%} ({error:.0%})" for share, error in pairs)
        print(f"{measure}, {state}: at {levels}, shares (error bounds) {shares}")
    labels = [f"≥ {level:g}" for level in levels]
    patches = [Patch(color=c, label=text) for c, text in zip(SHADES[::-1], labels, strict=False)]
    row[0].legend(handles=patches, loc="upper right")
    gain = (means[1] - means[0]).rename(f"{measure}, open − closed")
    gain.plot(ax=row[2], x="xi_1", y="xi_2", cmap="PuOr", center=0)
    row[2].set(xlabel=row[0].get_xlabel(), ylabel=row[0].get_ylabel(), title="")
figure.savefig(args.out / "highway.png", dpi=80)

designs = pd.DataFrame({"xi_1": [3, 10, 10, 30, 10, 30], "xi_2": [10, 20, 25, 45, 10, 20]})
print("Means at (xi_1, xi_2) =", *designs.itertuples(index=False, name=None))
for shoulder, state in enumerate(("closed", "open")):
    runs = tn.simulate(highway, designs.assign(shoulder=shoulder), runs=RUNS, workers=args.workers)
    for measure in MEASURES:
        print(f"  {state}, {measure}:", " | ".join(map(mean_and_error, runs[measure])))

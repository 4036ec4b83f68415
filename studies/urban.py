"""The urban case study of Feinstein, Kleiber and Weber, with their learner and their settings."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import SHADES, arguments, draw_levels, mean_and_error
from matplotlib.patches import Patch

import trafficnet as tn

args = arguments(__doc__, "urban")
urban = tn.load("urban").replace(ticks=150) if args.quick else tn.load("urban")
RUNS, BUDGET = (32, 400) if args.quick else (8192, 370_000)

LEVELS = [tn.BetaBenchmark(mean=m, sigma=s) for m, s in ((60, 0.1), (55, 0.15), (50, 0.2))]
UTILITIES = {
    "expectation": tn.Expectation(level=LEVELS),
    "expectile, α = 0.1": tn.ExpectileUtility(center=60, alpha=0.1, level=LEVELS),
    "expectile, α = 0.2": tn.ExpectileUtility(center=60, alpha=0.2, level=LEVELS),
    "square root": tn.SquareRootUtility(level=LEVELS),
    "polynomial, α = 3": tn.PolynomialUtility(center=120, power=3, level=LEVELS),
    "polynomial, α = 2": tn.PolynomialUtility(center=120, power=2, level=LEVELS),
    "polynomial, α = 3/2": tn.PolynomialUtility(center=120, power=1.5, level=LEVELS),
}
if args.quick:
    UTILITIES = dict(list(UTILITIES.items())[::4])


def learn(scenario, vary, utility="expectation", kernel="matern"):
    strategy = tn.Published(kernel=kernel)
    return tn.learn(
        scenario,
        UTILITIES[utility],
        vary=vary,
        strategy=strategy,
        budget=BUDGET,
        workers=args.workers,
    )


def flow(scenario, designs):
    return tn.simulate(scenario, designs, runs=RUNS, workers=args.workers).flow


def draw(name, results):
    """Map each result, and print the shares of the designs that reach the levels A, B and C."""
    columns = min(len(results), 4)
    rows = -(-len(results) // columns)
    size = (3.1 * columns, 2.9 * rows + 0.4)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat[len(results) :]:
        ax.remove()
    print(f"\n{name}: shares at levels A, B, C (error bound of each), runs")
    for ax, (title, accepted) in zip(axes.flat, results.items(), strict=False):
        draw_levels(ax, accepted, title)
        pairs = zip(accepted.dataset.share.values, accepted.dataset.error_bound.values, strict=True)
        shares = ", ".join(f"{share:.0%} ({error:.0%})" for share, error in pairs)
        print(f"  {title}: {shares}, {accepted.dataset.attrs['runs']:,}", flush=True)
    labels = ["below C", "reaches C", "reaches B", "reaches A"]
    patches = [Patch(color=shade, label=label) for shade, label in zip(SHADES, labels, strict=True)]
    figure.legend(handles=patches, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(args.out / f"urban-{name}.png", dpi=80)


# The table of rules
designs = pd.DataFrame({"green": [20, 20, 30, 30], "shift": [75, 10, 30, 20]})
rules = ["demand_proportional", "equal_share", "capacity_proportional", "priority", "cooperative"]
flows = {rule: flow(urban.replace(rule=rule), designs) for rule in rules}
flows["cooperative - demand_proportional"] = flows["cooperative"] - flows["demand_proportional"]
print("Mean flow at (green, shift) =", *designs.itertuples(index=False, name=None))
for rule, values in flows.items():
    print(f"  {rule}:", " | ".join(map(mean_and_error, values)))

# Acceptable signals
plane = ["green", "shift"]
signals = {utility: learn(urban, plane, utility) for utility in UTILITIES}
signals["expectation, equal_share"] = learn(urban.replace(rule="equal_share"), plane)
draw("signals", signals)
greens = [2, 5, 10, 20, 30, 50, 70, 100]
print("Mean flow at shift 0, green =", greens)
print(" ", " | ".join(map(mean_and_error, flow(urban, {"green": greens, "shift": 0}))))
print("Mean flow at green 50, shift = 0, 25, 50, 75, 100")
print(" ", " | ".join(map(mean_and_error, flow(urban, {"green": 50, "shift": range(0, 101, 25)}))))

# The two kernels, against plain simulation on a grid
kernels = {"Matérn 3/2": signals["expectation"]}
kernels["squared exponential"] = learn(urban, plane, kernel="squared_exponential")
draw("kernels", kernels)
grid = {"green": np.arange(2, 100, 7), "shift": np.arange(2, 100, 7)}
truth = tn.simulate(urban, grid, runs=RUNS // 8, seed=1, workers=args.workers).flow.mean("run")
for name, accepted in kernels.items():
    mean = accepted.dataset["mean"]
    error = float(np.sqrt(((mean.sel(grid) - truth) ** 2).mean()))
    print(
        f"  {name}: from {mean.min():.1f} to {mean.max():.1f}, root mean square error {error:.2f}"
    )
print(f"  the grid: from {truth.min():.1f} to {truth.max():.1f}")

# Dependence against noise, and the two noises against each other
short = urban.fix(green=10, shift=0)
parameters = {name: short.parameters[name] for name in ("r", "green", "shift")}
tied = short.replace(
    parameters=parameters | {"sigma": short.parameters["sigma_1"]},
    sources=[source.replace(sigma="sigma") for source in short.sources],
)
draw("dependence", {utility: learn(tied, ["r", "sigma"], utility) for utility in UTILITIES})
noises = ["sigma_1", "sigma_2"]
draw("noise", {utility: learn(short.fix(r=0), noises, utility) for utility in UTILITIES})
print("Mean flow at sigma = 0, 0.005, 0.01, 0.025")
for values in flow(tied, {"r": [-50, 0, 50], "sigma": [0, 0.005, 0.01, 0.025]}):
    print(f"  r = {values.r.item()}:", " | ".join(map(mean_and_error, values)))

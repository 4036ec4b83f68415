"""Which settings of a ramp meter keep the travel time acceptable on 95% of days?"""

import matplotlib.pyplot as plt
import pandas as pd
from common import arguments, mean_and_error

import trafficnet as tn

args = arguments(__doc__, "freeway")
freeway, workers = tn.load("freeway"), args.workers

budget = 6000 if args.quick else 100_000
study = tn.study(freeway, budget=budget, workers=workers, out=args.out, overwrite=True)
print(study)
study.acceptance.plot()
plt.savefig(args.out / "freeway.png", dpi=80, bbox_inches="tight")

best = study.acceptance.recommended or study.acceptance.summary()["best"]["design"]
off = {name: freeway.parameters[name].default for name in best}
days = tn.simulate(freeway, pd.DataFrame([off, best]), runs=budget // 25, seed=1, workers=workers)
print("\nOn fresh days: without the meter | with the best setting")
print("  95% quantile of travel_time:", *days.travel_time.quantile(0.95, "run").values.round())
for name, values in days.items():
    print(f"  {name} ({values.units}):", " | ".join(map(mean_and_error, values)))

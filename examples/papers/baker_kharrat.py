"""Figures 1 to 5 of Baker and Kharrat, "Event count distributions from renewal processes".

They show the error of direct convolution for Weibull gaps at t = 1, and the order at which it falls.
Nothing here is random, so the quick form is the full one.
"""

import numpy as np
import pandas as pd
from _study import options, show
from matplotlib import pyplot

import renewal as rn

chosen = options(__doc__)
K, STEPS = np.arange(1, 15), 200
STAGES = {"none": "no correction", "richardson1": "one correction", "richardson": "two corrections"}
FIGURES = {1: (1.1, "error"), 2: (1.2, "order"), 3: (0.6, "error"), 4: (0.6, "order"), 5: (0.3, "error")}

figure, medians = pyplot.figure(figsize=(13, 7), layout="constrained"), {}
for number, (shape, kind) in FIGURES.items():
    process, ax = rn.Process(rn.distribution("weibull", shape=shape)), figure.add_subplot(2, 3, number)
    exact, row = process.counts(1, rtol=1e-12).pmf(K), medians.setdefault((number, shape, kind), {})
    for extrapolation, label in STAGES.items():
        counts = process.counts(1, "direct", steps=STEPS, extrapolation=extrapolation, rtol=0.9)
        values = counts.order_of_error(K) if kind == "order" else np.abs(counts.pmf(K) / exact - 1)
        row[label] = f"{np.median(values):.3g}"
        ax.plot(K, values, "o-", markersize=3, label=label)
    ax.set(title=f"Figure {number}: shape {shape}", xlabel="count")
    ax.set(
        **(
            {"ylabel": "order of the error", "ylim": (1, 5)}
            if kind == "order"
            else {"ylabel": "relative error", "yscale": "log"}
        )
    )
figure.legend(*ax.get_legend_handles_labels(), loc="lower right", bbox_to_anchor=(0.92, 0.2))
figure.savefig(chosen.out / "baker_kharrat.png", dpi=100)
table = pd.DataFrame(medians).T.rename_axis(["figure", "shape", "of"])
show(f"Medians over the counts 1 to 14, from {STEPS} steps", table, chosen.out / "baker_kharrat.csv")

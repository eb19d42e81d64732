"""Figures 2 to 8 of Zhao and Nagaraja, "Fisher information in window censored renewal process data".

Lines are exact. Dots are the paper's simulation estimate, at its five windows. Replications are windows.
"""

import numpy as np
import pandas as pd
from _study import options, show
from matplotlib import pyplot

import renewal as rn

chosen = options(__doc__, quick=1000, full=100_000)
GAMMA, WEIBULL = [0.5, 0.8, 1, 2, 5], [0.5, 0.8, 1, 1.2, 1.5]
FIGURES = {
    2: ("gamma", 0.5),
    3: ("gamma", 1),
    4: ("gamma", 5),
    5: ("gamma", 0.5),
    6: ("gamma", 1),
    7: ("gamma", 5),
    8: ("weibull", 1),
}


def measures(gap, information):
    matrix = information.to_numpy()
    if gap.family.name == "weibull":  # The paper's second parameter is scale**shape; at scale 1 that only rescales.
        matrix = matrix / np.outer([1, gap.params["shape"]], [1, gap.params["shape"]])
    return np.array([matrix[0, 0], matrix[1, 1], np.linalg.det(matrix)])


figure, grid = pyplot.subplots(len(FIGURES), 3, figsize=(12, 19), layout="constrained")
rows = []
for axes, (number, (family, scale)) in zip(grid, FIGURES.items(), strict=True):
    for colour, shape in enumerate(GAMMA if family == "gamma" else WEIBULL):
        gap = rn.distribution(family, shape=shape, scale=scale)
        dots = np.array([gap.mean() / 2, *(gap.mean() + gap.std() * np.arange(4))])
        line, limit = (
            np.linspace(dots[0], dots[-1], 30),
            measures(gap, rn.fisher_information(gap, np.inf, per_unit_time=True)),
        )
        exact = rn.information_curves(gap, line)[["shape", "scale", "D"]].to_numpy()
        options_ = {"replications": chosen.run["replications"], "rng": number * 10 + colour, "per_unit_time": True}
        simulated = (
            np.array([measures(gap, rn.fisher_information(gap, w, "simulation", **options_)) for w in dots]) / limit
        )
        at_dots = rn.information_curves(gap, dots)[["shape", "scale", "D"]].to_numpy()
        rows.append((number, shape, *at_dots[2], np.abs(simulated / at_dots - 1).max()))
        for column, ax in enumerate(axes):
            for windows, values, style in ((line, exact, "-"), (dots, simulated, ".")):
                factor = limit[column] * windows ** (1 + (column == 2)) if number < 5 else 1
                ax.plot(
                    windows,
                    values[:, column] * factor,
                    style,
                    color=f"C{colour}",
                    label=f"{shape}" if style == "-" else None,
                )
    for ax, name in zip(axes, ["shape", "scale", "determinant"], strict=True):
        ax.set(
            title=f"Figure {number}: {family}, scale {scale}",
            xlabel="window",
            ylabel=name + ", standardised" * (number > 4),
        )
        if number > 4:
            ax.axhspan(0.9, 1.1, color="0.93", zorder=0)
    axes[0].legend(title="shape", fontsize=8)
figure.savefig(chosen.out / "zhao_nagaraja.png", dpi=70)
table = pd.DataFrame(rows, columns=["figure", "shape", "of shape", "of scale", "determinant", "worst miss of the dots"])
show(
    "Standardised information at the window μ + σ",
    table.query("figure in (5, 8)").set_index(["figure", "shape"]),
    chosen.out / "zhao_nagaraja.csv",
)

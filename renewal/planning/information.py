"""The Fisher information in one window on an equilibrium process, and how it varies with the window."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import plotting, validation
from renewal.arrays import Floats, Seed
from renewal.data.events.histories import records_of
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, parts_of
from renewal.distributions.equilibrium import Equilibrium
from renewal.errors import InputError, warn_if_ignored
from renewal.estimators.specification import Specification
from renewal.estimators.windows.likelihood import WindowModel
from renewal.inference.layout import Layout
from renewal.planning.estimable import estimable, estimated, on_link_scales
from renewal.planning.exact_information import per_time
from renewal.plotting import Axes
from renewal.process.process import Process

_REPLICATIONS = 10_000


def with_finite_mean(gap: DistributionLike) -> Distribution:
    """Resolve a distribution, and refuse one that has no equilibrium."""
    resolved = as_distribution(gap)
    Equilibrium(parts_of(resolved).law)
    return resolved


def _simulated(gap: Distribution, window: float, replications: int, rng: Seed) -> tuple[Floats, Floats]:
    """Average the squared scores of simulated windows: the paper's (9) and (10)."""
    units = validation.size(replications, "replications", 2)
    histories = Process(gap, "equilibrium").simulate(units, end=window, rng=rng)
    spec = Specification(estimable(gap).family, "equilibrium")
    model = WindowModel(spec, records_of(histories), Layout(spec.predictors_of_histories({})))
    linked, slopes = on_link_scales(gap)
    scores = model.scores(linked) / slopes
    products = scores[:, :, None] * scores[:, None, :]
    return products.mean(axis=0), products.std(axis=0, ddof=1) / np.sqrt(len(scores))


def fisher_information(
    gap: DistributionLike,
    window: float,
    method: str = "exact",
    *,
    per_unit_time: bool = False,
    replications: int = _REPLICATIONS,
    rng: Seed = 0,
    se: bool = False,
) -> pd.DataFrame | tuple[pd.DataFrame, ...]:
    """Return the Fisher information in one window on an equilibrium process.

    Parameters
    ----------
    gap : distribution
    window : float
        Its length.
    method : {"exact", "simulation"}
        By quadrature, or by the paper's average over `replications` simulated windows.
    per_unit_time : bool
        Divide by the window. Then ``window=np.inf`` gives the long-window limit of the paper's Theorem 4:
        the information in one complete gap over the mean gap.
    replications, rng
        For the simulation.
    se : bool
        Also return the simulation's standard errors, as a second table.

    Returns
    -------
    DataFrame
        In the shapes, then ``scale``. A SciPy law's ``loc`` is held at its share of the scale, and a shape on the
        end of its range is held there.

    Examples
    --------
    >>> import renewal as rn
    >>> rn.fisher_information(rn.distribution("exponential", scale=2), window=3).round(9)
           scale
    scale  0.375
    """
    gap = as_distribution(gap)
    validation.choice(method, "method", ("exact", "simulation"))
    if np.ndim(window) == 0 and window == np.inf:
        if not per_unit_time or method != "exact":
            raise InputError("An endless window holds endless information; for the limit pass per_unit_time=True.")
    else:
        window = validation.scalar(window, "window", 0)
    if method == "exact":
        if replications != _REPLICATIONS:
            warn_if_ignored("replications", "the simulated information")
        matrix = per_time(gap, np.array([window]))[0] * (1 if per_unit_time else window)
        matrices = [matrix, np.zeros_like(matrix)]
    else:
        matrices = [matrix / (window if per_unit_time else 1) for matrix in _simulated(gap, window, replications, rng)]
    tables = tuple(pd.DataFrame(matrix, estimated(gap), estimated(gap)) for matrix in matrices)
    return tables if se else tables[0]


def criterion_names(names: Iterable[str]) -> list[str]:
    """Name the parameters' criteria, apart from the two that sum up all of them."""
    return [f"{name} (parameter)" if name in ("D", "trace") else name for name in names]


def criteria(information: Floats, names: Iterable[str]) -> dict[str, Floats]:
    """Return each way of summing up a stack of information matrices."""
    diagonal = np.einsum("wii->iw", information)
    by_parameter = dict(zip(criterion_names(names), diagonal, strict=True))
    return {**by_parameter, "trace": diagonal.sum(axis=0), "D": np.linalg.det(information)}


def information_curves(gap: DistributionLike, windows: ArrayLike | None = None) -> pd.DataFrame:
    """Return the information per unit time, as a share of its long-window limit: the paper's Figures 5 to 8.

    Parameters
    ----------
    gap : distribution
    windows : array, optional
        By default 100 lengths, from a tenth of the mean gap to twenty times it.

    Returns
    -------
    DataFrame
        A row for each window; a column for each parameter, ``trace``, and ``D`` for the determinant.
        A parameter with one of those two names has the column ``D (parameter)`` or ``trace (parameter)``.
    """
    gap = with_finite_mean(gap)
    if windows is None:
        lengths = gap.mean() * np.geomspace(0.1, 20, 100)
    else:
        lengths = np.ravel(validation.non_negative(windows, "windows"))
    validation.refuse(lengths == 0, lengths, "windows", "must be positive")
    curves = criteria(per_time(gap, np.append(lengths, np.inf)), estimated(gap))
    shares = {name: curve[:-1] / curve[-1] for name, curve in curves.items()}
    return pd.DataFrame(shares, pd.Index(lengths, name="window"))


def plot_information_curves(gap: DistributionLike, windows: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw `information_curves`, with the paper's band of 10% around the limit, and return the axes."""
    curves, ax = information_curves(gap, windows).drop(columns="trace"), plotting.axes(ax)
    panel = plotting.plain(ax)
    panel.axhspan(0.9, 1.1, color="0.92")
    panel.axhline(1, color="0.6", linewidth=0.8)
    for name, curve in curves.items():
        panel.plot(curve, label="determinant" if name == "D" else name)
    title = repr(as_distribution(gap))
    panel.set(xlabel="window", ylabel="information per unit time / its limit", xscale="log", title=title)
    panel.legend(frameon=False)
    return ax

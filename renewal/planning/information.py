"""The Fisher information in one window on an equilibrium process.

Zhao and Nagaraja simulate it, but it is exact in one-dimensional integrals. With h the hazard, g = S/μ the
density of the first wait and G its distribution function,

    I = (1 − G(w)) ∇log(1 − G(w))⊗² + ∫₀ʷ g ∇log g⊗² dy + ∫₀ʷ (w − x) f/μ ∇log h⊗² dx.

The first two terms are the first wait, censored at w. The last is the events after it: gaps of age x are
at risk, and end, at the rate (w − x) f(x)/μ.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import plotting, validation
from renewal.arrays import Floats, Seed
from renewal.data.events.histories import records_of
from renewal.distributions.custom.derived import Recipe
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, parts_of, shapes_of
from renewal.distributions.family import Family, definition_of
from renewal.distributions.law import Law
from renewal.distributions.transforms import Equilibrium
from renewal.errors import InputError, warn_if_ignored
from renewal.estimators.specification import SCALE, Specification
from renewal.estimators.windows.likelihood import WindowModel
from renewal.inference.layout import Layout
from renewal.numerics.logspace import exp
from renewal.numerics.rules import gauss
from renewal.plotting import Axes
from renewal.process.process import Process

_NODES, _WEIGHTS = gauss(10)
_LEVELS = np.concatenate(
    [np.arange(-40, -8, 2.0), np.arange(-8, 0, 0.75), np.arange(0, 4.1, 0.3), [4.5, 5, 5.5, 6, 6.5]]
)
_STEP = 1e-3
_REPLICATIONS = 10_000


def with_finite_mean(gap: DistributionLike) -> Distribution:
    """Resolve a distribution, and refuse one that has no equilibrium."""
    resolved = as_distribution(gap)
    Equilibrium(parts_of(resolved).law)
    return resolved


def _can_move(gap: Distribution, index: int) -> bool:
    """Tell whether a shape may move both ways, within its range and with no gap turning negative."""
    (parameters, law), values = definition_of(gap.family), shapes_of(gap)
    parameter = parameters[index]
    if not parameter.lower < values[index] < parameter.upper:
        return False
    nearby = parameter.unlink(parameter.link(values[index]) + np.array([-1, 1]) * 2 * _STEP).tolist()
    return not isinstance(law, Recipe) or all(
        law.shortest_gap(*values[:index], value, *values[index + 1 :]) >= 0 for value in nearby
    )


def estimable(gap: Distribution) -> Distribution:
    """Return the same law with only the parameters that a fit estimates.

    A fit holds ``loc`` at its share of the scale, and cannot reach a shape on the end of its range.
    """
    (parameters, law), values = definition_of(gap.family), np.array(shapes_of(gap))
    free = [index for index in range(values.size) if _can_move(gap, index)]
    if len(free) + 1 == len(gap.params):
        return gap

    def held(*shapes: float) -> Law:
        moved = values.copy()
        moved[free] = shapes
        return law(*moved.tolist())

    family = Family(gap.family.name, tuple(parameters[i] for i in free), held)
    return Distribution(family, tuple(values[free].tolist()), parts_of(gap).log_scale)


def estimated(gap: Distribution) -> list[str]:
    """Return the names of the parameters that the information is about."""
    return list(estimable(gap).params)


def _logs(law: Law, x: Floats) -> Floats:
    """Return log g and log h, up to terms free of the parameters but for the scale's own."""
    log_sf = law.log_sf(x)
    return np.array([log_sf - law.log_moment(1), law.log_density(x) - log_sf])


def _linked(gap: Distribution) -> tuple[Floats, Floats]:
    """Return the estimable shapes and the log rate on their link scales, and the slopes back to natural values."""
    gap = estimable(gap)
    parameters = [*definition_of(gap.family).parameters, SCALE]
    linked = np.array([p.link(value) for p, value in zip(parameters, gap.params.values(), strict=True)])
    return linked, np.array([p.slope(value) for p, value in zip(parameters, linked, strict=True)])


def per_time(gap: Distribution, windows: Floats) -> Floats:
    """Return the information divided by the window, of shape (windows, parameters, parameters); inf gives the limit."""
    law, log_scale = parts_of(gap)
    log_mean = Equilibrium(law).log_mean
    quantiles, ends = law.invert(_LEVELS), np.log(windows) - log_scale
    top = min(quantiles[-1], ends.max())
    edges = np.concatenate([quantiles, ends, law.breaks, np.arange(top, min(ends.min(), log_mean, top) - 32, -2.0)])
    edges = np.unique(np.clip(edges, min(quantiles[0], min(ends.min(), log_mean) - 32), top))
    x = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    weight = np.diff(edges)[:, None] * _WEIGHTS
    wait, event = weight * exp(x + law.log_sf(x) - log_mean), weight * exp(law.log_density(x))

    (linked, slopes), model = _linked(gap), Specification(estimable(gap).family, "ordinary")
    narrow = min(1.0, float(np.diff(quantiles[np.searchsorted(_LEVELS, [0, 0.8])])[0]))
    scores = np.empty((2, linked.size, 2, *x.shape))  # by a five-point and a three-point rule
    with np.errstate(invalid="ignore", over="ignore"):
        for index, move in enumerate(_STEP * np.diag([1] * (linked.size - 1) + [narrow])):
            near, far = (
                _logs(model.law(linked[:-1] + k * move[:-1]) if index < linked.size - 1 else law, x + k * move[-1])
                - _logs(model.law(linked[:-1] - k * move[:-1]) if index < linked.size - 1 else law, x - k * move[-1])
                for k in (1, 2)
            )
            scores[:, index] = (8 * near - far) / (12 * move[index]), near / (2 * move[index])
    scores[:, -1, 0] += 1  # The mean falls as the rate rises.
    lost = ~np.isfinite(scores).all(axis=(0, 1, 2))
    # Within a dead time there is no hazard to differentiate, but the first wait still tells of the mean.
    scores[:, :, 0, ~np.isfinite(scores[:, :, 0]).all(axis=(0, 1)) | (event + wait == 0)] = 0
    scores[:, :, 1, lost | (event + wait == 0)] = 0

    def up_to(values: Floats) -> Floats:
        """Sum the panels that lie below each window."""
        return np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)[np.searchsorted(edges, np.minimum(ends, top))]

    def information(scores: Floats) -> Floats:
        of_wait, of_event = scores[:, 0], scores[:, 1]
        squares = [
            up_to(np.einsum("pn,ipn,jpn->pij", w, s, s))
            for w, s in ((wait, of_wait), (event, of_event), (event * exp(np.minimum(x, 700)), of_event))
        ]
        empty, shift = 1 - up_to(wait.sum(axis=1)), up_to(np.einsum("pn,ipn->pi", wait, of_wait))
        censored = shift[:, :, None] * shift[:, None, :] / np.where(empty > 1e-11, empty, np.inf)[:, None, None]
        return (
            squares[1] / exp(log_mean)
            + (censored + squares[0] - squares[2] / exp(log_mean)) * exp(-ends)[:, None, None]
        )

    fine, coarse = information(scores[0]), information(scores[1])
    diagonal = np.einsum("wii->wi", fine)
    if event[lost].sum() > 1e-7 or np.any(np.abs(np.einsum("wii->wi", coarse) - diagonal) > 2e-3 * diagonal + 1e-12):
        raise InputError(
            f"{gap!r} has no Fisher information: its density jumps, or starts abruptly, at a time "
            "that moves with the parameters."
        )
    return fine / np.outer(slopes, slopes) / gap.params["scale"]


def _simulated(gap: Distribution, window: float, replications: int, rng: Seed) -> tuple[Floats, Floats]:
    """Average the squared scores of simulated windows: the paper's (9) and (10)."""
    histories = Process(gap, "equilibrium").simulate(
        validation.size(replications, "replications", 2), end=window, rng=rng
    )
    spec, (linked, slopes) = Specification(estimable(gap).family, "equilibrium"), _linked(gap)
    scores = WindowModel(spec, records_of(histories), Layout(spec.predictors_of_histories({}))).scores(linked) / slopes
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
    lengths = (
        gap.mean() * np.geomspace(0.1, 20, 100)
        if windows is None
        else np.ravel(validation.non_negative(windows, "windows"))
    )
    validation.refuse(lengths == 0, lengths, "windows", "must be positive")
    curves = criteria(per_time(gap, np.append(lengths, np.inf)), estimated(gap))
    return pd.DataFrame(
        {name: curve[:-1] / curve[-1] for name, curve in curves.items()}, pd.Index(lengths, name="window")
    )


def plot_information_curves(gap: DistributionLike, windows: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw `information_curves`, with the paper's band of 10% around the limit, and return the axes."""
    curves, ax = information_curves(gap, windows).drop(columns="trace"), plotting.axes(ax)
    panel = plotting.plain(ax)
    panel.axhspan(0.9, 1.1, color="0.92")
    panel.axhline(1, color="0.6", linewidth=0.8)
    for name, curve in curves.items():
        panel.plot(curve, label="determinant" if name == "D" else name)
    panel.set(
        xlabel="window", ylabel="information per unit time / its limit", xscale="log", title=repr(as_distribution(gap))
    )
    panel.legend(frameon=False)
    return ax

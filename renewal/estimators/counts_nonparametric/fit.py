"""The gap distribution from counts alone."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, as_floats
from renewal.data.count_sample import Sample, read
from renewal.data.time_axis import in_unit, label_of
from renewal.distributions.custom.scipy_objects import is_scipy_object
from renewal.distributions.discrete import DiscreteDistribution, whole_steps
from renewal.distributions.distribution import DistributionLike
from renewal.distributions.masses import discrete
from renewal.errors import InputError, warn_if_ignored
from renewal.estimators.counts_nonparametric.algorithm import Algorithm
from renewal.estimators.counts_nonparametric.result import NonparametricCountFit
from renewal.kernels.gap_em import TINY

_MAX_SUPPORT = 5_000_000
_Start: TypeAlias = ArrayLike | DistributionLike | DiscreteDistribution


def fit_counts_nonparametric(
    counts: ArrayLike,
    time: ArrayLike,
    first: str = "equilibrium",
    *,
    weights: ArrayLike | None = None,
    iterations: int | str | None = None,
    penalty: float = 0.0,
    likelihood: str = "complete",
    mean: str = "exact",
    step: float | None = None,
    start: _Start | None = None,
    support: float | None = None,
    snapshots: Iterable[int] = (),
    time_unit: str | None = None,
) -> NonparametricCountFit:
    """Estimate the gap distribution from the numbers of events in windows, with no parametric form.

    Parameters
    ----------
    counts : array
        One for each window.
    time : float or array
        The windows' lengths. Series among `counts`, `time` and `weights` are matched by label.
    first : {"equilibrium", "ordinary"}
        Whether windows start at a random moment or at an event.
    weights : array, optional
        The frequency of each row.
    iterations : int or "maximum", optional
        Exactly that many EM iterations, or an accelerated run to the maximum. The estimate grows rougher
        with each. By default the number is cross-validated, or with a `penalty` the run is to the maximum.
    penalty : float
        The paper's ρ, on the squared second differences of the masses.
    likelihood : {"complete", "partial"}
        In equilibrium, whether to use the gap in which the window starts. The partial estimator is biased.
    mean : {"exact", "previous", "counts"}
        The mean in the equilibrium M-step: solved for, that of the last iteration, or total time over
        events. With a penalty, "exact" is "previous".
    step : float, optional
        Gaps are whole numbers of steps, by default of length 1. Windows are rounded to it.
    start : array or distribution, optional
        The starting masses of 1, 2, 3, ... steps. By default geometric.
    support : float, optional
        The longest gap allowed. By default the geometric start's quantile at 1 − 1e-5.
    snapshots : list of int
        Keep the distribution after these numbers of iterations.
    time_unit : str, optional
        What durations are measured in, such as "days". Given it, `time`, `step` and `support` may be durations. Beside
        plain numbers it only labels the plots, and by default is read off the name of a Series of times.

    Returns
    -------
    NonparametricCountFit

    References
    ----------
    Guédon and Cocozza-Thivent, "Nonparametric estimation of renewal processes from count data".
    """
    validation.choice(first, "first gap", ("equilibrium", "ordinary"))
    validation.choice(likelihood, "likelihood", ("complete", "partial"))
    validation.choice(mean, "mean", ("exact", "previous", "counts"))
    if first == "ordinary" and likelihood != "complete":
        warn_if_ignored("likelihood", "first='equilibrium'")
    if (first == "ordinary" or likelihood == "partial") and mean != "exact":
        warn_if_ignored("mean", "first='equilibrium' with the complete likelihood")
    penalty = validation.one_non_negative(penalty, "penalty")
    stops = sorted({validation.size(count, "A snapshot", 0) for count in snapshots})
    if not isinstance(iterations, str | None):
        iterations = validation.size(iterations, "iterations", 0)
    sample = read(counts, in_unit(time, time_unit, "time"), weights, in_unit(step, time_unit, "step"))
    sample = replace(sample, unit=label_of(time, time_unit))
    masses = as_floats(_start(sample, start, in_unit(support, time_unit, "support")))
    algorithm = Algorithm(sample, masses, first == "equilibrium", likelihood == "complete", mean, penalty)
    for cell in np.flatnonzero(algorithm.run(masses, 0)[2] < 1e20 * TINY)[:1]:
        raise InputError(
            f"A count of {sample.counts[cell]} in time {sample.windows[cell] * sample.step:g} is impossible, or "
            "nearly, under the start. Check that count, or pass a wider `support` or `start`."
        )

    if isinstance(iterations, str) or (iterations is None and penalty):
        validation.choice(iterations or "maximum", "iterations (or pass a number)", ("maximum",))
        if stops:
            raise InputError("An accelerated run has no iterations to take snapshots of; pass a number of iterations.")
        masses, trace, settled = algorithm.run_to_maximum()
        return NonparametricCountFit(algorithm, masses, trace, "maximum", settled, {})
    total = algorithm.cross_validated() if iterations is None else iterations
    if stops and iterations is not None and stops[-1] > total:
        raise InputError(f"A snapshot at {stops[-1]} lies beyond the {total} iterations.")
    reached, traces, done = {}, [algorithm.run(masses, 0)[1]], 0
    for stop in sorted({*stops, total}):
        masses, trace, _ = algorithm.run(masses, stop - done)
        reached[stop], traces, done = masses, [*traces, trace[1:]], stop
    rule = "chosen by cross-validation" if iterations is None else "as asked"
    trace = np.concatenate(traces)[: total + 1]
    return NonparametricCountFit(algorithm, reached[total], trace, rule, True, {stop: reached[stop] for stop in stops})


def _start(sample: Sample, start: _Start | None, support: float | None) -> Floats:
    """Return the starting masses: the user's, or the geometric law with the data's mean gap."""
    chance = min(1 / sample.mean_gap, 0.999)
    # The longest gap must be able to explain the emptiest window.
    size = max(math.ceil(math.log(1e-5) / math.log1p(-chance)), int(np.max(sample.windows // (sample.counts + 1))) + 1)
    if support is not None:
        longest = validation.scalar(support, "support", sample.step * (1 - 1e-12))
        size = int(whole_steps(np.array(longest), sample.step))
    elif isinstance(start, DiscreteDistribution):
        size = max(size, round(start.times[-1] / sample.step))
    if size > _MAX_SUPPORT:
        raise InputError(
            f"The support would have {size:,.15g} steps, above the limit of {_MAX_SUPPORT:,}; use a longer step."
        )
    if start is None:
        masses = np.maximum((1 - chance) ** np.arange(size), 1e-100)
    elif hasattr(start, "sf"):
        masses = -np.diff(start.sf(sample.step * np.arange(size + 1)))
    elif is_scipy_object(start):
        masses = -np.diff(start.ccdf(sample.step * np.arange(size + 1.0)))
    else:
        masses = discrete(_in_step_order(cast(ArrayLike, start), "start")).masses[: None if support is None else size]
    if not masses.sum() > 0:
        raise InputError("The start has no mass within the support.")
    return np.maximum(masses, 0) / masses.sum()


def _in_step_order(masses: ArrayLike, name: str) -> ArrayLike:
    """Put a Series of masses in the order of its labels, which must then leave no step out."""
    if not isinstance(masses, pd.Series) or masses.index.dtype.kind not in "iuf":
        return masses
    ordered = masses.sort_index()
    spacing = np.diff(ordered.index)
    if not np.allclose(spacing, spacing[:1], atol=0):
        raise InputError(f"The labels of {name} skip some steps. Give each step a mass, even if it is 0.")
    return ordered

"""New samples of counts, simulated from a fit or drawn again from its rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints, Selection, pick, runs
from renewal.data.count_table import Observations
from renewal.estimators.across_shapes import by_group
from renewal.estimators.specification import Specification
from renewal.inference.layout import Predictors
from renewal.inference.parametric import resample_frequencies, whole_frequencies
from renewal.numerics.logspace import exp
from renewal.process.frail.mixture import Mixture
from renewal.process.frail.process import counts_given


class Sample(NamedTuple):
    """Which of the rows were drawn, and their observations; and if whole groups were drawn, each row's."""

    rows: Ints
    observations: Observations
    groups: Ints | None = None


def draw(
    spec: Specification, linear: Predictors, log_times: Floats, rng: np.random.Generator, groups: Ints | None = None
) -> Ints:
    """Draw one count for each row. Under a frailty, each of the `groups` first draws its effect, or else each row."""
    times, frailty = exp(log_times + linear[0]), spec.frailty
    if frailty is None:
        counts = by_group(linear[1:], lambda s, rows: np.asarray(spec.process(s).counts(times[rows]).rvs(rng=rng)))
        return counts.astype(int)
    groups = np.arange(times.size) if groups is None else groups
    effect = frailty.draw(float(linear[-1]), rng, int(groups.max(initial=0)) + 1)[groups]

    def given_effects(shapes: Floats, rows: Selection) -> Floats:
        return counts_given(Mixture.of(spec.plain.laws(shapes), frailty, 0.0), effect[rows], times[rows], rng) * 1.0

    return by_group(linear[1:-1], given_effects).astype(int)


def simulated(
    spec: Specification, linear: Predictors, data: Observations, rng: np.random.Generator, groups: Ints | None = None
) -> Sample:
    """Draw new counts, censored as the data were."""
    rows = np.arange(data.weights.size).repeat(whole_frequencies(data.weights))
    repeated = [pick(value, rows) for value in linear]
    counts = draw(spec, repeated, np.log(data.times)[rows], rng, None if groups is None else groups[rows])
    # Censoring of all counts from some value up applies to every row; any other, to its own rows only.
    top = data.counts.max()
    top_coded = np.array_equal(data.censored, data.counts == top)
    ceiling = np.where(top_coded, top, np.where(data.censored, data.counts, 2**62))
    (rows, counts), weights = np.unique([rows, np.minimum(counts, ceiling[rows])], axis=1, return_counts=True)
    return Sample(rows, Observations(counts, data.times[rows], weights.astype(float), counts == ceiling[rows]))


def resampled(data: Observations, rng: np.random.Generator) -> Sample:
    """Draw rows with replacement."""
    weights = resample_frequencies(data.weights, rng)
    rows = np.flatnonzero(weights)
    return Sample(rows, replace(data, weights=weights).take(rows))


def resampled_groups(data: Observations, order: Ints, starts: Ints, rng: np.random.Generator) -> Sample:
    """Draw groups with replacement, given the rows in their order and where each group's begin."""
    drawn = rng.integers(starts.size - 1, size=starts.size - 1)
    groups, place = runs(np.diff(starts)[drawn])
    rows = order[starts[drawn][groups] + place]
    return Sample(rows, data.take(rows), groups)

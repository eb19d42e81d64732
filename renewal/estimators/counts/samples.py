"""New samples of counts, simulated from a fit or drawn again from its rows."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, Ints, pick
from renewal.data.count_table import Observations
from renewal.estimators.across_shapes import by_group
from renewal.estimators.specification import Specification
from renewal.inference.layout import Predictors
from renewal.inference.parametric import resample_frequencies, whole_frequencies
from renewal.numerics.logspace import exp

#: Which of the rows were drawn, and their observations.
Sample = tuple[Ints, Observations]


def draw(spec: Specification, linear: Predictors, log_times: Floats, rng: np.random.Generator) -> Ints:
    """Draw one count for each row."""
    times = exp(log_times + linear[0])
    counts = by_group(linear[1:], lambda s, rows: np.asarray(spec.process(s).counts(times[rows]).rvs(rng=rng)))
    return counts.astype(int)


def simulated(spec: Specification, linear: Predictors, data: Observations, rng: np.random.Generator) -> Sample:
    """Draw new counts, censored as the data were."""
    rows = np.arange(data.weights.size).repeat(whole_frequencies(data.weights))
    counts = draw(spec, [pick(value, rows) for value in linear], np.log(data.times)[rows], rng)
    # Censoring of all counts from some value up applies to every row; any other, to its own rows only.
    top = data.counts.max()
    top_coded = np.array_equal(data.censored, data.counts == top)
    ceiling = np.where(top_coded, top, np.where(data.censored, data.counts, 2**62))
    (rows, counts), weights = np.unique([rows, np.minimum(counts, ceiling[rows])], axis=1, return_counts=True)
    return rows, Observations(counts, data.times[rows], weights.astype(float), counts == ceiling[rows])


def resampled(data: Observations, rng: np.random.Generator) -> Sample:
    """Draw rows with replacement."""
    weights = resample_frequencies(data.weights, rng)
    rows = np.flatnonzero(weights)
    return rows, replace(data, weights=weights).take(rows)

"""How many spares a fleet needs."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.data.labels import labels_of, together
from renewal.distributions.distribution import DistributionLike, as_distribution, parts_of, require_reached, wrap
from renewal.errors import InputError
from renewal.inference.spares import Spares
from renewal.numerics.distinct import distinct_rows
from renewal.process.fleet.many import laws_of_parts
from renewal.process.laws import Laws


def spares(gap: DistributionLike, ages: ArrayLike, horizon: ArrayLike) -> Spares:
    """Return the distribution of a fleet's failures, if each failed part is replaced at once by a new one.

    Parameters
    ----------
    gap : distribution
        A new part's life.
    ages : array
        The present age of each part.
    horizon : float or array
        How long the stock must last: one time, or each part's own time in use.

    Examples
    --------
    >>> import renewal as rn
    >>> need = rn.spares(rn.distribution("weibull", shape=3, scale=40), ages=[0, 10, 25, 40, 60], horizon=50)
    >>> round(need.mean(), 4), int(need.ppf(0.95))
    (7.2718, 9)
    """
    life, (ages, horizon) = as_distribution(gap), together("part", ages=ages, horizon=horizon)
    labels = labels_of(ages)
    present = np.atleast_1d(validation.non_negative(ages, "ages", labels))
    ahead = validation.non_negative(horizon, "horizon", labels_of(horizon))
    if present.ndim > 1 or not present.size:
        raise InputError(f"ages must hold one age for each part, but has the shape {present.shape}.")
    if ahead.shape not in ((), present.shape):
        raise InputError(f"horizon must be one value or one for each of the {present.size:,} parts.")
    require_reached(life, present, "ages", labels)
    ahead = np.full(present.size, ahead)
    examples, kind = distinct_rows(present, ahead)
    law, log_scale = parts_of(life)
    laws = laws_of_parts(Laws.of(life, wrap("present life", law.far, log_scale)), present[examples], ahead[examples])
    index = pd.RangeIndex(present.size) if labels is None else labels
    return Spares(laws._replace(probabilities=laws.probabilities[kind]), index, ahead)

"""The laws of very many parts that share a horizon, by interpolation in age wherever that is as good."""

import numpy as np
from numpy.polynomial import chebyshev

from renewal.arrays import Floats
from renewal.numerics.curves import chebyshev_nodes
from renewal.process.fleet.laws import CountLaws
from renewal.process.fleet.parts import Parts, count_laws
from renewal.process.laws import Laws

_NODES, _PARTS_IN_A_PANEL, _FEWEST_PANELS = 12, 200, 4
#: Relative to the least chance of a failure in a panel.
_RTOL = 1e-11


def _each(laws: Laws, ages: Floats, horizons: Floats) -> CountLaws:
    return count_laws(laws, Parts(ages, horizons, np.arange(ages.size), np.ones(ages.size)), ages.size)


def laws_of_parts(laws: Laws, ages: Floats, horizons: Floats) -> CountLaws:
    """Return the law of each part's failures. No two parts are alike."""
    panels = ages.size // _PARTS_IN_A_PANEL
    if panels < _FEWEST_PANELS or np.ptp(horizons):
        return _each(laws, ages, horizons)
    # The youngest parts, near which the laws are seldom smooth, go directly.
    direct, rest = np.split(np.argsort(ages), [ages.size - (panels - 1) * _PARTS_IN_A_PANEL])
    members, (nodes, to_series) = rest.reshape(panels - 1, -1), chebyshev_nodes(_NODES, ends=True)
    low, high = ages[members[:, :1]], ages[members[:, -1:]]
    wanted = np.append(ages[direct], np.minimum(low + (high - low) * nodes, high))
    found = _each(laws, wanted, np.full(wanted.size, horizons[0]))
    values = found.probabilities[direct.size :].reshape(len(members), _NODES, -1)
    series, chance = to_series.T @ values, values[..., int(found.lowest == 0) :].sum(axis=2).min(axis=1)
    allowed = np.full(values.shape[::2], _RTOL) * chance[:, None]
    allowed[:, 0] += 1e-15 * (found.lowest == 0)  # The chance of no failure may be 1 to rounding.
    is_rough = np.any(np.abs(series[:, -2:]).max(axis=1) > allowed, axis=1)

    out = np.zeros((ages.size, values.shape[2]))
    within = 2 * (ages[members] - low) / (high - low) - 1
    out[members] = np.maximum(chebyshev.chebvander(within, _NODES - 1) @ series, 0)
    out[direct], rough = found.probabilities[: direct.size], members[is_rough].ravel()
    if not rough.size:
        return found._replace(probabilities=out)
    out[rough] = 0
    others = count_laws(laws, Parts(ages[rough], horizons[rough], rough, np.ones(rough.size)), ages.size)
    return CountLaws.added([found._replace(probabilities=out), others])

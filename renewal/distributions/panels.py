"""Panels of log time on which a law is smooth, for Gauss's rule to integrate it against many weights at once."""

import numpy as np

from renewal.arrays import Floats, runs
from renewal.distributions.law import FURTHEST, Law
from renewal.numerics.curves import tabulate

#: Panels are cut at these steps in the log cumulative hazard: where survival falls, and elsewhere.
_FINE, _COARSE = 0.25, 2.0
_FALLING, _FALLEN = -4.0, 3.75
#: Fewer gaps than this end before the first panel, in logarithms.
EARLIEST = -36.0
_WIDEST = 2.0
#: A kink is left inside a panel this narrow.
_NARROWEST = 1e-7


def no_wider(edges: Floats, widest: float = _WIDEST) -> Floats:
    """Cut wide panels into equal parts."""
    widths = np.diff(edges)
    parts = np.ceil(widths / widest).astype(int)
    panel, place = runs(parts)
    return np.append(edges[panel] + widths[panel] * place / parts[panel], edges[-1])


def smooth_panels(law: Law, lowest: float = EARLIEST, highest: float = _FALLEN) -> Floats:
    """Return the edges for a law with no dead time, between two log cumulative hazards."""
    levels = np.concatenate(
        [
            np.arange(lowest, _FALLING, _COARSE),
            np.arange(_FALLING, _FALLEN, _FINE),
            np.arange(highest, _FALLEN - _FINE, -1),
        ]
    )
    last = FURTHEST if law.is_unbounded else min(law.end, law.reach)
    edges = np.clip(np.nan_to_num(law.invert(levels), nan=np.inf), -FURTHEST, last)
    if edges.min() == edges.max():
        return np.array([edges[0] - _NARROWEST, edges[0]])
    edges = np.unique(np.append(edges, np.clip(law.breaks, edges.min(), edges.max())))
    # A law that has breaks is tabulated between them. One that has none may yet have a narrow peak.
    if not (law.breaks.size or law.hazard_power):
        table = tabulate(lambda x: (law.log_cumhazard(x), np.zeros(x.size)), edges, 1e-11, narrowest=_NARROWEST)
        edges = np.append(table.left, edges[-1])
    return no_wider(edges)

"""Writing names beside the points of a plot, so that none covers another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from renewal_paired.frank import Floats

#: In points: the type, the room that a marker or a name keeps clear, and the distances at which a name is tried.
_SIZE, _CLEAR, _DISTANCES = 7, 3.0, (4.0, 10.0, 18.0, 28.0, 40.0, 55.0)
#: Right, left, above and below come first, and then the directions between.
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
#: A line takes up room as so many small boxes.
_ALONG, _DOT = np.linspace(0.2, 0.9, 8), np.full(2, 0.5)
_LINE = {"arrowstyle": "-", "linewidth": 0.4, "color": "0.5", "shrinkA": 0, "shrinkB": 2}


def _overlaps(centres: Floats, half: Floats, boxes: Floats) -> Floats:
    """Return the area that a box at each of some centres has in common with `boxes`, (boxes, corner, axis)."""
    low, high = np.maximum(centres[:, None] - half, boxes[:, 0]), np.minimum(centres[:, None] + half, boxes[:, 1])
    return np.maximum(high - low, 0).prod(axis=2).sum(axis=1)


def write_names(ax: Any, names: Sequence[str], points: Floats) -> None:
    """Put each name at the nearest free place, with a line to its point if that is far. Set the limits first."""
    ax.autoscale_view()
    to_points = 72 / ax.figure.dpi
    places, frame = ax.transData.transform(points) * to_points, ax.bbox.get_points()[None] * to_points
    taken = np.stack([places - _CLEAR, places + _CLEAR], axis=1)
    ways = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_DISTANCES), 1))
    distances = np.repeat(_DISTANCES, _ANGLES.size)
    has_line = distances > _DISTANCES[0]
    crowding = (1 / (_CLEAR + np.linalg.norm(places[:, None] - places, axis=2))).sum(axis=1)
    for index in np.argsort(-crowding, kind="stable"):  # Those with least room choose first.
        probe = ax.text(0, 0, names[index], size=_SIZE)
        half = probe.get_window_extent().size * to_points / 2 + [_CLEAR / 2, 0.5]
        probe.remove()
        offsets = ways * distances[:, None] + half * ways / np.abs(ways).max(axis=1, keepdims=True)
        centres = places[index] + offsets
        outside = 4 * half.prod() - _overlaps(centres, half, frame)
        dots = places[index] + _ALONG[:, None, None] * offsets
        others = np.delete(taken, index, axis=0)
        crossed = has_line * sum(_overlaps(each, _DOT, others) for each in dots)
        best = np.argmin(np.round(_overlaps(centres, half, taken) + outside + crossed, 6))
        line = _LINE if has_line[best] else None
        style = {"textcoords": "offset points", "ha": "center", "va": "center", "size": _SIZE, "arrowprops": line}
        ax.annotate(names[index], points[index], xytext=offsets[best], **style)
        taken = np.append(taken, [[centres[best] - half, centres[best] + half]], axis=0)
        if line:
            taken = np.append(taken, np.stack([dots[:, best] - _DOT, dots[:, best] + _DOT], axis=1), axis=0)

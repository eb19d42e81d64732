"""Access to Matplotlib, which is optional."""

from collections.abc import Callable, Mapping
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, overload

from renewal.validation import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # Annotations must not need Matplotlib.
    Axes = Figure = Any

#: For each kind of plot, a function that draws it.
Drawers: TypeAlias = Mapping[str, Callable[[Axes], object]]


class Drawable(Protocol):
    """A result that has plots."""

    def plot(self) -> Figure:
        """Draw them all."""


def _pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError:
        raise ImportError("Plots need Matplotlib: pip install matplotlib, or the 'plot' extra.") from None
    return pyplot


def save(result: Drawable, path: str | PathLike[str]) -> None:
    """Draw a result's plots into a file, with no need of a screen."""
    _pyplot().switch_backend("agg")
    result.plot().savefig(path, dpi=130)


def axes(ax: Axes | None = None) -> Axes:
    """Return `ax`, or new axes if it is None."""
    return _pyplot().subplots(figsize=(6, 4), layout="constrained")[1] if ax is None else ax


def panels(drawers: Drawers, kind: str | None, ax: Axes | None) -> Axes | Figure:
    """Draw one kind of panel and return its axes, or with no `kind` all of them and return the figure.

    Given `ax` but no `kind`, draw the first.
    """
    if kind is None and ax is None:
        rows = 1 + (len(drawers) > 3)
        columns = -(-len(drawers) // rows)
        figure = _pyplot().figure(figsize=(max(4.4 * columns, 6), 3.8 * rows), layout="constrained")
        for place, draw in enumerate(drawers.values(), 1):
            draw(figure.add_subplot(rows, columns, place))
        return figure
    kind = kind or next(iter(drawers))
    choice(kind, "kind of plot", drawers)
    ax = axes(ax)
    drawers[kind](ax)
    return ax


class Plotted:
    """Something with several kinds of plot."""

    @overload
    def plot(self, kind: None = None, ax: None = None) -> Figure: ...
    @overload
    def plot(self, kind: str, ax: Axes | None = None) -> Axes: ...
    @overload
    def plot(self, kind: None = None, *, ax: Axes) -> Axes: ...
    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Axes | Figure:
        """Draw all the plots and return the figure, or draw one `kind` and return its axes.

        The class's documentation lists the kinds.
        """
        return panels(self._plots(), kind, ax)

    def _plots(self) -> Drawers:
        raise NotImplementedError

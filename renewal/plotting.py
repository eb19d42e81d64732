"""Access to Matplotlib, which is optional."""

from typing import Any

from renewal.validation import choice


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError:
        raise ImportError("Plots need Matplotlib: pip install matplotlib, or the 'plot' extra.") from None
    return pyplot


def save(result: Any, path: Any) -> None:
    """Draw a result's plots into a file, with no need of a screen."""
    _pyplot().switch_backend("agg")
    result.plot().savefig(path, dpi=130)


def axes(ax: Any = None) -> Any:
    """Return `ax`, or new axes if it is None."""
    return _pyplot().subplots(figsize=(6, 4), layout="constrained")[1] if ax is None else ax


def panels(drawers: dict[str, Any], kind: str | None, ax: Any) -> Any:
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

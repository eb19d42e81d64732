"""Access to Matplotlib, which is optional."""

from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, cast, overload

from pandas.api.types import is_list_like

from renewal.validation import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # Annotations must not need Matplotlib.
    Axes = Figure = Any

#: For each kind of plot, a function that draws it.
Drawers: TypeAlias = Mapping[str, Callable[[Axes], object]]

#: The keywords by which any method of the axes takes text.
_TEXT_KEYWORDS = frozenset({"label", "labels", "title", "xlabel", "ylabel"})
#: The methods that take text by position, and that position.
_TEXT_POSITIONS = {
    **dict.fromkeys(("set_title", "set_xlabel", "set_ylabel", "set_xticklabels", "set_yticklabels", "annotate"), 0),
    **dict.fromkeys(("set_xticks", "set_yticks"), 1),
    "text": 2,
}
#: A space of no width. It goes before a label that starts with an underscore, which a legend would leave out.
_UNHIDE = "\u200b"
_TEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "$%&#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)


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


def _close_if_inline(figure: Figure, *_: object, **__: object) -> None:
    if "inline" in _pyplot().get_backend():
        _pyplot().close(figure)


def _figure(width: float, height: float) -> Figure:
    """Make a figure that a notebook shows once, whether or not it is also the cell's value."""
    figure = _pyplot().figure(figsize=(width, height), layout="constrained")
    # A notebook asks for this before it shows a value. It offers nothing, but stops a second showing later.
    figure._repr_mimebundle_ = partial(_close_if_inline, figure)
    return figure


def axes(ax: Axes | None = None) -> Axes:
    """Return `ax`, or new axes if it is None."""
    return _figure(6, 4).add_subplot() if ax is None else ax


def _escaped(text: object) -> str:
    """Return what Matplotlib draws as exactly this text."""
    settings, text = _pyplot().rcParams, str(text)
    if settings["text.usetex"]:
        return text.translate(_TEX_ESCAPES)
    is_special = text.count("$") > 1 or r"\$" in text
    return text.replace("$", r"\$") if is_special and settings["text.parse_math"] else text


def _literal(given: Any) -> object:
    """Escape a text, or each of several."""
    if given is None:
        return None
    return [_escaped(text) for text in given] if is_list_like(given) else _escaped(given)


class _PlainAxes:
    """Axes that escape the texts they are given. Those that Matplotlib or the user put there are not touched."""

    _ax: Axes

    def __init__(self, ax: Axes) -> None:
        vars(self)["_ax"] = ax

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._ax, name, value)

    def __getattr__(self, name: str) -> object:
        attribute = getattr(self._ax, name)
        return partial(self._call, name) if callable(attribute) else attribute

    def _call(self, method: str, /, *args: object, **kwargs: object) -> object:
        arguments = [_literal(arg) if place == _TEXT_POSITIONS.get(method) else arg for place, arg in enumerate(args)]
        options = {key: _literal(value) if key in _TEXT_KEYWORDS else value for key, value in kwargs.items()}
        if isinstance(label := options.get("label"), str) and label.startswith("_"):
            options["label"] = _UNHIDE + label
        return getattr(self._ax, method)(*arguments, **options)

    def legend(self, **options: Any) -> object:
        legend = self._ax.legend(**options)
        for text in legend.get_texts():  # Not every font has that space.
            text.set_text(text.get_text().removeprefix(_UNHIDE))
        return legend


def plain(ax: Axes) -> Axes:
    """Return a view of `ax` that draws every label as plain text. All of the library's plots draw through one."""
    return cast(Axes, _PlainAxes(ax))


def panels(drawers: Drawers, kind: str | None, ax: Axes | None) -> Axes | Figure:
    """Draw one kind of panel and return its axes, or with no `kind` all of them and return the figure.

    Given `ax` but no `kind`, draw the first.
    """
    if kind is None and ax is None:
        rows = 1 + (len(drawers) > 3)
        columns = -(-len(drawers) // rows)
        figure = _figure(max(4.4 * columns, 6), 3.8 * rows)
        for place, draw in enumerate(drawers.values(), 1):
            draw(plain(figure.add_subplot(rows, columns, place)))
        return figure
    kind = kind or next(iter(drawers))
    choice(kind, "kind of plot", drawers)
    ax = axes(ax)
    drawers[kind](plain(ax))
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

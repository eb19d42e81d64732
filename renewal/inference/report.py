"""Reports that read well in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd


class Report(str):
    """Text that a prompt shows without quotes, and a notebook as tables."""

    _html: str

    def __new__(cls, text: str, html: str = "") -> Self:
        """Pair the text with its HTML."""
        made = super().__new__(cls, text)
        made._html = html
        return made

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Reported:
    """Something that shows itself as its summary."""

    def summary(self) -> Report:
        """Return a report to print, or to show in a notebook."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def number(value: float, digits: int = 5) -> str:
    """Format a number to that many significant digits."""
    return "-" if np.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def p_value(value: float) -> str:
    """Format a p-value."""
    return "" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def formula_facts(formulas: Mapping[str, str]) -> dict[str, str]:
    """Label the formulas of a fit, given by their parameters' names."""
    return {"Formula" if name == "scale" else f"Formula for {name}": text for name, text in formulas.items()}


def report(title: str, facts: Mapping[str, str], table: pd.DataFrame, notes: Sequence[str]) -> Report:
    """Lay out a title, labelled facts, a table of strings and closing notes."""
    width = max(map(len, facts), default=0) + 2
    lines = [title, "", *(f"{label:<{width}}{value}" for label, value in facts.items())]
    if len(table):
        rows = [
            ["", *table.columns],
            *([str(name), *row] for name, row in zip(table.index, table.to_numpy(), strict=True)),
        ]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        lines.append("")
        for name, *cells in rows:
            lines.append(
                name.ljust(widths[0]) + "".join(c.rjust(w + 3) for c, w in zip(cells, widths[1:], strict=True))
            )
    lines += ["", *(textwrap.fill(note, 100) for note in notes)] if notes else []
    cell = 'style="text-align:left"'
    head = "".join(
        f"<tr><th {cell}>{html.escape(k)}</th><td {cell}>{html.escape(v)}</td></tr>" for k, v in facts.items()
    )
    foot = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    page = f"<h4>{html.escape(title)}</h4><table>{head}</table>{table.to_html(border=0) if len(table) else ''}{foot}"
    return Report("\n".join(line.rstrip() for line in lines), page)


def plain_data(value: object) -> Any:
    """Convert to what strict JSON holds; a number that is not finite becomes None."""
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict("index") if isinstance(value, pd.DataFrame) else value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value

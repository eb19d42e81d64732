"""Printing and saving what a command found."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Option

import renewal as rn
from renewal.errors import AccuracyWarning, InputError, warn

if TYPE_CHECKING:
    import pandas as pd

    from renewal.plotting import Drawable
from renewal.cli.options import FRAILTY_OF, Json, Load, load_scripts


class Forecast(NamedTuple):
    """A forecast, as text and as plain data."""

    text: str
    data: dict[str, Any]


@dataclass
class Output:
    """What to do with the results."""

    as_json: Json = False
    plot: Annotated[Path | None, Option(metavar="FILE", help="Save the plots, as png, pdf or svg.")] = None
    load: Load = None

    def __post_init__(self) -> None:
        if self.plot and not self.plot.parent.is_dir():  # Say so before a long fit, not after it.
            raise InputError(f"Cannot write {self.plot}: there is no folder {self.plot.parent}. Make it first.")
        load_scripts(self.load)

    def show(
        self,
        results: Mapping[str, Any],
        frailties: Path | None = None,
        ahead: Callable[[Any], Forecast | None] | None = None,
    ) -> None:
        """Print one result; or compare several, and print the best with what lies `ahead` of it.

        Its units' effects go to the file `frailties`.
        """
        table = rn.compare(results) if len(results) > 1 else None
        best = results[next(iter(results)) if table is None else table.index[0]]
        text, data = (ahead and ahead(best)) or ("", {})
        self.draw(best)
        if frailties and best.params.index.isin(FRAILTY_OF).any():
            best.frailties().to_csv(frailties)
        elif frailties:
            warn(f"The fit that is shown has no frailty, so {frailties} was not written.", AccuracyWarning)
        if self.as_json:
            others = {} if table is None else {"fits": {name: results[name].to_dict() for name in table.index}}
            echo_json(best.to_dict() | others | data)
        else:
            echo_report(table, best.summary(), text)

    def draw(self, result: "Drawable") -> None:
        """Save a result's plots, if that was asked for."""
        if self.plot:
            from renewal.plotting import save

            save(result, self.plot)


def echo_json(data: object) -> None:
    """Print strict JSON."""
    typer.echo(json.dumps(data, indent=2, allow_nan=False, default=str))


def echo_report(comparison: "pd.DataFrame | None", *paragraphs: str) -> None:
    """Print a comparison of fits, if there is one, and then those paragraphs that are not empty."""
    table = "" if comparison is None else comparison.round(3).to_string()
    typer.echo("\n\n".join(filter(None, (table, *paragraphs))))

"""From dates and durations to numbers."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats
from renewal.errors import InputError

#: Numbers, dates (also as text) or durations: one, or several.
Times: TypeAlias = ArrayLike | date | timedelta

_DAY = 86_400
_SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 30.4375 * _DAY,
    "years": 365.25 * _DAY,
}
_SHORT = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks", "y": "years"}


def temporal(values: Times) -> pd.Series:
    """Return values as a Series, in a pandas type if they are dates (also as ISO text) or durations."""
    series = (
        values
        if isinstance(values, pd.Series)
        else pd.Series(values if pd.api.types.is_list_like(values) else [values])
    )
    kind = pd.api.types.infer_dtype(series) if series.dtype.kind == "O" else ""
    if kind in ("date", "datetime", "datetime64") or (
        kind == "string" and series.dropna().str.match(r"\d{4}-\d\d-\d\d").all()
    ):
        try:
            return pd.to_datetime(series, format="ISO8601" if kind == "string" else None)
        except ValueError as error:
            raise InputError(f"These dates cannot be read: {str(error).splitlines()[0]}") from None
    return pd.to_timedelta(series) if kind == "timedelta" else series


@dataclass(frozen=True)
class TimeAxis:
    """How numbers relate to dates: a unit and an origin, or neither for plain numbers."""

    unit: str | None = None
    origin: pd.Timestamp | None = None

    @classmethod
    def of(cls, unit: str, origin: pd.Timestamp | None) -> "TimeAxis":
        """Accept a unit in its usual spellings."""
        name = str(unit).lower()
        name = _SHORT.get(name, name.removesuffix("s") + "s")
        if name not in _SECONDS:
            raise validation.unknown("time_unit", unit, _SECONDS)
        return cls(name, origin)

    @property
    def description(self) -> str:
        """Words to follow a time."""
        since = "" if self.origin is None else f" since {str(self.origin).removesuffix(' 00:00:00')}"
        return f" ({self.unit}{since})" if self.unit else ""

    def read(self, values: Times, name: str, labels: validation.Labels = None) -> Floats:
        """Convert numbers, durations or dates to numbers; one value stays one value."""
        series = temporal(values)
        if series.dtype.kind in "mM":
            if self.unit is None or (series.dtype.kind == "M" and self.origin is None):
                raise InputError(f"{name} holds dates or durations, but the other times do not.")
            try:
                elapsed = series - self.origin if series.dtype.kind == "M" else series
            except TypeError:
                raise InputError(f"{name} and the other dates must all have a time zone, or none.") from None
            series = elapsed / pd.Timedelta(seconds=_SECONDS[self.unit])
        return validation.numbers(series, name, labels).reshape(np.shape(cast(ArrayLike, values)))

"""How far ahead to forecast each unit."""

import numpy as np

from renewal import validation
from renewal.arrays import Floats
from renewal.data.dates import Times
from renewal.data.events.records import Records
from renewal.data.labels import by_label
from renewal.errors import InputError


def lengths_of_time(records: Records, values: Times, name: str) -> Floats:
    """Convert numbers or durations to lengths in the histories' own unit of time."""
    return validation.non_negative(records.axis.lengths(values, name), name)


def horizons(records: Records, horizon: Times) -> Floats:
    """Return one horizon for each unit."""
    ahead = lengths_of_time(records, by_label(horizon, records.units, "horizon"), "horizon")
    if ahead.shape not in ((), (len(records),)):
        raise InputError(f"horizon must be one value or one for each of the {len(records)} units.")
    return np.full(len(records), ahead)

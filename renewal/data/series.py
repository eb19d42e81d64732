"""A table of measured covariate series, as a modulation."""

import numpy as np

from renewal import validation
from renewal.arrays import Floats
from renewal.data.dates import Times, temporal
from renewal.data.events.histories import Histories, records_of
from renewal.data.frames import Table, as_frame, column
from renewal.data.labels import labels_of
from renewal.data.time_axis import TimeAxis
from renewal.errors import InputError
from renewal.modulations.modulation import Influence, Modulation
from renewal.numerics.callback import Callback
from renewal.numerics.parameter import Parameter


def _on_clock(times: Times, name: str, clock: Histories | None) -> Floats:
    if clock is None and temporal(times, name).dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations. Pass the histories as `clock`, to count time as they do.")
    axis = TimeAxis() if clock is None else records_of(clock).axis
    if axis.origins is not None and axis.origins.dtype.kind == "f" and axis.origins.any():
        raise InputError(
            f"{name} of the series could count from 0 or from the histories' `origin`. Put the events and the series "
            "on one scale, and leave that out."
        )
    return axis.read(times, name, labels_of(times))


def covariate_series(
    table: Table,
    time: str = "time",
    interpolation: str = "step",
    *,
    end: Times | None = None,
    clock: Histories | None = None,
) -> Modulation:
    """Return the modulation exp(Σ βⱼ xⱼ(t)) of measured covariate series.

    Parameters
    ----------
    table : DataFrame
        A column of times, in the numbers that the histories use, and a column for each covariate. Each
        covariate gives its name to its coefficient.
    time : str
        The column of times.
    interpolation : {"step", "linear"}
        Hold each value from its time until the next, or join them by straight lines.
    end : float or date, optional
        Until when the last value of a step series holds. By default the series ends at its last time.
    clock : Histories, optional
        The histories to be fitted, if the times are dates or durations. They are converted as theirs were.
    """
    validation.choice(interpolation, "interpolation", ("step", "linear"))
    frame = as_frame(table)
    columns = {}
    for name in [time, *frame.columns.drop(time, errors="ignore")]:
        label, cells = f"Column {name!r}", column(frame, name)
        values = _on_clock(cells, label, clock) if name == time else validation.numbers(cells, label, frame.index)
        columns[name] = values
        validation.refuse(~np.isfinite(values), values, f"Column {name!r}", "must be known and finite", frame.index)
    order = np.argsort(columns[time], kind="stable")
    times = columns.pop(time)[order]
    validation.refuse(np.diff(times) == 0, times, f"Column {time!r}", "must not repeat a time", frame.index[order])
    if not columns:
        raise InputError("The table needs a column for each covariate, beside its times.")
    if end is not None and interpolation != "step":
        raise InputError("An interpolated series ends at its last time; `end` is for step series.")
    series = np.array(list(columns.values()))[:, order]

    def log_value(t: Floats, **coefficients: float) -> Floats:
        levels = np.array([coefficients[str(name)] for name in columns]) @ series
        return (
            np.interp(t, times, levels)
            if interpolation == "linear"
            else levels[np.maximum(np.searchsorted(times, t, "right") - 1, 0)]
        )

    parameters = tuple(Parameter(str(name), 0.0, -np.inf) for name in columns)
    span = (float(times[0]), float(times[-1] if end is None else _on_clock(end, "end", clock)))
    influence = Influence(
        "covariates",
        parameters,
        Callback(log_value),
        in_logs=True,
        breaks=times,
        is_step=interpolation == "step",
        span=span,
    )
    return Modulation(influence.name, influence)

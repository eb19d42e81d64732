"""The events to come, given how long the current gap has lasted."""

from collections.abc import Callable

import numpy as np

from renewal.arrays import Floats, Values
from renewal.distributions.distribution import Distribution
from renewal.distributions.law import Law
from renewal.errors import AccuracyWarning, warn
from renewal.estimators.spell_likelihood import Clocked, without_event
from renewal.numerics.curves import tabulate
from renewal.numerics.logspace import exp, log
from renewal.numerics.rules import tanh_sinh
from renewal.process.process import Process

_RTOL, _WORTH_SAYING = 1e-7, 1e-5
_CHUNK = 2000
#: While an event has less than this chance, the expected number is that chance, but for its square.
_RARE = 3e-5
#: For more rows than this the renewal function is tabulated: on panels so wide at first, which end so far past.
_MANY, _PANEL, _PAST = 30, 1.5, 1e-7


def _renewal_function(later: Process[Distribution], longest: float, is_repeated: bool) -> Callable[[Floats], Floats]:
    """Return the renewal function up to a time, to the accuracy that 1 plus it needs."""
    early = float(later.gap.ppf(_RARE))

    def direct(times: Floats) -> Floats:
        out, is_late = np.array(later.gap.cdf(times)), times > early
        out[is_late] = later.renewal_function(times[is_late])
        return out

    if not (is_repeated and 0 < early < longest):
        return direct
    edges = np.linspace(np.log(early) + _PAST, np.log(longest) + 2 * _PAST, int(np.log(longest / early) / _PANEL) + 2)
    table = tabulate(lambda x: (np.log1p(direct(np.exp(x))), np.full(x.size, _RARE**2)), edges, _RTOL / 100)

    def tabulated(times: Floats) -> Floats:
        out, is_late = np.array(later.gap.cdf(times)), times > early
        out[is_late] = np.expm1(table.at(np.log(times[is_late]))[0][0])
        return out

    return tabulated


def forecast(later: Process[Distribution], current: Law, age: Floats, horizon: Floats, weight: Values = 1.0) -> Floats:
    """Return the chance of an event within each horizon, the expected number, and its error; all times at scale 1.

    The expected number is the chance times 1 + E[M(time left after the next event)], with M the renewal
    function of the ordinary process `later`. A row of less `weight` may have a larger error.
    """
    renewals = _renewal_function(later, float(horizon.max()), age.size > _MANY)
    rtol, chunks = _RTOL / np.full(age.size, weight), (slice(i, i + _CHUNK) for i in range(0, age.size, _CHUNK))
    parts = [_forecast(renewals, current, age[rows], horizon[rows], rtol[rows]) for rows in chunks]
    return np.concatenate(parts, axis=1)


def warn_if_rough(error: Floats) -> None:
    """Warn of the errors of some expected numbers, if they are large enough to matter."""
    if error.max() > _WORTH_SAYING:
        warn(f"The expected counts have estimated relative errors up to {error.max():.1e}.", AccuracyWarning)


def _forecast(renewals: Callable[[Floats], Floats], current: Law, age: Floats, horizon: Floats, rtol: Floats) -> Floats:
    ahead = Clocked(log(np.maximum(horizon, 1e-300)), log_age=log(age))
    chance = np.where(horizon > 0, -np.expm1(without_event(current, ahead)), 0)
    spent, average = -np.asarray(ahead.log_reached(current)), np.zeros(age.size)
    open_, previous, error = np.flatnonzero(chance > 0), None, np.zeros(age.size)
    for nodes in (25, 49, 97, 193, 385, 769):
        share, weights = tanh_sinh(nodes)  # In the probability, so that a narrow density does not matter.
        hazard = spent[open_, None] - np.log1p(-share * chance[open_, None])
        age_at_event, longest = exp(current.invert(log(hazard))), horizon[open_, None]
        left = np.clip((age + horizon)[open_, None] - age_at_event, 1e-9 * longest, longest)
        average[open_] = renewals(left) @ weights
        error[open_] = np.inf if previous is None else np.abs(average[open_] - previous) / (1 + previous)
        open_ = open_[error[open_] > rtol[open_]]
        previous = average[open_]
        if open_.size == 0:
            break
    return np.array([chance, chance * (1 + average), error])

"""The events to come, given how long the current gap has lasted."""

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import Law
from renewal.errors import AccuracyWarning, warn
from renewal.estimators.spell_likelihood import Clocked, without_event
from renewal.numerics.logspace import exp, log
from renewal.process.process import Process

_RTOL = 1e-7
_CHUNK = 2000


def forecast(later: Process, current: Law, age: Floats, horizon: Floats) -> tuple[Floats, Floats]:
    """Return the chance of an event, and the expected number, within each horizon; all times at scale 1.

    The expected number is the chance times 1 + E[M(time left after the next event)], with M the renewal
    function of the ordinary process `later`.
    """
    if age.size > _CHUNK:
        parts = [
            forecast(later, current, age[i : i + _CHUNK], horizon[i : i + _CHUNK]) for i in range(0, age.size, _CHUNK)
        ]
        chance, expected = np.concatenate(parts, axis=1)
        return chance, expected
    ahead = Clocked(log(np.maximum(horizon, 1e-300)), log_age=log(age))
    chance = np.where(horizon > 0, -np.expm1(without_event(current, ahead)), 0)
    spent, average = -np.asarray(ahead.log_reached(current)), np.zeros(age.size)
    open_, previous = np.flatnonzero(chance > 0), None
    for nodes in (25, 49, 97, 193, 385, 769):
        # The tanh-sinh rule in the probability, which does not mind singular ends or a narrow density.
        v = np.linspace(-3, 3, nodes)
        share = (1 + np.tanh(np.pi / 2 * np.sinh(v))) / 2
        hazard = spent[open_, None] - np.log1p(-share * chance[open_, None])
        left = np.clip(
            (age + horizon)[open_, None] - exp(current.invert(log(hazard))),
            1e-9 * horizon[open_, None],
            horizon[open_, None],
        )
        average[open_] = np.average(later.renewal_function(left), axis=1, weights=np.cosh(v) * share * (1 - share))
        error = np.full(open_.size, np.inf) if previous is None else np.abs(average[open_] - previous) / (1 + previous)
        open_ = open_[error > _RTOL]
        previous = average[open_]
        if open_.size == 0:
            break
    else:
        warn(f"The expected counts have estimated relative errors up to {error.max():.1e}.", AccuracyWarning)
    return chance, chance * (1 + average)

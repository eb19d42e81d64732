"""The other peaks of a likelihood that has many, as that of a frequency does. A fit climbs only one."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from renewal.arrays import Floats
from renewal.data.events.histories import histories_from
from renewal.data.events.records import Records
from renewal.data.events.spells import Spells
from renewal.estimators.modulated.residuals import accumulated
from renewal.inference.prior import PriorLike, log_belief
from renewal.modulations.modulation import Influence, Scan, Scanner

#: With this share of the weight, other peaks can move a predictive chance by more than its stated error.
_MATTERS = 0.02
#: A start gives way to a peak that is this much higher once the gaps' own spectrum is allowed for.
_BETTER = 2.0
#: A rough hazard is constant in at most so many bands of age.
_MOST_BANDS = 16


def _expected_by_age(spells: Spells, times: Floats) -> Floats:
    """Return the events expected up to some times with no modulation, under a rough hazard of the time since an event.

    Regular or clustered gaps have a spectrum of their own, which a baseline with a memory will explain.
    """
    gaps, total = spells.length[spells.complete], np.zeros(times.size)
    bands = int(np.clip(np.sqrt(gaps.size), 1, _MOST_BANDS))
    ages = np.unique([0, *np.quantile(gaps, np.arange(1, bands) / bands), spells.length.max()])
    events = np.bincount(np.searchsorted(ages[1:-1], gaps), minlength=ages.size - 1)
    for (young, old), count in zip(pairwise(ages), events, strict=True):
        enter, leave = (spells.begin + np.minimum(spells.length, age) for age in (young, old))
        total += count * accumulated(enter, leave, leave - enter, times) / max(np.sum(leave - enter), 1e-300)
    return total


def _scan(scanner: Scanner, records: Records, has_memory: bool) -> Scan:
    return scanner.scan(histories_from(records), partial(_expected_by_age, records.spells) if has_memory else None)


def past_the_beat(scanner: Scanner, records: Records, starts: dict[str, float]) -> dict[str, float]:
    """Return other starting values, if these seem to follow the beat of regular gaps."""
    scan, start = _scan(scanner, records, has_memory=True), starts[scanner.name]
    # Noise alone reaches about the logarithm of the number of values tried.
    to_beat = max(np.interp(start, scan.values, scan.loglik), np.log(scan.values.size))
    # That beat is quick. A slow start may be a trend, which the scan takes for the hazard's.
    is_slower = scan.best[scanner.name] < start
    return scan.best if is_slower and scan.loglik.max() > to_beat + _BETTER else starts


def other_peaks(
    influence: Influence,
    records: Records,
    params: pd.Series,
    fixed: Mapping[str, float],
    has_memory: bool,
    prior: PriorLike = None,
) -> str:
    """Say how much of the likelihood, times a prior, lies off the estimate's peak; or nothing if that is little."""
    if influence.scanner is None or (name := influence.scanner.name) in fixed:
        return ""
    values, loglik, _ = _scan(influence.scanner, records, has_memory)
    if values.size < 2:
        return ""
    parameter = influence.parameters[influence.names.index(name)]
    log_weights = loglik + np.log(np.gradient(parameter.link(values))) + log_belief(parameter, prior, values)
    is_valley = np.diff(np.sign(np.diff(loglik, prepend=np.inf, append=np.inf))) > 0
    peaks = np.cumsum(is_valley)
    is_other = peaks != peaks[np.argmin(np.abs(values - params[name]))]
    if not np.isfinite(log_weights[is_other]).any():
        return ""
    share, rival = special.softmax(log_weights)[is_other].sum(), values[is_other][np.argmax(log_weights[is_other])]
    words = f"The likelihood has other peaks in {name}, as near {rival:.3g}, with roughly {share:.0%} of its weight."
    return words if share > _MATTERS else ""

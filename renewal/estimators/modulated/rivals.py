"""The other peaks of a likelihood that has many, as that of a frequency does. A fit climbs only one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from renewal.data.events.histories import histories_from
from renewal.data.events.records import Records
from renewal.inference.prior import PriorLike, log_belief
from renewal.modulations.modulation import Influence

#: With this share of the weight, other peaks can move a predictive chance by more than its stated error.
_MATTERS = 0.02


def other_peaks(
    influence: Influence,
    records: Records,
    params: pd.Series,
    fixed: Mapping[str, float],
    has_memory: bool,
    prior: PriorLike = None,
) -> str:
    """Say how much of the likelihood, times a prior, lies off the estimate's peak; or nothing if that is little."""
    if influence.scan is None:
        return ""
    name, values, loglik, _ = influence.scan(histories_from(records), has_memory)
    if name in fixed or values.size < 2:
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

"""A modulation's parameters, made ready for a fit to some histories."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from renewal.data.events.histories import histories_from
from renewal.data.events.records import Records
from renewal.modulations.modulation import Influence
from renewal.numerics.parameter import Parameter
from renewal.validation import unknown

_SAMPLE = 2000
#: Trial changes of a parameter on its link scale, for units of time from nanoseconds to millennia.
_PROBES = 10.0 ** np.arange(-18, 13, 2)
#: A change in log Z that is well above rounding, yet small enough to be linear.
_VISIBLE = 1e-7
#: A bounded parameter that has shown no effect by this step keeps its link's own unit.
_LONGEST_BOUNDED_PROBE = 1e-3


def fitted_parameters(
    influence: Influence, records: Records, given: Mapping[str, float], centred: bool
) -> list[Parameter]:
    """Return the parameters, with starts for these data and link scales on which a change of 1 matters.

    If `centred`, a change in the level of Z does not count, since the baseline absorbs it.
    """
    start, end = records.start.min(), records.end.max()
    influence.require_cover(start, end)
    starts = dict(influence.start(histories_from(records))) if influence.start else {}
    starts |= {name: value for name, value in given.items() if name in influence.names}
    for name in starts.keys() - set(influence.names):
        raise unknown(f"parameter of modulation {influence.name!r}", name, influence.names)
    parameters = [replace(p, start=p.check(starts.get(p.name, p.start), "The start of ")) for p in influence.parameters]
    values = [p.start for p in parameters]
    influence.log(
        np.append(np.linspace(start, end, _SAMPLE + 1), records.times), values
    )  # Refuses a Z that is unsound.
    times = np.append(records.times[:: records.times.size // _SAMPLE + 1], [start, end])
    here = influence.log(times, values)

    def with_unit(index: int, parameter: Parameter) -> Parameter:
        for step in _PROBES:
            moved = parameter.unlink(parameter.link(parameter.start) + step)
            change = influence.log(times, [*values[:index], moved, *values[index + 1 :]]) - here
            size = np.std(change) if centred else np.sqrt(np.mean(change**2))
            if size > _VISIBLE or (step > _LONGEST_BOUNDED_PROBE and not parameter.is_real):
                unit = step / max(size, 1e-300)
                return replace(parameter, unit=unit if parameter.is_real else min(unit, 1.0))
        return parameter

    return [with_unit(index, parameter) for index, parameter in enumerate(parameters)]

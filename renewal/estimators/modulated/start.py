"""A modulation and its parameters, made ready for a fit to some histories."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats
from renewal.data.events.histories import histories_from
from renewal.data.events.records import Records
from renewal.estimators.modulated.rivals import past_the_beat
from renewal.modulations.modulation import Centring, Influence
from renewal.numerics.parameter import Parameter
from renewal.validation import unknown

_SAMPLE = 2000
#: Trial changes of a parameter on its link scale, for units of time from nanoseconds to millennia.
_PROBES = 10.0 ** np.arange(-18, 13, 2)
#: A change in log Z that is well above rounding, yet small enough to be linear.
_VISIBLE = 1e-7
#: A bounded parameter that has shown no effect by this step keeps its link's own unit.
_LONGEST_BOUNDED_PROBE = 1e-3
#: A central difference of this much in log Z has ten digits, more or less.
_DIFFERENCE = 1e-4
#: A parameter is centred if the others can mimic all but this share of its effect.
_ENTANGLED = 0.1
#: With less than this of its own, it is redundant, and centring would only magnify noise.
_REDUNDANT = 1e-9
_ANCHORS = 16


class Prepared(NamedTuple):
    """A modulation, centred if that helps; its parameters; and the name of one that mostly sets the level of Z."""

    influence: Influence
    parameters: list[Parameter]
    sets_level: str | None = None


def _with_starts(
    influence: Influence, records: Records, given: Mapping[str, float], has_memory: bool
) -> list[Parameter]:
    start, end = records.start.min(), records.end.max()
    influence.require_cover(start, end)
    starts = dict(influence.start(histories_from(records))) if influence.start else {}
    if has_memory and influence.scanner and influence.scanner.name not in given:
        starts = past_the_beat(influence.scanner, records, starts)
    starts |= {name: value for name, value in given.items() if name in influence.names}
    for name in starts.keys() - set(influence.names):
        raise unknown(f"parameter of modulation {influence.name!r}", name, influence.names)
    parameters = [replace(p, start=p.check(starts.get(p.name, p.start), "The start of ")) for p in influence.parameters]
    everywhere = np.append(np.linspace(start, end, _SAMPLE + 1), records.times)
    influence.log(everywhere, [p.start for p in parameters])  # Refuses a Z that is unsound.
    return parameters


def _moved(influence: Influence, parameters: list[Parameter], times: Floats, index: int, step: float) -> Floats:
    """Return log Z with one parameter moved from its start, by a step on its link scale."""
    values, parameter = [p.start for p in parameters], parameters[index]
    values[index] = float(parameter.unlink(parameter.link(parameter.start) + step))
    return influence.log(times, values)


def _with_units(influence: Influence, parameters: list[Parameter], times: Floats, centred: bool) -> list[Parameter]:
    """Give each a link scale on which a change of 1 matters. If `centred`, one in the level of Z does not count."""
    here = influence.log(times, [p.start for p in parameters])
    # A log Z that is huge has that much more rounding error.
    visible = _VISIBLE * max(1.0, 1e-3 * np.abs(here).max())

    def with_unit(index: int, parameter: Parameter) -> Parameter:
        for step in _PROBES:
            change = _moved(influence, parameters, times, index, step) - here
            size = np.std(change) if centred else np.sqrt(np.mean(change**2))
            if size > visible or (step > _LONGEST_BOUNDED_PROBE and not parameter.is_real):
                unit = step / max(size, 1e-300)
                return replace(parameter, unit=unit if parameter.is_real else min(unit, 1.0))
        return parameter

    return [with_unit(index, parameter) for index, parameter in enumerate(parameters)]


def _mixing(effects: Mapping[int, Floats], parameters: list[Parameter]) -> Floats:
    """Let real parameters offset what they can of the others' effects, as in Gram and Schmidt's process.

    Bounded parameters offset nothing, so that their bounds stay where they are.
    """
    mixing = np.zeros((len(parameters),) * 2)
    slopes = np.array([p.slope(float(p.link(p.start))) for p in parameters])
    earlier: list[int] = []
    for index in sorted(effects, key=lambda i: not parameters[i].is_real):
        if earlier and (effect := effects[index]).any():
            basis = np.transpose([effects[i] for i in earlier])
            shares = np.linalg.lstsq(basis, effect, rcond=_REDUNDANT)[0]
            if _REDUNDANT < np.linalg.norm(effect - basis @ shares) / np.linalg.norm(effect) < _ENTANGLED:
                mixing[earlier, index] = -shares * slopes[earlier] / slopes[index]
        if parameters[index].is_real:
            earlier.append(index)
    return mixing


def prepare(
    influence: Influence,
    records: Records,
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    absorbs_level: Callable[[], bool] | None,
    has_memory: bool = True,
) -> Prepared:
    """Find starts for these data, and parameters that are on one scale and not entangled.

    `absorbs_level` says whether a parametric baseline can make up for any factor in Z; a nonparametric one, for
    which it is None, always does. A baseline `has_memory` unless its hazard is constant.
    """
    influence = replace(influence, centring=None)
    plain = _with_starts(influence, records, {**start, **fixed}, has_memory)
    times = np.append(records.times[:: records.times.size // _SAMPLE + 1], [records.start.min(), records.end.max()])
    parameters = _with_units(influence, plain, times, centred=False)
    effects = {
        index: _moved(influence, parameters, times, index, _DIFFERENCE)
        - _moved(influence, parameters, times, index, -_DIFFERENCE)
        for index, parameter in enumerate(parameters)
    }
    varying = {i: np.std(effect) / np.sqrt(np.mean(effect**2)) for i, effect in effects.items() if effect.any()}
    effects = {index: effect for index, effect in effects.items() if parameters[index].name not in fixed}
    # A free parameter that is nothing but an amplitude absorbs the level itself.
    has_amplitude = any(share <= _REDUNDANT for index, share in varying.items() if index in effects)
    levelling = [parameters[i].name for i, share in varying.items() if share < _ENTANGLED and not has_amplitude]
    drops_level = absorbs_level is None or (bool(levelling) and absorbs_level())
    if drops_level:
        effects = {index: effect - effect.mean() for index, effect in effects.items()}
    mixing = _mixing(effects, parameters)
    anchors = np.quantile(times, (np.arange(_ANCHORS) + 0.5) / _ANCHORS) if drops_level and levelling else np.empty(0)
    if mixing.any() or anchors.size:
        influence = replace(influence, centring=Centring(np.array([p.start for p in plain]), mixing, anchors))
    if influence.centring or absorbs_level is None:
        parameters = _with_units(influence, plain, times, centred=absorbs_level is None)
    free = (name for name in levelling if name not in fixed and not drops_level)
    return Prepared(influence, parameters, next(free, None))


def own_linked(influence: Influence, parameters: list[Parameter], linked: Floats) -> Floats:
    """Undo the mixing in linked values that begin with those of a modulation's `parameters`."""
    if influence.centring is None:
        return linked
    count, out = len(influence.parameters), linked.copy()
    values = influence.centring.own_values(
        p.unlink(value) for p, value in zip(parameters[:count], linked, strict=False)
    )
    for index in np.flatnonzero(influence.centring.mixing.any(axis=1)):
        out[index] = parameters[index].link(values[index])
    return out

"""The profile likelihood of a rule's parameter over all its range, since it often has several maxima.

Each point is maximised over the other parameters from the last. A power-law hazard needs no search, so it also shows
cheaply where a second parameter of the rules has other maxima.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Values, as_floats
from renewal.errors import InputError
from renewal.estimators.repairs.grid import grid_of, moved
from renewal.estimators.repairs.likelihood import Clocks, RepairLikelihood
from renewal.inference.layout import Predictors
from renewal.inference.likelihood import Likelihood
from renewal.kernels.virtual_age import best_power_law
from renewal.numerics.parameter import AT_ZERO, is_zero

_ROUGHLY, _PARABOLAS = 1e-7, 4
#: A parameter that has run off, where the likelihood is flat, is brought back to within this of its start.
FAR = 4.0
#: With more spells than this, rounded times are scanned as if they were exact.
_MANY_ROUNDED = 1500
#: A peak is climbed if it is within this of the highest, or could be for all that the grid shows. A maximum that is so
#: close is reported too.
CLOSE = 3.0
_MOST_PEAKS = 4
#: A dip between two peaks that is less than this is the error of the scan.
_NO_DIP = 2e-3
#: The powers that a power law may have where it stands in for another model, and a gain of its that is worth a look.
_USUAL_POWERS, _CLEARLY_HIGHER = np.array([0.02, 50]), 0.5
#: A rule with kinks gets about so many more points.
_CLOSER = 100


class Profile(NamedTuple):
    """Rising linked values of one predictor, and at each the highest log-likelihood and its linked values."""

    predictor: int
    at: Floats
    loglik: Floats
    linked: Floats

    def peaks(self) -> list[int]:
        """Return the places of the local maxima, highest first."""
        padded = np.pad(self.loglik, 1, constant_values=-np.inf)
        found = np.flatnonzero((self.loglik > padded[:-2]) & (self.loglik >= padded[2:]))
        return found[np.argsort(-self.loglik[found])].tolist()

    def dips_between(self, place: int, other: int) -> bool:
        """Say whether two places lie on different hills."""
        lowest = self.loglik[min(place, other) : max(place, other) + 1].min()
        return bool(lowest < self.loglik[[place, other]].min() - _NO_DIP)

    def hills(self) -> list[int]:
        """Return the places of the peaks that are worth climbing, highest first.

        The likelihood may be unbounded towards the upper end, so a peak there does not put the others out of reach.
        """
        chosen, peaks = list[int](), self.peaks()
        highest = max((self.loglik[place] for place in peaks if place < self.at.size - 1), default=-np.inf)
        for place in peaks:
            # Between its neighbours a narrow peak may rise by a quarter of its fall to the lower one.
            here, around = self.loglik[place], self.loglik[max(place - 1, 0) : place + 2]
            hidden = (here - np.nan_to_num(around, neginf=here).min()) / 4
            if here + hidden > highest - CLOSE and all(self.dips_between(place, other) for other in chosen):
                chosen.append(place)
        return chosen[:_MOST_PEAKS]


def _is_power_law(model: RepairLikelihood, index: int) -> bool:
    """Say whether all that is free besides is a rate, and a shape that is the power of the cumulative hazard."""
    layout = model.layout
    if layout.names[:2] != [*model.spec.family.shapes, "scale"] or layout.active != [0, 1, index]:
        return False
    return model.spec.is_power_law and model.spells.is_plain and not (model.spec.frailty or model.upkeep.repair.clock)


def _of_power_law(
    model: RepairLikelihood, linear: Predictors, index: int, bounds: Floats, grid: Floats | None = None
) -> Profile:
    """Profile by the kernel, with a power within some bounds. Its linked values are just the log power and log rate.

    Its points are so cheap that it closes in on the highest, which spares Newton's steps.
    """
    (low, high), found = bounds, dict[float, Floats]()

    def add(value: float, clocks: Clocks | None = None) -> None:
        clocks, failed = clocks or model.clocks(model.parts(moved(linear, index, value))), model.spells.failed
        aged = clocks.spells if np.ndim(clocks.log_rate) else clocks.aged
        power = found[min(found, key=lambda at: abs(at - value))][1] if found else 1.0
        best = best_power_law(as_floats(aged.final), as_floats(aged.growth), failed, power, low, high)
        best[0] += aged.end_pace @ failed if np.ndim(aged.end_pace) else 0
        found[value] = best if math.isfinite(best.sum()) else np.array([-np.inf, 1, 0])

    for value in (grid_of(model, linear, index, add) if grid is None else grid).tolist():
        if value not in found:
            add(value)
    for _ in range(_PARABOLAS):
        points = sorted(found)
        place = int(np.argmax([found[value][0] for value in points]))
        if not 1 < place < len(points) - 1:
            break
        a, b, c = points[place - 1 : place + 2]
        rise, fall = (found[b][0] - found[a][0]) / (b - a), (found[b][0] - found[c][0]) / (c - b)
        if not 0 < rise + fall < np.inf:
            break
        add((a + b) / 2 + (c - a) / 2 * rise / (rise + fall))
    at = np.array(sorted(found))
    loglik, powers, log_rates = np.transpose([found[value] for value in at])
    return Profile(index, at, loglik, np.column_stack([np.log(powers), log_rates]))


def holding(model: RepairLikelihood, index: int, value: float) -> RepairLikelihood:
    """Return the model with one predictor held at a linked value."""
    return model.held_at(model.entry(index), value)


def restarted(model: RepairLikelihood, linear: Predictors) -> list[Values]:
    """Bring back the rules' parameters and the frailty from where a search could not leave."""
    out = list(linear)
    for index in (i for i in model.layout.active if i >= model.rule_places.start):
        parameter = model.layout.predictors[index].parameter
        usual = float(parameter.link(parameter.start))
        out[index] = out[index] if parameter.is_real else float(np.clip(out[index], usual - FAR, usual + FAR))
    return out


def other_hills(held: RepairLikelihood, linear: Predictors) -> Iterator[Predictors]:
    """With one parameter of the rules held, yield starts at the maxima in a second, but for that at `linear`."""
    for index in (i for i in held.rule_places if i in held.layout.active and not held.rule_at(i).clock):
        rough = _of_power_law(held, linear, index, _USUAL_POWERS)
        here, shape = int(np.argmin(np.abs(rough.at - linear[index]))), int(held.rate == 0)
        for place in rough.hills():
            if rough.dips_between(place, here) or rough.loglik[place] > rough.loglik[here] + _CLEARLY_HIGHER:
                start = held.layout.usual()
                start[held.rate], start[index] = linear[held.rate], rough.at[place + is_zero(rough.at[place])]
                if held.spec.is_power_law and shape in held.layout.active:
                    start[shape] = rough.linked[place, 0]
                yield held.balanced(start)


def scan(model: RepairLikelihood, linear: Predictors, index: int, grid: Floats | None = None) -> Profile:
    """Profile one predictor, by default over all its range, outwards from the value that it has in a start."""
    if model.rounding and model.spells.failed.size > _MANY_ROUNDED:
        model = replace(model, rounding=None, tie_length=model.rounding.length)
    if _is_power_law(model, index):
        found = _of_power_law(model, linear, index, np.exp(model.layout.parameters[0].search_range), grid)
        linked = np.tile(np.array(linear, float), (found.at.size, 1))
        linked[:, :2], linked[:, index] = found.linked, found.at
        return found._replace(linked=linked)
    grid = grid_of(model, linear, index) if grid is None else grid
    loglik, linked = np.full(grid.size, -np.inf), np.zeros((grid.size, model.layout.base.size))
    first = int(np.argmin(np.abs(grid - linear[index])))
    for places in (range(first, grid.size), range(first - 1, -1, -1)):
        near = linear if loglik[first] == -np.inf else model.layout.linear_from(linked[first])
        for place in places:
            held = holding(model, index, grid[place])
            with suppress(InputError):  # The family may not be able to give the data at these ages.
                start = held.balanced(restarted(held, moved(near, index, grid[place])))
                best = Likelihood.maximise(held, start, _ROUGHLY)
                loglik[place], linked[place] = best.loglik, best.linked
                near = near if best.problem and not best.settled else held.layout.linear_from(best.linked)
                for other in other_hills(held, held.layout.linear_from(best.linked)):
                    if (best := Likelihood.maximise(held, other, _ROUGHLY)).loglik > loglik[place]:
                        loglik[place], linked[place] = best.loglik, best.linked
    return Profile(index, grid, loglik, linked)


def closer(model: RepairLikelihood, profile: Profile) -> Profile:
    """Add many points where a profile is high. A rule with kinks may have a peak between any two of the usual ones."""
    is_high = profile.loglik > profile.loglik.max() - CLOSE
    is_level = np.abs(np.diff(np.nan_to_num(profile.loglik, neginf=0))) < _NO_DIP
    chosen = np.flatnonzero((is_high[:-1] | is_high[1:]) & ~is_level & (profile.at[:-1] > AT_ZERO))
    if not chosen.size:
        return profile
    places = (chosen[:, None] + np.linspace(0, 1, _CLOSER // chosen.size + 3)[1:-1]).ravel()
    start = model.layout.linear_from(profile.linked[np.argmax(profile.loglik)])
    more = scan(model, start, profile.predictor, np.interp(places, np.arange(profile.at.size), profile.at))
    order = np.unique(np.append(profile.at, more.at), return_index=True)[1]
    columns = (np.concatenate(pair)[order] for pair in zip(profile[1:], more[1:], strict=True))
    return Profile(profile.predictor, *columns)

"""The step to which times were recorded, judged from the events alone.

Rounded times differ by whole numbers of steps. They do so only nearly when they have been converted and written
to a few decimals, and a stray time may not do so at all. So we look for the longest step that nearly all the
differences nearly fit, more closely than chance would have it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints
from renewal.data.events.records import Records
from renewal.data.events.spells import FLOAT_NOISE

#: How far a difference may lie from a whole number of steps: 1%, or up to 4% where the last decimal explains that.
_LEAST_SLACK, _MOST_SLACK = 0.01, 0.04
#: The same where ties show that the times are coarse, as for calendar months, or days as years to three decimals.
_SLACK_WITH_TIES = 0.4
#: So many ties are no accident.
_MANY_TIES = 5
#: The share of the differences that must fit. The rest are strays.
_FITTING = 0.9
#: A fit that chance would give more often than this is no evidence.
_CHANCE = 1e-4
#: If one multiple makes up more than this, the events are regular rather than rounded.
_REGULAR = 0.95
#: Euclid's algorithm stops where floating-point error reaches this share of the step, and chance could end it.
_SHARP = 1e-4
_GUESSES = 6
_SAMPLE = 3000


class Step(NamedTuple):
    """The length of a step, and the share of it by which a recorded difference may miss a multiple."""

    length: float
    slack: float = _LEAST_SLACK


def infer_step(records: Records) -> Step | None:
    """Return the step; None if the times are not rounded."""
    spells = records.spells
    inner = spells.complete & ~spells.first
    noise = FLOAT_NOISE * np.abs(records.times).max(initial=0)
    # An event on a limit may have been moved there, off the steps.
    at_limit = (records.times == records.start[records.owner]) | (records.times == records.end[records.owner])
    follows = inner[spells.complete]
    clear = ~(at_limit | np.roll(at_limit, 1))[follows]
    gaps = spells.length[inner]
    ties = np.mean(gaps <= noise) if np.sum(gaps <= noise) >= _MANY_TIES else 0.0
    # Gaps come first, since each unit may have steps of its own, as with weekly visits.
    if step := _evident_step(_sample(gaps[clear], noise), noise, ties):
        return step
    for times, within in ((records.times[~at_limit], gaps[clear]), (records.times, gaps)):
        differences = _sample(np.concatenate([within, np.diff(np.unique(times))]), noise)
        if step := _evident_step(differences, noise, ties):
            return step
    if np.unique(differences).size < 3:  # So few have a long divisor by chance.
        differences = _sample(np.append(differences, spells.length[spells.complete & spells.first]), noise)
    exact = _common_divisor(differences, noise) if differences.size > 1 or records.times.size > 1 else None
    return None if exact is None else Step(exact)


def resolution_of(records: Records) -> float:
    """Return the step, or for times that are not rounded, the least difference between two."""
    step = infer_step(records)
    return step.length if step else least_difference(records)


def least_difference(records: Records) -> float:
    """Return the least difference between two times that is more than rounding error; 1 if there is none."""
    times = np.unique(records.times)
    differences = _sample(np.diff(times), FLOAT_NOISE * np.abs(times).max(initial=0))
    return float(differences[0]) if differences.size else 1.0


def given_step(records: Records, length: float) -> Step:
    """Return the user's step. Differences are taken for multiples of it only if nearly all are."""
    spells = records.spells
    multiples = spells.length[spells.complete & ~spells.first] / length
    misses = np.abs(multiples - np.round(multiples))
    worst = float(np.quantile(misses, _FITTING)) if misses.size else 0.0
    return Step(
        length, _LEAST_SLACK if worst > _SLACK_WITH_TIES else np.clip(2 * worst, _LEAST_SLACK, _SLACK_WITH_TIES)
    )


def coarser_units(records: Records, step: Step) -> tuple[Ints, int]:
    """Find the units whose gaps, beyond chance, are all multiples of a longer step; and the first one's, in steps."""
    spells = records.spells
    rows = np.flatnonzero(spells.complete & ~spells.first)
    if len(records) == 1 or rows.size == 0:
        return np.empty(0, int), 1
    multiples, unit = np.rint(spells.length[rows] / step.length).astype(np.int64), spells.unit[rows]
    firsts = np.flatnonzero(np.append(True, np.diff(unit) > 0))
    divisor, positive = np.gcd.reduceat(multiples, firsts), np.add.reduceat(multiples > 0, firsts, dtype=int)
    # Gaps that are all the same are regular, not rounded.
    varied = np.maximum.reduceat(multiples, firsts) > np.minimum.reduceat(multiples, firsts)
    # Gaps that cluster about one length share a small divisor more often than by chance, so ask for strong evidence.
    found = varied & (divisor > 2) & (positive * np.log(np.maximum(divisor, 1)) > np.log(firsts.size / _CHANCE))
    return unit[firsts[found]], int(divisor[found][0]) if found.any() else 1


def _sample(differences: Floats, noise: float) -> Floats:
    """Sort the positive differences, and thin them evenly."""
    ordered = np.sort(differences[differences > noise])
    return ordered[:: ordered.size // _SAMPLE + 1]


def _common_divisor(differences: Floats, noise: float) -> float | None:
    """Run Euclid's algorithm on all the differences at once, tracking how far rounding may have moved the step."""
    if differences.size == 0:
        return None
    spacings = np.diff(differences, prepend=0)
    step = float(spacings[spacings > 4 * noise].min(initial=differences[0]))
    values = np.unique(np.concatenate([differences, spacings[spacings > 4 * noise]]))
    error = 2 * noise
    while error < _SHARP * step:
        multiples = np.round(values / step)
        rests, allowed = np.abs(values - multiples * step), error * multiples + 4 * noise
        sure = allowed < 0.01 * step  # A longer difference could hide a rest in its allowance.
        stray = sure & (rests > allowed)
        if stray.any():
            step, error = float(rests[stray][0]), float(allowed[stray][0])
            continue
        if not np.any(multiples[sure] > 0):
            return None
        step, sharper = _least_squares(values[sure], multiples[sure]), 4 * noise / multiples[sure].max()
        if sure.all():
            return float(f"{step:.12g}")
        if sharper >= error:
            return None
        error = sharper
    return None


def _least_squares(values: Floats, multiples: Floats) -> float:
    return float(values @ multiples / (multiples @ multiples))


def _evident_step(differences: Floats, noise: float, ties: float) -> Step | None:
    """Return the longest step that the differences fit beyond chance. `ties` is the share of gaps that are zero."""
    if differences.size < 3:
        return None
    finest = _common_divisor(differences, noise) or 0.0
    distinct = np.unique(differences)
    spacings = np.diff(distinct, prepend=0)
    # Differences that are equal on paper lie a few of the last decimal apart, or far closer than any is to zero.
    floor = max(4 * noise, 2.5 * finest, min(1e-3 * np.median(differences), differences[0] / 10))
    pool = np.sort(np.concatenate([spacings[spacings > floor], distinct]))
    guesses = {*_commonest(pool), *_commonest(differences)[:1]}
    trials = [(guess, float(np.clip(1.01 * finest / guess, _LEAST_SLACK, _MOST_SLACK))) for guess in guesses]
    if ties:  # Then the shortest gaps are of one step.
        shortest = float(differences[differences < 1.6 * differences[0]].mean())
        trials.append((shortest, float(np.clip(3 * finest / shortest, _MOST_SLACK, _SLACK_WITH_TIES))))
    for guess, slack in sorted(trials, reverse=True):
        if guess < 1.5 * finest:
            break
        step = _sharpened(guess, slack, np.append(pool, differences) if slack <= _MOST_SLACK else differences)
        if step and _is_evident(Step(step, slack), differences, finest, ties):
            return Step(step, slack)
    # Chance would make half of the differences fit a step twice too long.
    is_varied = ties or distinct[-1] > 1.5 * distinct[0]
    return Step(finest) if finest and is_varied and 0.5 ** (differences.size - 1) < _CHANCE else None


def _commonest(values: Floats) -> list[float]:
    """Return the middles of the narrow classes in which sorted values lie densest."""
    classes = np.round(np.log(values / values[0]) / np.log(1.2))
    _, firsts, sizes = np.unique(classes, return_index=True, return_counts=True)
    middles = values[firsts + sizes // 2]
    # A class of one stray can be denser than any, since classes widen with their values.
    order = np.lexsort((-sizes / middles, sizes == 1))
    return middles[np.append(np.argmax(sizes), order[:_GUESSES])].tolist()


def _sharpened(step: float, slack: float, values: Floats) -> float | None:
    """Fit a step by least squares to ever longer differences, as far as each fit can still count their steps."""
    longest = 1.0
    while True:
        error = min(2 * slack, 0.1) / longest
        reach = max(0.15 / error, longest + 1)
        multiples = np.round(values / step)
        near = (multiples >= 1) & (multiples <= reach)
        fits = near & (np.abs(values / step - multiples) <= 2 * slack + error * multiples)
        if 2 * fits.sum() <= near.sum():
            return None
        step = _least_squares(values[fits], multiples[fits])
        if multiples[fits].max() <= longest:
            return _without_strays(step, slack, values)
        longest = float(multiples[fits].max())


def _without_strays(step: float, slack: float, values: Floats) -> float:
    """Take the step as it stands in most differences, if those agree to the last digits; otherwise fit them all."""
    multiples = np.round(values / step)
    fits = (multiples >= 1) & (np.abs(values / step - multiples) <= slack)
    if not fits.any():
        return step
    each = values[fits] / multiples[fits]
    if np.mean(np.abs(each / np.median(each) - 1) < 1e-9) > 0.75:
        return float(f"{np.median(each):.12g}")
    return _least_squares(values[fits], multiples[fits])


def _is_evident(step: Step, differences: Floats, finest: float, ties: float) -> bool:
    multiples = np.round(differences / step.length)
    misses = np.abs(differences / step.length - multiples)
    fits = (misses <= step.slack) & (multiples >= 1)
    # Ties show that some times are rounded, even if many others are not rounded at all.
    enough = 0.5 if ties and finest < _LEAST_SLACK * step.length else _FITTING
    if fits.mean() < enough and np.sum(~fits) > 2:  # One stray event spoils two gaps.
        return False
    commonest = np.unique(multiples[fits], return_counts=True)[1].max(initial=0)
    if not commonest or (commonest > _REGULAR * fits.sum() and ties < 1 - _REGULAR):
        return False
    by_luck = min(max(2 * misses[fits].max(), finest / step.length), 1.0)
    # One difference went on choosing the step.
    return bool(special.bdtrc(fits.sum() - 2, fits.size - 1, by_luck) < _CHANCE)

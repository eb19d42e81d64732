"""What the events at the edges of windows show: which opened their window, and which way times were rounded."""

from dataclasses import replace

import numpy as np
from scipy import special

from renewal.arrays import Bools, Floats, Ints, runs
from renewal.data.events.records import Records
from renewal.data.events.resolution import Step
from renewal.data.events.rounding import Rounding

#: More events on a limit than chance would put there this often are there by design.
_BY_DESIGN = 0.01
#: If a unit's chance of an event in its first cell is this high, it is no surprise that all have one.
_NEARLY_SURE = 0.8
#: The cell on a limit is compared with this many beside it: few, since the rate may drift.
_NEIGHBOURS = 4
#: Counts in those cells that differ more than chance has them this often are taken for a changing rate.
_UNEVEN = 0.02
#: The early gaps stand for the first ones. This many of each unit are used, or more if the units are few.
_EARLY_GAPS, _EARLY_GAPS_IN_ALL = 10, 30
#: Shifts of the start and the end. Dates with both limits included are rounded down, as are times that `window` cut.
_NEAREST, _UP, _DOWN, _INCLUDED, _CUT = (0.0, 0.0), (0.5, 0.5), (-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5)
#: A rounded start, as a date of entry is, with a last day that is included, or is not.
_TO_THE_CLOSE, _TO_THE_EVE = (0.0, 0.5), (0.0, -0.5)
#: The log-likelihood by which each must beat the first, which errs by half a step at most.
_MARGINS = {_NEAREST: 0.0, _UP: 1.5, _DOWN: 1.5, _TO_THE_CLOSE: 4.0, _TO_THE_EVE: 4.0, _INCLUDED: 4.0}
#: Where units entered one by one, their starts were probably rounded.
_MARGINS_IF_STAGGERED = {_TO_THE_CLOSE: 1.5, _TO_THE_EVE: 1.5, _UP: 2.5, _DOWN: 2.5}
#: The same margin, against what is presumed of whether the starts were rounded.
_OTHER_STARTS = 2.0
#: With this many events in the first cell of each unit, one unknown start is no longer averaged over.
_CROWDED = 2
#: The shortest gaps are this share of all. The first ones have too few or too many if chance does so this seldom.
_SHORT, _UNLIKE = 0.2, 1e-3


def _early_gaps(records: Records, rounding: Rounding) -> Floats:
    """Return the first few gaps that follow each unit's events, in steps; inf for one that is cut off."""
    spells = records.spells
    some = np.minimum(records.counts, int(max(_EARLY_GAPS, _EARLY_GAPS_IN_ALL / len(records))))
    unit, place = runs(some)
    rows = np.flatnonzero(spells.first)[unit] + 1 + place
    # Nearer the end than this, a gap of one step or none might go unseen.
    rows = rows[rounding.in_steps(records.end[spells.unit[rows]] - spells.begin[rows]) >= 2]
    return np.where(spells.complete[rows], rounding.in_steps(spells.length[rows]), np.inf)


def _chance_of_a_cell(records: Records, rounding: Rounding) -> float:
    """Bound the chance that a unit has an event in a given cell, allowing for a rate that has doubled there."""
    return 2 * rounding.length * records.times.size / np.sum(records.end - records.start)


def _favour(records: Records) -> float:
    """Bound how far short first gaps are favoured, if units without events have been left out.

    That is by one over the chance of an event, which is about the share of units that have a second.
    """
    return len(records) / max(int(np.sum(records.counts > 1)), 1) if records.counts.all() else 1.0


def at_start(records: Records) -> Bools:
    """Find the units with an event at the very start of their window."""
    spells = records.spells
    return (spells.complete & spells.is_instant)[spells.first]


def opened_by_events(records: Records, step: Step | None, fresh: bool) -> Bools:
    """Find the units whose window an event opened. `fresh` says that a gap begins at each start.

    Among rounded times an event may also just fall in the first cell. So the events at the starts are taken for
    opening ones only if more units have one than can be put down to that, or all do and that is unlikely.
    """
    found = at_start(records)
    if step is None or not found.any():
        return found
    rounding = Rounding(step)
    # A gap shorter than a step is recorded as one step or none.
    gaps = _early_gaps(records, rounding)
    chance = np.sum(gaps <= 1) / max(gaps.size, 1) if fresh and gaps.size else _chance_of_a_cell(records, rounding)
    by_chance = special.bdtrc(found.sum() - 1, len(records), min(_favour(records) * chance, 1.0))
    if by_chance < _BY_DESIGN or not found.all():
        return found & (by_chance < _BY_DESIGN)
    # Where every cell has events, an opening one shows as one more in the first cell than in the next few.
    since_start = rounding.near(records.times - records.start[records.owner], _NEIGHBOURS)[1]
    extra = np.sum(since_start == 0) - np.sum(since_start > 0) / _NEIGHBOURS
    return found & (len(records) == 1 or chance < _NEARLY_SURE or extra > len(records) / 2)


def _support_of_counts(distances: Floats, cells: int) -> dict[float, float]:
    """From the events' distances to a limit, return the log-likelihood of each share of its cell being watched."""
    on_limit, *neighbours = (np.sum(distances == cell) for cell in range(cells + 1))
    # A heap in one cell, as when each death is entered a day after an admission, says nothing of rounding.
    beside = np.minimum(neighbours, 3 * np.median(neighbours) + 3)
    level = max(float(beside.mean()), 1e-9)
    low = high = level
    if cells > 1 and special.chdtrc(cells - 1, np.sum((beside - level) ** 2) / level) < _UNEVEN:
        # Regular events soon after a fresh start come in waves, so a whole cell might hold any of these.
        levels = [level, beside[0], max(2 * beside[0] - beside[1], beside[0] / 2)]
        low, high = min(levels), max(levels)

    def support(share: float) -> float:
        whole = float(np.clip(on_limit / max(share, 1e-9), low, high))
        odds = share * whole / (cells * level)
        return float(special.xlogy(on_limit, odds) - (on_limit + beside.sum()) * np.log1p(odds))

    return {share: support(share) for share in (0.0, 0.5, 1.0)}


def _ended_by_events(records: Records, units: Ints, until_end: Floats) -> bool:
    """Say whether more windows end at an event than have one in the cells just before, given the late events."""
    closing, *before = (np.count_nonzero(np.bincount(units[until_end == cell])) for cell in range(_NEIGHBOURS + 1))
    if closing == len(records) <= 2:
        return True
    # Allow for a rate that rises to the end.
    chance = 1 - (1 - (max(float(before[0]), float(np.mean(before))) + 0.5) / (len(records) + 1)) ** 2
    return bool(closing > 0 and special.bdtrc(closing - 1, len(records), chance) < _BY_DESIGN)


def _support_of_first_gaps(records: Records, rounding: Rounding, presumed: bool) -> tuple[dict[float, float], bool]:
    """Do the same for a fresh start, from the first gaps of no length; and say whether starts were rounded.

    If a start is rounded like an event, a first gap is recorded as zero as often as a later one.
    """
    spells, gaps = records.spells, _early_gaps(records, rounding)
    waits = rounding.in_steps(spells.length[spells.first])
    usable = waits == np.round(waits)
    zeros, units = int(np.sum(at_start(records) & usable)), int(usable.sum())
    later_zeros = int(np.sum(gaps == 0))
    zero, one = later_zeros / max(gaps.size, 1), np.sum(gaps == 1) / max(gaps.size, 1)

    def binomial(hits: int, trials: int, chance: float) -> float:
        return float(special.xlogy(hits, chance) + special.xlog1py(trials - hits, -chance))

    def support(low: float, high: float) -> float:
        """Return the log-likelihood if the first gaps' chance lies within these distances of the later ones'."""
        excess = float(np.clip(zeros / max(units, 1) - zero, low, high))
        later = np.clip(
            (zeros - excess * units + later_zeros) / max(units + gaps.size, 1), max(-excess, 0), min(1 - excess, 1)
        )
        return binomial(zeros, units, later + excess) + binomial(later_zeros, gaps.size, later)

    favour = _favour(records)
    rounded, never = support(0, 0), binomial(zeros, units, 0) + binomial(later_zeros, gaps.size, zero)
    # Within half a step of an exact start fall somewhat more gaps if they cluster, and up to 60% fewer if they
    # are regular and seldom tie.
    fewest, most = -0.6 * zero * (1 - zero) ** 2, (1.1 * favour - 1) * zero
    exact, whole_cell = support(fewest, most), support(one / 6, favour * (zero + one / 2) - zero)
    starts_are_rounded = rounded - exact > (-_OTHER_STARTS if presumed else _OTHER_STARTS)
    return {0.0: never, 0.5: rounded if starts_are_rounded else exact, 1.0: whole_cell}, starts_are_rounded


def first_gaps_differ(records: Records) -> bool:
    """Say whether a short gap is clearly rarer, or commoner, among the first than among the later ones."""
    spells = records.spells
    later = spells.length[spells.complete & ~spells.first]
    if not later.size:
        return False
    short = np.quantile(later, _SHORT)
    is_short, is_known = spells.complete & (spells.length <= short), spells.complete | (spells.length > short)
    share, first = is_short[is_known & ~spells.first].mean(), is_short[is_known & spells.first]
    tails = special.bdtr(first.sum(), first.size, share), special.bdtrc(first.sum() - 1, first.size, share)
    return bool(min(tails) < _UNLIKE)


def _margins(records: Records, step: Step, crowded: bool) -> dict[tuple[float, float], float]:
    """Return the conventions to choose from, each with the evidence that it needs in histories like these."""
    margins = dict(_MARGINS)
    if _vary(records.start, step):
        margins |= _MARGINS_IF_STAGGERED
    # Many events at time 0 are most often so because whole days were counted from there. Dates cannot be.
    if crowded and records.axis.unit is None:
        margins[_DOWN] = -_MARGINS[_DOWN]
    if records.cut_mid_gap is not None and records.cut_mid_gap.any():
        margins[_CUT] = _MARGINS[_INCLUDED]
    return margins


def _vary(limits: Floats, step: Step) -> bool:
    """Say whether limits differ between units by more than one odd entry would make them."""
    low, high = np.quantile(limits, [0.1, 0.9])
    return bool(high - low > 2 * step.length)


def infer_rounding(records: Records, step: Step, fresh: bool) -> Rounding:
    """Work out how the limits lie among the steps, from how many events fall on them."""
    rounding, owner = Rounding(step), records.owner
    early, since_start = rounding.near(records.times - records.start[owner], _NEIGHBOURS)
    late, until_end = rounding.near(records.end[owner] - records.times, _NEIGHBOURS)
    unopened = ~records.from_event[owner[early]]
    lengths = rounding.in_steps(records.end - records.start)
    cells = int(np.clip(np.median(lengths) - 1, 1, _NEIGHBOURS))
    long_enough = lengths >= cells + 1

    ends_at_events = _ended_by_events(records, owner[late], until_end)
    of_end = _support_of_counts(until_end[long_enough[owner[late]] & (not ends_at_events)], cells)
    # Limits that differ between units are events of their own, and were rounded too. A shared one is a set time.
    individual = _vary(records.start, step) or _vary(records.end, step)
    if fresh or records.from_event.all():
        of_start, blurs_start = _support_of_first_gaps(records, rounding, individual or len(records) == 1)
    else:
        of_start = _support_of_counts(since_start[long_enough[owner[early]] & unopened], cells)
        blurs_start = individual
    # Short windows give no counts to compare, but an event on a limit still shows that its cell was watched.
    if np.any(since_start == 0):
        of_start[0.0] = -np.inf
    if np.any(until_end == 0) and not ends_at_events:
        of_end[0.0] = -np.inf

    crowded = bool(np.sum(since_start == 0) >= _CROWDED * len(records))
    margins = _margins(records, step, crowded)
    start, end = max(margins, key=lambda s: of_start[0.5 - s[0]] + of_end[0.5 + s[1]] - margins[s])
    return replace(
        rounding,
        start_shift=start,
        end_shift=end,
        blurs_start=bool(blurs_start and start == 0 and not crowded),
        blurs_end=individual and end == 0,
        ends_at_events=bool(ends_at_events),
        lag=min(start, end) if start else 0.0,
    )

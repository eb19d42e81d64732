"""How the times of some histories were recorded: rounded or exact, with ties, and with events that open windows.

Every estimator of histories settles this here, once, and reports it in its summary.
"""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from renewal import validation
from renewal.arrays import Bools
from renewal.data.events import edges
from renewal.data.events.records import Records
from renewal.data.events.resolution import Step, coarser_units, given_step, infer_step, least_difference
from renewal.data.events.rounding import Rounding
from renewal.errors import InputError

#: Rounding gives short gaps as well as ties. If the shortest gap is this many steps, the ties have another cause.
_UNEXPLAINED = 100
#: Events may cluster so tightly that floating-point numbers tie them. The power law of this many of the shortest
#: gaps says whether a tie is to be expected, at least this often.
_SHORTEST, _PLAUSIBLE = 20, 0.01
#: A step this small beside the times is lost in their last digits, and they are as good as exact.
_FINEST = 1e-13
#: A step changes the gaps' variance by a sixth of its square. Below this many standard deviations over the fourth
#: root of their number, that moves an estimate by a thirtieth of its standard error.
_NEGLIGIBLE = 0.5
#: If the shortest gap recurs, to within this share, even such a step may matter to a hazard that starts steeply.
_RECURS = 0.05
#: Ties of gaps move a distribution function by half a step's mass. With a step of this many median gaps over the
#: root of their number, that is about a quarter of its standard error.
_COARSE = 0.5
#: Fewer events say too little of the gaps' shape to place themselves within their steps.
_ENOUGH_TO_SPREAD = 20


@dataclass(frozen=True)
class Recording:
    """Histories with their recording settled.

    Attributes
    ----------
    records : Records
        Without the events that opened windows, and without ties that were merged.
    rounding : Rounding or None
        How the times were rounded, if they were. Whether a fit needs to allow for it is a further question.
    is_binding : bool
        Whether every parametric fit must allow for it: the user gave the step, or there are ties.
    resolution : float or None
        As the user gave it.
    tie_length : float or None
        Where times are taken as exact and yet have ties, what those gaps are shorter than.
    fresh : bool
        Whether a gap begins at each start.
    """

    records: Records
    rounding: Rounding | None
    is_binding: bool
    resolution: float | None
    tie_length: float | None
    fresh: bool
    notes: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def is_coarse(self) -> bool:
        """Whether the rounding would bias an estimate that takes the recorded gaps as they stand."""
        if self.rounding is None:
            return False
        spells = self.records.spells
        gaps = self.rounding.in_steps(spells.length[spells.complete])
        return bool(gaps.size >= _ENOUGH_TO_SPREAD and np.sqrt(gaps.size) > _COARSE * np.median(gaps))

    @property
    def zero_gap(self) -> float:
        """Where an estimate that takes gaps as they stand puts one of no length."""
        return (self.tie_length or (self.rounding.length if self.rounding else 0.0)) / 2

    def step_of(self, rounding: Rounding | None) -> float | None:
        """Return the step of a fit that used this `rounding`: 0 if the user chose exact times, None if nobody chose."""
        return rounding.length if rounding else self.resolution

    def rounded_to(self, length: float) -> "Recording":
        """Return the same as if the user had given this step."""
        known = self.rounding is not None and self.rounding.length == length
        rounding = (
            self.rounding if known else edges.infer_rounding(self.records, given_step(self.records, length), self.fresh)
        )
        return replace(self, rounding=rounding, is_binding=True)

    def for_ageing_units(self) -> "Recording":
        """Judge the rounding's direction again, if the later gaps are no guide to how many first ones are short."""
        if self.rounding is None or not (self.fresh and edges.first_gaps_differ(self.records)):
            return self
        return replace(self, rounding=edges.infer_rounding(self.records, self.rounding.step, False))

    def facts(self, rounding: Rounding | None, treatment: str) -> dict[str, str]:
        """Return the lines for the summary of a fit that used this `rounding`, or none."""
        facts, ties = dict(self.notes), int(_ties(self.records, self.fresh).sum())
        counted = f"{ties:,} gap{'s' * (ties != 1)} of zero"
        if rounding is not None:
            source = "as given" if self.resolution else "inferred"
            facts["Times"] = f"{rounding.description} ({source}), {treatment}" + f"; {counted}" * (ties > 0)
            if on_start := int(edges.at_start(self.records).sum()):
                facts["On the start"] = f"{on_start:,} windows have events there, taken to fall in their first step"
        elif ties and self.zero_gap:
            facts["Ties"] = f"{counted}, taken as shorter than {2 * self.zero_gap:.6g}"
        return facts

    def warnings_for(self, likelihood: bool, has_memory: bool = True, fresh: bool | None = None) -> list[str]:
        """Return what a fit must warn of. Neither a cut nor a tie troubles a law with no memory."""
        found, cut = list(self.warnings), self.records.cut_mid_gap
        if has_memory and (self.fresh if fresh is None else fresh) and cut is not None and cut.any():
            found.append(
                f"Histories.window cut {cut.sum():,} of these {cut.size:,} windows in the middle of a gap, but this "
                "fit takes each to begin a fresh one, which biases it. Use the uncut histories, or fit_windows with "
                "first='equilibrium'."
            )
        if likelihood and has_memory and self.tie_length and self.resolution == 0:
            named = _name_first(self.records, _ties(self.records, self.fresh))
            found.append(
                f"Exact times cannot tie, but {named}. Such gaps are taken as shorter than {self.tie_length:.6g}, "
                "which is biased if all times are rounded. Leave out `resolution` to allow for rounding, or count "
                "tied events as one with ties='merge'."
            )
        return found


def _ties(records: Records, fresh: bool) -> Bools:
    """Find the events that end a gap of no length. The wait from a random moment is no gap."""
    spells = records.spells
    is_gap = ~spells.first | fresh | records.from_event[spells.unit]
    return (spells.is_instant & is_gap)[spells.complete]


def _name_first(records: Records, tied: Bools) -> str:
    event, more = int(np.argmax(tied)), int(tied.sum()) - 1
    where = f"unit {records.units[records.owner[event]]} has two events at {records.times[event]:.10g}"
    return where + (f" (and there {'are' if more > 1 else 'is'} {more:,} more like it)" if more else "")


def _step_could_matter(records: Records) -> bool:
    """Spare most unrounded data the search for a step."""
    spells = records.spells
    if np.any(spells.is_instant & spells.complete):
        return True
    gaps = np.sort(spells.length[spells.complete & ~spells.first])
    if gaps.size < _ENOUGH_TO_SPREAD or gaps[1] < (1 + _RECURS) * gaps[0]:
        return True
    # No step is longer than the widest space between the middle gaps, unless those are all of one length.
    middle, events = gaps[gaps.size // 4 : -(gaps.size // 4)], records.times.size
    longest = np.diff(middle).max()
    harmless = min(middle[middle.size // 2] / (_COARSE * events**0.5), _NEGLIGIBLE * gaps.std() / events**0.25)
    return bool(longest > harmless or longest > (middle[-1] - middle[0]) / 2 or middle[-1] - middle[0] < harmless)


def _explains_ties(records: Records, step: Step | None) -> bool:
    spells = records.spells
    positive = spells.complete & ~spells.is_instant
    gaps = np.sort(spells.length[positive])[:_SHORTEST]
    if step is not None:
        return bool(gaps.size == 0 or gaps[0] < _UNEXPLAINED * step.length)
    if gaps.size < 2 or gaps[0] == gaps[-1]:
        return False
    power = 1 / np.log(gaps[-1] / gaps[:-1]).mean()
    return bool(gaps.size * (spells.noise.max() / gaps[-1]) ** power > _PLAUSIBLE)


def settle(records: Records, ties: str, given: float | timedelta | None, fresh: bool) -> Recording:
    """Check histories for a fit, and apply the user's options. `fresh` says that a gap begins at each start."""
    validation.choice(ties, "treatment of ties", ("resolution", "merge"))
    resolution = None
    if given is not None:
        resolution = validation.one_non_negative(records.axis.lengths(given, "resolution"), "resolution")
    records.require_events()
    if records.maintenance is not None:
        raise InputError(
            "These histories have preventive maintenance, which only fit_repairs allows for. To fit the failures as "
            "if it had no effect, use histories.without_maintenance()."
        )
    records = records.at_risk()
    if resolution:
        step: Step | None = given_step(records, resolution)
    else:
        step = infer_step(records) if _step_could_matter(records) else None
    notes, warnings = {}, []
    if records.periods is not None and records.periods.idle is not None:
        idle = records.periods.idle[records.periods.offsets[1:] - 1]
        notes["Holes"] = f"{idle.sum():.6g} in all, in {np.count_nonzero(idle):,} of the units; their clocks stop there"

    opened = edges.opened_by_events(records, None if fresh and resolution == 0 else step, fresh)
    if opened.any():
        records = records.without_openings(opened)
        notes["Opening events"] = f"{opened.sum():,} at the start of a window, taken to open it and not counted"

    tied = _ties(records, fresh)
    is_duplicate = tied.any() and ties != "merge" and resolution is None and not _explains_ties(records, step)
    if is_duplicate:
        warnings.append(
            f"The times are not rounded enough to explain a tie, yet {_name_first(records, tied)}. That is probably a "
            "duplicated row, and the two are counted as one. Remove it, or pass ties='merge'; if both events are real, "
            "give the `resolution` of the times."
        )
    if is_duplicate or (tied.any() and ties == "merge"):
        records = records.keep(~tied)
        notes["Ties"] = f"{tied.sum():,} merged with the event before"
    records.require_events()

    has_ties = bool(_ties(records, fresh).any())
    if step is None or resolution == 0 or step.length < _FINEST * np.abs(records.times).max():
        tie_length = (step.length if step else least_difference(records)) if has_ties else None
        return Recording(records, None, False, resolution, tie_length, fresh, notes, tuple(warnings))
    rounding = edges.infer_rounding(records, step, fresh)
    coarser, times = coarser_units(records, step) if has_ties and not resolution else (np.empty(0, int), 1)
    if coarser.size:
        warnings.append(
            f"The times are taken as rounded to steps of {step.length:.6g}, but those of {coarser.size:,} of the "
            f"units, such as {records.units[coarser[0]]}, seem rounded to {times * step.length:.6g}, which biases the "
            "fit. Round all to the longest step, or fit those units apart. If the step is right, give it as "
            "`resolution`."
        )
    return Recording(records, rounding, has_ties or bool(resolution), resolution, None, fresh, notes, tuple(warnings))

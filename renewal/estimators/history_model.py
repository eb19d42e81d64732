"""What every parametric model of histories shares: its data, its samples, and the choice to allow for rounding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias, TypeVar

import numpy as np

from renewal.arrays import Bools, Floats, Ints, Values
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.events.resolution import least_difference
from renewal.data.events.rounding import Rounding
from renewal.data.groups import Groups, grouping_of
from renewal.errors import InputError
from renewal.estimators.specification import Specification
from renewal.estimators.support import Extremes
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Data, Model
from renewal.inference.sandwich import FEWEST_PARTS, Sampling

#: An inferred step is allowed for if that moves an estimate by more than this many standard errors.
_WORTH_ALLOWING_FOR = 0.25
#: Gaps whose logarithms spread less than this are a narrow law's. Below the second, differences are mostly noise.
_NARROW, _NARROWEST = 0.05, 1e-7
_NUDGE = 1e-4
#: Units of unequal size are too few for a sandwich if they count for fewer equal ones than this, by Kish's rule.
_FEWEST_EFFECTIVE = 4
#: What to add in turn to the log rate of a start, until the data are possible.
START_SHIFTS = (0, -1, 1, -3, 3, 8)

#: Which of the units were drawn, and their histories.
Sample: TypeAlias = tuple[Ints, Records]


@dataclass(frozen=True)
class HistoryModel(Model[Sample]):
    """A specification, its parameters and histories.

    Attributes
    ----------
    rounding : Rounding or None
        None takes the times as exact.
    tie_length : float or None
        Among exact times, what a gap of zero is taken to be shorter than.
    """

    observes_gaps = True

    spec: Specification
    records: Records
    layout: Layout
    rounding: Rounding | None = None
    tie_length: float | None = None

    @property
    def size(self) -> float:
        """The number of gaps, complete or not."""
        return self.records.times.size + len(self.records)

    @property
    def data(self) -> Data:
        """The arrays whose probability this is."""
        return self.records.arrays

    @cached_property
    def rate(self) -> int:
        """Where the rate stands among the predictors."""
        return [predictor.parameter.name for predictor in self.layout.predictors].index("scale")

    def faster(self, linear: Predictors, change: float) -> list[Values]:
        """Add to the log rate."""
        return [value + change * (index == self.rate) for index, value in enumerate(linear)]

    @cached_property
    def _spread(self) -> float:
        """The spread of the log gaps."""
        spells = self.records.spells
        whole = spells.length[spells.complete & ~(spells.first & (self.spec.first != "ordinary")) & ~spells.is_instant]
        if whole.size < 3:
            return 1.0
        # Rounding blurs each gap by about a third of a step, however alike the records are.
        blur = self.rounding.length / 3 / whole.mean() if self.rounding else 0
        return float(min(max(np.std(np.log(whole)), blur), 1))

    def rate_moves(self, shapes: Sequence[float]) -> list[float]:
        """Say how far differences should move the log rate: alone, and with each shape.

        A narrow law needs short steps in the rate. A shape may move it by many times its width, as the gamma's
        does, so the rate must then move with the shape to keep it in place.
        """
        if self._spread > _NARROW:
            return [self._spread, *(0.0 for _ in shapes)]
        early, middle = self.spec.law(shapes).invert(np.array([-1.0, 0.0]))
        moved = [self.spec.law(shapes + _NUDGE * row).invert(np.zeros(1))[0] for row in np.eye(len(shapes))]
        return [
            float(np.clip(middle - early, max(self._spread, _NARROWEST), 1)),
            *((x - middle) / _NUDGE for x in moved),
        ]

    def extremes_among(self, spells: Bools, owner: Ints, kinds: Ints | None) -> Extremes:
        """Return the extreme gaps of some spells, given each spell's unit and any kinds of unit."""
        all_spells = self.records.spells
        if self.rounding is None:
            least, most = all_spells.length, np.where(all_spells.complete, all_spells.length, np.inf)
            if (tied := all_spells.complete & all_spells.is_instant).any():
                most[tied] = self.tie_length or least_difference(self.records)
        else:
            gaps, spells = self.rounding.gaps(self.records), spells & self.rounding.informative(self.records)
            least, most = self.rounding.length * gaps.shortest, self.rounding.length * np.sum(gaps, axis=0)
        unit = owner[spells]
        kind = np.zeros_like(unit) if kinds is None else kinds[unit]
        return Extremes.of(unit, least[spells], most[spells], kind, self.rounding is not None)

    @property
    def usually_has_edge(self) -> bool:
        """Whether the support ends at the family's own shapes. Those may have no equilibrium, though others do."""
        try:
            return self.has_edge(self.layout.usual())
        except InputError:
            return False

    def spell_by_spell(self) -> "HistoryModel":
        """Return the same likelihood with a term for each spell."""
        return self

    @property
    def spell_of_row(self) -> Ints:
        """The spell to which each term of `spell_by_spell` belongs."""
        return np.arange(self.records.spells.unit.size)

    def score_if_rounded(self, rounding: Rounding | None, linked: Floats) -> Floats:
        """Return the gradient in the linked values that rounding would give, at the maximum for exact times."""
        return replace(self, rounding=rounding).scores(linked).sum(axis=0)

    def draw(self, linked: Floats, start: Floats, end: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return the exact times, and the counts, of new events in these windows."""
        raise NotImplementedError

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Sample:
        """Draw new events in the same windows, and round them as the data were."""
        drawn = simulate_like(self.records, self.rounding, lambda start, end: self.draw(linked, start, end, rng), rng)
        return np.arange(len(drawn)), drawn

    def resample(self, rng: np.random.Generator) -> Sample:
        """Draw units with replacement."""
        units = self.records.resample(rng)
        return units, self.records.take(units)

    def given(self, sample: Sample) -> Self:
        """Return the same model for another sample."""
        units, records = sample
        return replace(self, layout=self.layout.take(units), records=records)


def simulate_like(
    records: Records,
    rounding: Rounding | None,
    draw: Callable[[Floats, Floats], tuple[Floats, Ints]],
    rng: np.random.Generator,
) -> Records:
    """Return histories like these, with the events that `draw` gives for the windows' starts and ends."""
    if rounding is None:
        return records.with_events(*draw(records.start, records.end))
    return rounding.round(records.with_events(*draw(*rounding.true_windows(records, rng))), records)


def sampling_of(given: Records, groups: Groups | None, model: HistoryModel) -> Sampling:
    """Take the units of `model` as independent, or their `groups`; or if they are too few, the gaps.

    `given` are the histories before any unit was dropped.
    """
    records, by_spell = model.records, model.spell_by_spell()
    unit, gap = records.spells.unit[model.spell_of_row], model.spell_of_row
    if groups is not None:
        if isinstance(groups, str) and groups in given.changing:
            raise InputError(f"Column {groups!r} changes within units, but each unit must lie in one of the `groups`.")
        used = given.units.get_indexer(records.units)
        grouping = grouping_of(groups, given.covariates.set_axis(given.units), used, "unit")
        return Sampling(by_spell, grouping.codes[unit], "group")
    if model.spec.frailty:  # A unit's gaps depend on each other.
        return Sampling(by_spell, unit, "unit")
    spells = records.counts + 1.0
    if len(records) < max(FEWEST_PARTS, 2 * model.layout.free.sum()):
        return Sampling(by_spell, gap, "gap", ", as the units are too few" * (len(records) > 1))
    if spells.sum() ** 2 / np.sum(spells**2) < _FEWEST_EFFECTIVE:
        return Sampling(by_spell, gap, "gap", ", as a few units have most of them")
    return Sampling(by_spell, unit, "unit")


_Model = TypeVar("_Model", bound=HistoryModel)


def fit_as_recorded(exact: _Model, recording: Recording) -> tuple[_Model, Estimate]:
    """Fit a model, allowing for rounding if the recording demands that, or if it would move an estimate."""
    rounded = replace(exact, rounding=recording.rounding)
    # Beside an end of the support, even very fine rounding decides the likelihood.
    if recording.is_binding or (recording.rounding and exact.usually_has_edge):
        return rounded, rounded.maximise()
    try:
        estimate = exact.maximise()
    except InputError:  # A gap may be possible only as rounded, as at the edge of a dead time.
        if recording.rounding is None:
            raise
        return rounded, rounded.maximise()
    if recording.rounding is None or not _would_move(exact, recording.rounding, estimate):
        return exact, estimate
    return rounded, rounded.maximise(None if estimate.problem else exact.layout.linear_from(estimate.linked))


def _would_move(exact: HistoryModel, rounding: Rounding, estimate: Estimate) -> bool:
    """Judge by one Newton step from the exact estimate."""
    known = np.diag(estimate.cov) > 0
    if not estimate.settled or (estimate.problem and not known.any()):
        return True  # Gaps that are all equal, say, have a maximum only as rounded.
    root = estimate.whole_root[known]
    with np.errstate(all="ignore"):
        step = root @ (exact.score_if_rounded(rounding, estimate.linked)[known] @ root)
    return not np.all(np.abs(step) <= _WORTH_ALLOWING_FOR * np.linalg.norm(root, axis=1))

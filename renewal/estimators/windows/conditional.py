"""What spells add to the log-likelihood, each at its own speed, shapes and effect."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints, Selection, Values, pick
from renewal.data.events.rounding import RecordedGaps
from renewal.distributions.frailty import Frailty
from renewal.distributions.law import Law
from renewal.estimators.across_shapes import by_group, interpolated
from renewal.estimators.rounded_gaps import RoundedEnding
from renewal.estimators.spell_likelihood import Clocked, Ending, SpellGroup
from renewal.process.frail.given_effect import given
from renewal.process.laws import Laws

#: For interpolation between shapes, relative to 1 plus the size of a term.
_TOLERANCE = 1e-11
#: So few distinct values of a shape are cheaper one by one, since each then meets only its own spells.
_FEW_SHAPES = 40


@dataclass(frozen=True)
class Endings:
    """How every spell was seen.

    Attributes
    ----------
    kinds : list
        Pairs of whether a spell has the first gap's law, and its ending; None for a rounded one, of those `gaps`.
    kind, log_duration : (spells,)
        The kind is −1 for a spell that says nothing.
    """

    kinds: Sequence[tuple[bool, Ending | None]]
    kind: Ints
    log_duration: Floats
    gaps: RecordedGaps | None = None

    @classmethod
    def exact(cls, groups: Iterable[SpellGroup], size: int) -> "Endings":
        """Take exact times from their groups."""
        kinds, kind, log_duration = list[tuple[bool, Ending | None]](), np.full(size, -1), np.zeros(size)
        for group in groups:
            kind[group.rows], log_duration[group.rows] = len(kinds), group.log_duration
            kinds.append((group.has_first_law, group.ending))
        return cls(kinds, kind, log_duration)

    @classmethod
    def rounded(cls, gaps: RecordedGaps, has_first_law: Bools, informative: Bools, step: float) -> "Endings":
        """Take rounded times."""
        kind = np.where(informative, has_first_law, -1)
        return cls([(False, None), (True, None)], kind, np.full(kind.size, np.log(step)), gaps)


@dataclass(frozen=True, eq=False)
class Conditional:
    """Some `spells`, which may repeat, each with an `effect`. `laws` takes shapes on their link scales."""

    endings: Endings
    frailty: Frailty | None
    laws: Callable[[tuple[float, ...]], Laws]
    spells: Ints
    effect: Floats

    @cached_property
    def _groups(self) -> list[SpellGroup]:
        endings, kind, groups = self.endings, self.endings.kind[self.spells], []
        for index, (first, ending) in enumerate(endings.kinds):
            if (points := np.flatnonzero(kind == index)).size:
                spells = self.spells[points]
                if ending is None and endings.gaps is not None:
                    ending = RoundedEnding(endings.gaps.take(spells))
                assert ending is not None
                groups.append(SpellGroup(first, ending, points, spells, endings.log_duration[spells]))
        return groups

    @cached_property
    def _given(self) -> dict[tuple[float, ...], list[tuple[Law, Values]]]:
        """Each group's law and shift, by shapes. Differences in the rate come back to the same ones."""
        return {}

    def _at(self, speed: Floats, shapes: tuple[float, ...]) -> Floats:
        if shapes not in self._given:
            laws = self.laws(shapes)
            if len(self._given) > 2 * len(shapes):
                del self._given[next(iter(self._given))]
            self._given[shapes] = [
                given(self.frailty, laws.first if group.has_first_law else laws.later, self.effect[group.rows])
                for group in self._groups
            ]
        out = np.zeros(self.spells.size)
        for group, (law, shift) in zip(self._groups, self._given[shapes], strict=True):
            moved = speed[group.unit] + shift
            out[group.rows] = group.ending(law, Clocked(group.log_duration + moved, moved))
        return out

    def logliks(self, speed: Floats, shapes: Sequence[Values]) -> Floats:
        """Return each one's term, given the log mean rate of every spell, and shapes that may be one for each."""
        if not any(map(np.ndim, shapes)):
            return self._at(speed, tuple(map(float, shapes)))

        def evaluate(at: Floats, points: Selection) -> Floats:
            some = self
            if not isinstance(points, slice):
                some = replace(self, spells=self.spells[points], effect=self.effect[points])
            return some._at(speed, tuple(at.tolist()))  # noqa: SLF001

        own = [pick(shape, self.spells) for shape in shapes]
        if max(np.unique(shape).size for shape in shapes) <= _FEW_SHAPES:
            return by_group(own, evaluate)
        size = 1 + np.abs(np.nan_to_num(self._at(speed, tuple(float(np.mean(shape)) for shape in shapes)), neginf=0))
        return size * interpolated(own, lambda at, points: evaluate(at, points) / size[points], _TOLERANCE, ...)

"""The likelihood of histories seen through windows: Zhao and Nagaraja's (6)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.estimators.gap_model import GapModel
from renewal.inference.differences import terms_by_differences
from renewal.inference.layout import Layout
from renewal.inference.likelihood import Model, Terms
from renewal.numerics.logspace import exp
from renewal.process.counts.problem import Gaps
from renewal.process.histories import Histories


@dataclass(frozen=True)
class _Factor:
    """Spells that enter through one function of one of the laws."""

    law: str
    function: str
    unit: Ints
    log_length: Floats


@dataclass(frozen=True)
class WindowModel(Model):
    """A gap model and histories. A gap of zero counts as one shorter than `resolution`."""

    gaps: GapModel
    histories: Histories
    resolution: float | None
    layout: Layout

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each unit."""
        return np.ones(len(self.histories))

    @property
    def size(self) -> float:
        """The number of gaps, complete or not."""
        return self.histories.times.size + len(self.histories)

    @property
    def data(self) -> tuple[Any, ...]:
        """The arrays whose probability this is."""
        return (*self.histories._arrays, np.array(self.resolution or 0))

    @cached_property
    def _factors(self) -> list[_Factor]:
        spells = self.histories._spells()
        length = spells.length.copy()
        # The wait from a random moment has a finite density at zero, so it is no tie.
        tied = spells.complete & (length == 0) & ~(spells.first & (self.gaps.first == "equilibrium"))
        if tied.any():
            length[tied] = self.resolution or self.histories.resolution
        kinds = {"log_density": spells.complete & ~tied, "log_cdf": tied, "log_sf": ~spells.complete & (length > 0)}
        own_first = spells.first & (self.gaps.first != "ordinary")
        return [
            _Factor(law, function, spells.unit[rows], np.log(np.maximum(length[rows], 1e-200)))
            for function, kind in kinds.items()
            for law, rows in (("first", kind & own_first), ("later", kind & ~own_first))
            if rows.any()
        ]

    @cached_property
    def _rate(self) -> int:
        """Where the rate stands among the predictors."""
        return [predictor.parameter.name for predictor in self.layout.predictors].index("scale")

    @cached_property
    def _spread(self) -> float:
        """The spread of the log gaps, which sets the scale on which the rate matters."""
        complete = [f.log_length for f in self._factors if (f.law, f.function) == ("later", "log_density")]
        return float(np.clip(np.std(complete[0]), 1e-3, 1)) if complete and complete[0].size > 2 else 1.0

    def split(self, linear: Sequence[Any]) -> tuple[Any, list[float]]:
        """Separate the log rate, a number or one for each unit, from the shapes."""
        return linear[self._rate], [value for index, value in enumerate(linear) if index != self._rate]

    def join(self, log_rate: Any, shapes: Sequence[Any]) -> list[Any]:
        """Undo `split`."""
        return [*shapes[: self._rate], log_rate, *shapes[self._rate :]]

    def logliks(self, gaps: Gaps, log_rate: Any) -> Floats:
        """Return each unit's log-likelihood."""
        total = np.zeros(len(self.histories))
        for factor in self._factors:
            x = factor.log_length + (log_rate[factor.unit] if np.ndim(log_rate) else log_rate)
            value = getattr(getattr(gaps, factor.law), factor.function)(x)
            total += np.bincount(
                factor.unit, value - factor.log_length if factor.function == "log_density" else value, total.size
            )
        return total

    @cached_property
    def _laws(self) -> dict[tuple[float, ...], Gaps]:
        return {}

    def terms(self, linear: Sequence[Any], full: bool) -> Terms:
        """Evaluate every unit, with derivatives by differences if `full`."""

        def evaluate(linear: Sequence[Any]) -> Floats:
            log_rate, shapes = self.split(linear)
            if (gaps := self._laws.get(tuple(shapes))) is None:
                if len(self._laws) > 20:
                    self._laws.clear()
                gaps = self._laws[tuple(shapes)] = self.gaps.process(shapes)._gaps
            return self.logliks(gaps, log_rate)

        units = self.join(self._spread, [1.0] * (len(linear) - 1))
        return terms_by_differences(evaluate, linear, self.layout.active if full else (), units)

    def starts(self) -> Iterator[Sequence[Any]]:
        """Start from the family's own shapes, at the scale that gives about the observed number of events."""
        histories = self.histories
        log_gap = np.log(np.sum(histories.end - histories.start) / max(histories.times.size, 0.5))
        defaults = self.layout.linear(self.layout.default())
        for shapes in self.gaps.nearby_starts(self.split(defaults)[1]):
            typical = self.gaps.law(shapes).invert(np.zeros(1))[0]
            for shift in (0, -1, 1, -3, 3, 8):
                yield self.join(typical - log_gap + shift, shapes)

    def simulate(self, linked: Floats, rng: np.random.Generator) -> tuple[Ints, Histories]:
        """Draw new events in the same windows."""
        log_rate, shapes = self.split(self.layout.linear_from(linked))
        data, rate = self.histories, np.full(len(self.histories), exp(log_rate))
        drawn = self.gaps.process(shapes).simulate(end=(data.end - data.start) * rate, rng=rng)
        owner = drawn._owner
        times = np.minimum(data.start[owner] + drawn.times / rate[owner], data.end[owner])
        return np.arange(len(data)), Histories._of(times, drawn.counts, data.start, data.end, data)

    def resample(self, rng: np.random.Generator) -> tuple[Ints, Histories]:
        """Draw units with replacement."""
        units = self.histories._resample(rng)
        return units, self.histories._take(units)

    def given(self, sample: tuple[Ints, Histories]) -> "WindowModel":
        """Return the same model for another sample."""
        return replace(self, layout=self.layout.take(sample[0]), histories=sample[1])

"""Count probabilities and moments, averaged over a unit's effect.

An effect that only moves log time needs one solve for all its nodes. Any other needs one for each node.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.effects import Guess
from renewal.numerics.distinct import distinct_rows, on_lattice
from renewal.numerics.logspace import exp, log
from renewal.numerics.ties import tied_places
from renewal.process.counts.engine import ContinuousEngine
from renewal.process.counts.method import CountMethod
from renewal.process.counts.moments import moments
from renewal.process.counts.problem import DEEPEST
from renewal.process.frail.likely_effects import likely_effects
from renewal.process.frail.mixture import Mixture

#: Far tails are costly, so probabilities are first left out below this logarithm. A mean must lie this far above it.
_SHALLOW, _CLEARANCE = -40.0, 24.0
_AT_ONCE = 20_000
#: A log time further from zero would leave the range of floating point as a time.
_FURTHEST = 700
#: The levels of the effects that stand for all in a rough guess.
_TYPICAL = np.array([0.03, 0.25, 0.5, 0.75, 0.97])

#: From an engine, counts and times to logarithms and their errors.
_Solve = Callable[[ContinuousEngine, Floats, Floats], tuple[Floats, Floats]]


def by_effect(effect: Floats) -> Iterator[tuple[float, Ints]]:
    """Yield each distinct effect, and the points that have it."""
    for points in tied_places(effect):
        yield float(effect[points[0]]), points


def shifted(x: Floats, shift: float, effect: Floats) -> Floats:
    """Move log times by their effects, where an effect of 1 moves them by `shift`."""
    return np.clip(x + shift * effect, -_FURTHEST, _FURTHEST)


@dataclass(frozen=True)
class MixedEngine:
    """A count method, applied to a mixture of processes."""

    mixture: Mixture
    method: CountMethod
    options: Mapping[str, object]
    is_smooth = True

    @property
    def advice(self) -> str:
        """What to do about a result that misses its tolerance."""
        return self.method.advice

    @cached_property
    def _engines(self) -> dict[float, ContinuousEngine | None]:
        return {}

    def _engine(self, effect: float) -> ContinuousEngine | None:
        if effect not in self._engines:
            laws = self.mixture.at(effect) if effect or self.mixture.age else self.mixture.laws
            self._engines[effect] = None if laws is None else ContinuousEngine(laws, self.method, self.options)
        return self._engines[effect]

    def _given(self, solve: _Solve, counts: Floats, x: Floats, effect: Floats, if_idle: Floats) -> Floats:
        """Return logarithms and their errors at some effects: (2, points). `if_idle` are for a unit with no events."""
        if (shift := self.mixture.shift) is not None:
            moved, engine = shifted(x, shift, effect), self._engine(0.0)
            examples, kind = distinct_rows(counts, on_lattice(moved))
            assert engine is not None
            return np.array(solve(engine, counts[examples], np.exp(moved[examples])))[:, kind]
        out = np.array([if_idle, np.zeros(x.size)])
        for value, points in by_effect(effect):
            if engine := self._engine(value):
                out[:, points] = solve(engine, counts[points], np.exp(x[points]))
        return out

    def _average(
        self, given: Callable[[Ints, Floats], Floats], x: Floats, rtol: float, guess: Guess | None = None
    ) -> tuple[Floats, Floats]:
        """Average over the effect. `given` takes some of the points and their effects, and answers as `_given` does."""
        effects, shift = self.mixture.effects, self.mixture.shift
        log_mean, error, doubt = np.empty(x.size), np.empty(x.size), np.full(x.size, -np.inf)
        for points in np.array_split(np.arange(x.size), x.size // _AT_ONCE + 1):

            def function(owner: Ints, effect: Floats, log_weight: Floats, points: Ints = points) -> Floats:
                value, error = given(points[owner], effect)
                # An error of 1 marks a bound below the floor, which the caller allows for.
                rough = (error > rtol) & (error != 1)
                with np.errstate(invalid="ignore"):
                    lost = np.nan_to_num(value + log(error), nan=0.0, neginf=-np.inf) + log_weight
                np.logaddexp.at(doubt, points[owner[rough]], lost[rough])
                return value

            log_mean[points], error[points] = effects.log_mean(
                np.zeros(points.size, int),
                function,
                lattice=0.0 if shift is None else x[points] / shift,
                guess=guess and guess.take(points),
            )
        evidence = 0 if effects.evidence is None else effects.own.log_total[0]
        with np.errstate(invalid="ignore"):
            return log_mean, np.where(log_mean == -np.inf, 0, error + exp(doubt - evidence - log_mean))

    def log_probability(
        self, counts: Floats, times: Floats, tail: bool, rtol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Return log P(N = n), or log P(N ≥ n) for n ≥ 1 if `tail`, with its error."""
        examples, kind = distinct_rows(counts, times)
        counts, x, mixture = counts[examples], np.log(times[examples]), self.mixture
        out, pending = np.empty((2, x.size)), np.arange(x.size)
        for lowest in (max(_SHALLOW, floor - _CLEARANCE), max(floor - _CLEARANCE, DEEPEST)):

            def given(points: Ints, effect: Floats, lowest: float = lowest, rows: Ints = pending) -> Floats:
                def solve(engine: ContinuousEngine, counts: Floats, times: Floats) -> tuple[Floats, Floats]:
                    return engine.log_probability(counts, times, tail, rtol / 2, lowest)

                wanted = counts[rows[points]]
                return self._given(solve, wanted, x[rows[points]], effect, np.where(wanted == 0, 0.0, -np.inf))

            guess = None
            if not tail and mixture.effects.evidence is None:
                guess = likely_effects(
                    mixture.laws.later, mixture.shift, counts[pending], x[pending] - mixture.laws.log_scale
                )
            out[:, pending] = self._average(given, x[pending], rtol / 2, guess)
            pending = pending[out[0, pending] < lowest + _CLEARANCE]
            if not pending.size or lowest <= floor - _CLEARANCE:
                break
        return np.minimum(out[0, kind], 0), out[1, kind]

    def log_fewer(self, counts: Floats, times: Floats) -> tuple[Floats, Floats] | None:
        """Return log P(N < n) for n ≥ 1 with its error, if that needs no sum over the counts."""
        x, typical = np.log(times), self._engine(0.0)
        if typical is None or typical.log_fewer(counts[:1], times[:1]) is None:
            return None

        def solve(engine: ContinuousEngine, counts: Floats, times: Floats) -> tuple[Floats, Floats]:
            value, error = engine.log_fewer(counts, times) or (np.nan, np.inf)
            # Where the subtraction leaves nothing, the chance is below the transform's absolute error.
            return np.where(value > -np.inf, value, _SHALLOW), np.where(value > -np.inf, error, 1e4)

        return self._average(lambda i, effect: self._given(solve, counts[i], x[i], effect, np.zeros(i.size)), x, 1e-10)

    def direct_moments(self, times: Floats, rtol: float) -> tuple[Floats, Floats]:
        """Return means and variances, (2, times), and their relative errors."""
        x, known = np.log(times), dict[float, Floats]()

        def at(points: Ints, effect: Floats) -> Floats:
            """Return the moments given each effect, and their errors: (2, 2, points)."""
            if (shift := self.mixture.shift) is not None:
                moved = shifted(x[points], shift, effect)
                (examples, kind), engine = distinct_rows(on_lattice(moved)), self._engine(0.0)
                assert engine is not None
                return np.array(moments(engine, np.exp(moved[examples]), rtol / 4))[..., kind]
            out = np.zeros((2, 2, points.size))
            for value, some in by_effect(effect):
                if engine := self._engine(value):
                    if value not in known:
                        known[value] = np.array(moments(engine, times, rtol / 4))
                    out[..., some] = known[value][..., points[some]]
            return out

        def first(points: Ints, effect: Floats) -> Floats:
            values, errors = at(points, effect)
            return np.array([log(values[0]), errors[0]])

        def second(points: Ints, effect: Floats) -> Floats:
            values, errors = at(points, effect)
            return np.array([log(values[1] + (values[0] - mean[points]) ** 2), errors.max(axis=0)])

        log_mean, error = self._average(first, x, rtol / 4)
        mean = exp(log_mean)
        log_variance, other = self._average(second, x, rtol / 4)
        return np.array([mean, exp(log_variance)]), np.array([error, other])

    def rough_moments(self, times: Floats) -> tuple[Floats, Floats]:
        """Guess the mean and standard deviation of the count, to know where to look."""
        engines = map(self._engine, self.mixture.effects.quantiles(_TYPICAL[:, None])[:, 0].tolist())
        found = [engine.rough_moments(times) if engine else np.zeros((2, times.size)) for engine in engines]
        means, spreads = np.transpose(found, (1, 0, 2))
        return np.median(means, axis=0), np.sqrt(np.mean(spreads**2, axis=0) + means.var(axis=0))

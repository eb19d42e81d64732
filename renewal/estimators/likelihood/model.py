"""A user's likelihood as a model. Its derivatives are differences in the predictors, not in their coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, Values
from renewal.errors import InputError, muted
from renewal.estimators.likelihood.user_code import UserCode
from renewal.inference.differences import derivatives
from renewal.inference.joint_layout import JointLayout
from renewal.inference.layout import Predictors
from renewal.inference.likelihood import Data, Model
from renewal.inference.nesting import Portrait
from renewal.inference.optimiser import Point
from renewal.inference.parametric import are_frequencies, resample_frequencies
from renewal.inference.terms import Terms
from renewal.numerics.parameter import Parameter

#: Steps are powers of 2, so that adding one to a large value is exact.
USUAL_STEP = 2.0**-12
#: A step should bend a row by about the first, relative to its value; by up to the second factor more or less.
_BEND, _LEEWAY = USUAL_STEP**2, 256.0
#: A step changes by at most this factor at once, so many times at one point.
_JUMP, _MOST_JUMPS = 2.0**10, 8
#: The longest step on a logarithmic scale, and in a real parameter.
_LONGEST, _LONGEST_REAL = 2.0**-8, 2.0**100
_SAME = 1e-10
#: If a step so many times as long changes the curvature by this share, the likelihood is not smooth.
_WIDER, _UNSTEADY = 8.0, 0.2
#: Among many kinks the rows' changes may cancel by chance, so their sizes are held to a looser limit too.
_UNSTEADY_ROWS = 0.5
#: Nor is it if it falls by this much on both sides, where its curvature promises a half.
_WALL = 50.0
#: The bend that rounding alone gives. Whether it does, or the bend is exactly zero, is an accident.
_ROUNDING = 1e-15


class Sample(NamedTuple):
    """Which rows of the designs a sample has, or None for all; its table; and its weights."""

    rows: Ints | None
    table: pd.DataFrame
    weights: Floats


def _inside(parameter: Parameter, linked: Values) -> Floats:
    """Return a natural value that has not been rounded onto a bound: a chance of 1 would make 0 · log(1 − p) NaN."""
    value, lower, upper = parameter.unlink(linked), parameter.lower, parameter.upper
    return np.clip(value, np.nextafter(lower, upper), np.nextafter(upper, lower)) if upper - lower < np.inf else value


@dataclass(frozen=True)
class UserModel(Model[Sample]):
    """A user's functions, their table, and where a search begins."""

    code: UserCode
    table: pd.DataFrame
    weights: Floats
    layout: JointLayout
    #: The linked values.
    start: Floats
    #: The natural values at which the whole search began.
    origin: Floats

    @property
    def data(self) -> Data:
        """Which columns are the response is unknown, so only the weights can be vouched for."""
        return (self.weights,)

    def arguments(self, linear: Predictors) -> dict[str, Values]:
        """Return each parameter on its natural scale."""
        pairs, fixed = zip(self.layout.predictors[:-1], linear, strict=False), self.layout.fixed
        found = {p.parameter.name: _inside(p.parameter, value) for p, value in pairs}
        return {name: value.copy() if value.ndim else float(fixed.get(name, value)) for name, value in found.items()}

    @cached_property
    def steps(self) -> Floats:
        """The step of the differences in each predictor, as the latest point has tuned it."""
        return np.full(len(self.layout.feeds), USUAL_STEP)

    @cached_property
    def _latest(self) -> list[tuple[Predictors, dict[bytes, Floats]]]:
        """The values around the latest point. The optimiser asks for the value first, and then for the derivatives."""
        return [((), {})]

    def with_starts(self, parameters: Sequence[Parameter]) -> "UserModel":
        """Return the same model with other starts, and all that it has learnt."""
        made = replace(self, layout=self.layout.with_parameters(parameters))
        vars(made).update(steps=self.steps, _latest=self._latest)
        return made

    def _is_within(self, before: Predictors, linear: Predictors, share: float) -> bool:
        """Say whether there was a point `before`, from which no predictor has moved by this share of its step."""
        moves = zip(before, linear, self.steps, strict=False)
        return bool(before) and all(np.max(np.abs(old - new)) < share * step for old, new, step in moves)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every row, with derivatives if `full`."""
        before, known = self._latest[0]
        # A point that has been through theta and back is the same but for its last digits.
        if self._is_within(before, linear, _SAME):
            linear = before
        else:
            known = {}
            self._latest[0] = linear, known

        def moved(shift: Floats) -> Floats:
            if (key := (shift + 0.0).tobytes()) not in known:
                known[key] = self._at(linear, shift)
            return known[key]

        size, along = self.steps.size, self.layout.active if full else []
        centre = moved(np.zeros(size))
        if not np.isfinite(centre).all():
            return Terms(centre, *(np.full((*[len(along)] * order, centre.size), np.nan) for order in (1, 2)))
        for index in along:
            for _ in range(_MOST_JUMPS):
                shift = self.steps * (np.arange(size) == index)
                if not self._tune(index, centre, moved(shift), moved(-shift)):
                    break
        steps = self.steps.copy()
        first, second = derivatives(lambda at: moved(at * steps), np.zeros(size), centre, along, 1.0)
        return Terms(centre, first / steps[along, None], second / np.outer(steps[along], steps[along])[..., None])

    def value(self, linked: Floats) -> float:
        """Return the log-likelihood, or -inf where the user's function fails."""
        try:
            return float(self.weights @ self.terms(self.layout.linear_from(linked), False).value)
        except InputError:
            return -np.inf

    def kinked(self, linked: Floats) -> list[int]:
        """Return the predictors in which the curvature at a point depends on the step that measures it."""
        linear, latest, along = self.layout.linear_from(linked), self._latest[0][0], self.layout.active
        if self._is_within(latest, linear, 1):
            linear = list(latest)  # Its differences are known.
        terms, steps = self.terms(linear, True), _WIDER * self.steps
        bends = terms.hessian * np.outer(steps[along], steps[along])[..., None]
        sizes = np.abs(terms.hessian.diagonal().T) @ self.weights * steps[along] ** 2

        def differs(chosen: Sequence[int]) -> bool:
            shift, is_in = steps * np.isin(np.arange(steps.size), chosen), np.isin(along, chosen)
            ends = [self._at(linear, sign * shift) for sign in (-1, 1)]
            changes = ends[0] + ends[1] - 2 * terms.value - bends[np.ix_(is_in, is_in)].sum(axis=(0, 1))
            change = max(abs(self.weights @ changes) / _UNSTEADY, self.weights @ np.abs(changes) / _UNSTEADY_ROWS)
            return bool(change > sizes[is_in].min() > 0)

        def has_walls(index: int) -> bool:
            """Between two kinks there is no curvature, but one standard error away the fall is enormous."""
            predictor, place = self.layout.predictors[index], along.index(index)
            if not (predictor.design is None and predictor.parameter.is_real):
                return False
            shift = steps * (np.arange(steps.size) == index) / np.sqrt(max(sizes[place], _ROUNDING))
            return all(self.weights @ (terms.value - self._at(linear, sign * shift)) > _WALL for sign in (-1, 1))

        suspects = along if differs(along) else []
        return [index for index in along if (index in suspects and differs([index])) or has_walls(index)]

    def _at(self, linear: Predictors, shift: Floats) -> Floats:
        return self.rows_at([value + change for value, change in zip(linear, shift, strict=False)])

    def rows_at(self, linear: Predictors) -> Floats:
        """Return each row's log-likelihood. A row that a resample has lost may be impossible, and counts for 0."""
        with muted(), np.errstate(all="ignore"):
            rows = self.code(self.table, self.arguments(linear))
        rows[self._lost] = 0
        return rows

    @cached_property
    def _lost(self) -> Ints:
        return np.flatnonzero(self.weights == 0)

    def _tune(self, index: int, centre: Floats, up: Floats, down: Floats) -> bool:
        """Change a step that would drown in rounding, or reach past the curvature; say whether it was changed."""
        with np.errstate(all="ignore"):
            level = 1 + np.abs(centre)
            bend = np.mean(np.abs(up + down - 2 * centre) / level) / _BEND
            change = np.fmax(bend, np.mean(((up - down) / level) ** 2) / _BEND)
            factor = 1 / np.sqrt(bend if not bend < _LEEWAY else change if change < 1 / _LEEWAY else 1.0)
        factor = 2 ** np.round(np.log2(np.clip(factor, 1 / _JUMP, _JUMP))) if np.isfinite(bend) else 1 / np.sqrt(_JUMP)
        before = self.steps[index]
        longest = _LONGEST_REAL if self.layout.predictors[index].parameter.is_real else _LONGEST
        self.steps[index] = min(before * factor, longest)
        return bool(self.steps[index] != before)

    def _in_range(self, linear: Predictors) -> bool:
        """A chance of 1 to rounding, in a few rows, is for the user's function to judge."""
        return True

    def assemble(self, terms: Terms) -> Point:
        """Apply the chain rule, from predictors to theta."""
        return self.layout.assemble(self.weights, terms)

    def scores(self, linked: Floats) -> Floats:
        """Return each row's gradient in the linked values."""
        return self.layout.scores(self.terms(self.layout.linear_from(linked), True))

    def starts(self) -> Iterator[Predictors]:
        """Start where the search that set the units ended."""
        yield self.layout.linear_from(self.start)

    def began(self) -> Floats:
        """Return the linked values at which the whole search began, in the present units."""
        return np.array([float(p.link(value)) for p, value in zip(self.layout.parameters, self.origin, strict=True)])

    def portrait(self, linked: Floats) -> Portrait:
        """Such a model has no gaps to portray; it is compared row by row."""
        raise NotImplementedError

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Sample:
        """Draw new responses. A row with a whole weight stands for that many, each drawn on its own."""
        model, rows = self, None
        if are_frequencies(self.weights) and np.any(self.weights != 1):
            rows = np.arange(self.weights.size).repeat(self.weights.astype(int))
            model = self.given(Sample(rows, self.table.iloc[rows].reset_index(drop=True), np.ones(rows.size)))
        values = model.arguments(model.layout.linear_from(linked))
        return Sample(rows, self.code.drawn(model.table, rng, values), model.weights)

    def resample(self, rng: np.random.Generator) -> Sample:
        """Draw rows with replacement, by changing their weights: the function may count on its whole table."""
        weights = self.weights
        if are_frequencies(weights):
            return Sample(None, self.table, resample_frequencies(weights, rng))
        return Sample(None, self.table, weights * resample_frequencies(np.ones(weights.size), rng))

    def given(self, sample: Sample) -> "UserModel":
        """Return the same model for another sample."""
        layout = self.layout if sample.rows is None else self.layout.take(sample.rows)
        return replace(self, table=sample.table, weights=sample.weights, layout=layout)

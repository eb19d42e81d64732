"""Average marginal effects on the mean count, with their gradients.

With predictors η = Xβ and mean m(η), the derivative in a covariate is Σₚ (∂m/∂ηₚ)(∂Xₚ βₚ). Only the design matrices
are differentiated for each covariate. The mean's derivatives, which cost solves, are found once for all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints, Values
from renewal.data.formula.changes import Setting, Slope, Switch, Undefined, changes
from renewal.data.formula.design import Block
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.estimators.counts import predictions
from renewal.estimators.counts.predictions import STEP, Rows
from renewal.inference.layout import Predictors

#: Levels of a factor share their solves until their columns have this many cells.
_BATCH_CELLS = 2**21
#: A mean that underflows still has a logarithm.
_TINY = 1e-300


class Effect(NamedTuple):
    """An average over the rows, and its gradient in the linked values."""

    estimate: float
    gradient: Floats


@dataclass(frozen=True)
class _Mean:
    """The mean count of some rows, and the derivatives of its logarithm in the predictors.

    The logarithm is nearly linear in the log rate, so its differences lose less than the mean's own.
    """

    rows: Rows
    linear: Predictors

    def _log(self, moves: Floats) -> Floats:
        """Return the log mean after each move of the predictors. They share one solve, whose errors then cancel."""
        size = self.rows.times.size
        linear: list[Values] = []
        for value, shifts in zip(self.linear, moves.T, strict=True):
            is_constant = np.ndim(value) == 0 and np.ptp(shifts) == 0
            linear.append(
                value + shifts[0] if is_constant else (shifts[:, None] + np.broadcast_to(value, size)).ravel()
            )
        repeated = replace(self.rows, times=np.tile(self.rows.times, len(moves)))
        return np.log(repeated.smooth(predictions.mean, linear) + _TINY).reshape(len(moves), size)

    @cached_property
    def _steps(self) -> Floats:
        return STEP * np.eye(len(self.linear))

    @cached_property
    def _along(self) -> dict[int, Floats]:
        return {}

    def _stencil(self, index: int) -> Floats:
        """Return the log mean below, at and above the value of one predictor."""
        if index not in self._along:
            step = self._steps[index]
            if index == 0:
                self._along[index] = self._log(np.array([-step, 0 * step, step]))
            else:
                below, above = self._log(np.array([-step, step]))
                self._along[index] = np.array([below, self._stencil(0)[1], above])
        return self._along[index]

    @cached_property
    def value(self) -> Floats:
        """The mean."""
        return np.exp(self._stencil(0)[1])

    def log_slope(self, index: int) -> Floats:
        """Return the derivative in one predictor."""
        below, _, above = self._stencil(index)
        return (above - below) / (2 * STEP)

    @cached_property
    def _bends(self) -> dict[tuple[int, int], Floats]:
        return {}

    def log_bend(self, one: int, other: int) -> Floats:
        """Return the second derivative in two predictors."""
        key = min(one, other), max(one, other)
        if key not in self._bends:
            if one == other:
                self._bends[key] = np.diff(self._stencil(one), 2, axis=0)[0] / STEP**2
            else:
                inner, outer = self._steps[list(key)]
                up, down = (self._log(np.array([shift - inner, shift + inner])) for shift in (outer, -outer))
                self._bends[key] = np.diff(up - down, axis=0)[0] / (2 * STEP) ** 2
        return self._bends[key]


class _Averages:
    """Effects over the rows of a fit."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.layout = rows, rows.model.layout
        self.weights = rows.model.weights / rows.model.size
        self.designs = {i: p.design for i, p in enumerate(self.layout.predictors) if p.design is not None}
        self.mean = _Mean(rows, rows.linear)

    def _blocks(self, setting: Setting) -> dict[int, Block]:
        """Return, for each predictor that it touches, the columns that a setting changes."""
        blocks = {index: design.changed(setting) for index, design in self.designs.items()}
        return {index: block for index, block in blocks.items() if block is not None}

    def _entries(self, index: int, block: Block) -> Ints:
        return self.layout.entries[index].start + block.columns

    def _through(self, index: int, shares: Floats) -> Values:
        """Turn a derivative in each row's predictor into one in that predictor's linked values."""
        return shares @ self.designs[index].matrix if index in self.designs else shares.sum()

    def of_slope(self, change: Slope) -> Effect:
        """Average the derivative. A design is linear in each term, so the product rule takes them one at a time."""
        mean, weighted = self.mean, self.weights * self.mean.value
        gradient = np.zeros(self.rows.linked.size)
        moves: dict[int, Floats] = {}
        for name, derivative in change.terms.items():
            for index, block in self._blocks({name: derivative}).items():
                entries = self._entries(index, block)
                moves[index] = moves.get(index, 0) + block.values @ self.rows.linked[entries]
                gradient[entries] += (weighted * mean.log_slope(index)) @ block.values
        relative = sum(mean.log_slope(index) * move for index, move in moves.items())
        for other in self.layout.active:
            bent = sum(mean.log_bend(index, other) * move for index, move in moves.items())
            shares = weighted * (mean.log_slope(other) * relative + bent)
            gradient[self.layout.entries[other]] += self._through(other, shares)
        return Effect(float(weighted @ relative), gradient)

    def of_switch(self, change: Switch) -> dict[str, Effect]:
        """Average the mean at each level, and subtract that at the reference."""
        batches = self._batches(change, [change.reference, *change.others.values()])
        base, *others = (effect for batch in batches for effect in self._means(batch))
        differences = (Effect(other.estimate - base.estimate, other.gradient - base.gradient) for other in others)
        return dict(zip(change.others, differences, strict=True))

    def _batches(self, change: Switch, levels: Sequence[int]) -> Iterator[list[dict[int, Block]]]:
        batch, cells = [], 0
        for level in levels:
            setting = change.setting(level)
            for name, evaluated in setting.items():
                if evaluated.missing.any() or not (evaluated.is_factor or np.isfinite(evaluated.values).all()):
                    raise InputError(f"the term {name!r} has no value known to the fit if all rows have one level")
            batch.append(self._blocks(setting))
            cells += sum(block.values.size for block in batch[-1].values())
            if cells >= _BATCH_CELLS:
                yield batch
                batch, cells = [], 0
        if batch:
            yield batch

    def _means(self, batch: Sequence[dict[int, Block]]) -> Iterator[Effect]:
        """Yield the average mean under each of some changed designs."""
        linear = list(self.mean.linear)
        for index, value in enumerate(linear):
            if np.ndim(value):
                linear[index] = np.concatenate([self._predictor(index, blocks.get(index)) for blocks in batch])
        mean = _Mean(replace(self.rows, times=np.tile(self.rows.times, len(batch))), linear)
        weighted = self.weights * mean.value.reshape(len(batch), -1)
        shares = {index: weighted * mean.log_slope(index).reshape(weighted.shape) for index in self.layout.active}
        for place, blocks in enumerate(batch):
            gradient = np.zeros(self.rows.linked.size)
            for index, share in shares.items():
                gradient[self.layout.entries[index]] = self._through(index, share[place])
                if index in blocks:
                    gradient[self._entries(index, blocks[index])] = share[place] @ blocks[index].values
            yield Effect(float(weighted[place].sum()), gradient)

    def _predictor(self, index: int, block: Block | None) -> Values:
        if block is None:
            return self.mean.linear[index]
        change = block.values - self.designs[index].matrix[:, block.columns]
        return self.mean.linear[index] + change @ self.rows.linked[self._entries(index, block)]


def marginal_effects(rows: Rows) -> dict[str, Effect]:
    """Return each effect by name, for the rows of a fit. One that does not exist is NaN, with a warning."""
    averages, effects = _Averages(rows), {}

    def undefined(name: str, reason: str) -> None:
        warn(f"The effect of {name!r} is undefined: {reason.rstrip('.')}.", AccuracyWarning)
        effects[name] = Effect(np.nan, np.full(rows.linked.size, np.nan))

    for change in changes(list(averages.designs.values())):
        if isinstance(change, Undefined):
            undefined(change.name, change.reason)
        elif isinstance(change, Slope):
            effects[change.name] = averages.of_slope(change)
        else:
            try:
                effects.update(averages.of_switch(change))
            except InputError as error:
                for name in change.others:
                    undefined(name, str(error))
    free = rows.model.layout.free
    return {name: Effect(estimate, gradient * free) for name, (estimate, gradient) in effects.items()}

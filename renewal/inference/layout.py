"""A model's parameters in their three forms.

*Natural* values are what users read. *Linked* ones are the coefficients, and the other parameters on
their link scales. *Theta* is what the optimiser moves: the free linked values, with each design matrix
turned orthonormal, so that no covariate needs rescaling.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Selection, Values
from renewal.data.formula import Design
from renewal.errors import InputError, warn_if_ignored
from renewal.inference.bases import Basis, times, whitener
from renewal.inference.optimiser import Box
from renewal.numerics.parameter import AT_ZERO, Parameter

#: Each of a model's predictors on its link scale: one number, or one for each row.
Predictors: TypeAlias = Sequence[Values]


@dataclass(frozen=True)
class Predictor:
    """A parameter that is constant, or linear in covariates on its link scale.

    `prefix` goes before the names of its coefficients.
    """

    parameter: Parameter
    design: Design | None = None
    prefix: str = ""

    @property
    def names(self) -> list[str]:
        """The names of its entries in `params`."""
        return [self.parameter.name] if self.design is None else [self.prefix + n for n in self.design.names]

    def take(self, rows: Selection) -> "Predictor":
        """Keep some rows."""
        return self if self.design is None else replace(self, design=self.design.take(rows))


def as_fixed(fixed: Mapping[str, float] | None, argument: str = "fixed") -> dict[str, float]:
    """Check a user's argument `fixed`, or another that gives values by name."""
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"{argument} must be a dict such as {{'shape': 1.0}}, not {fixed!r}.")
    return dict(fixed or {})


def warn_if_all_fixed(start: Mapping[str, float], fixed: Mapping[str, float]) -> None:
    """Warn of starting values that can have no effect. A profile by hand rightly gives some that it holds."""
    if start and start.keys() <= fixed.keys() and not all(np.array_equal(start[n], fixed[n]) for n in start):
        warn_if_ignored("start", "parameters that are not fixed")


class Layout:
    """The predictors of a model, with some of their entries held at `fixed` natural values."""

    def __init__(self, predictors: Sequence[Predictor], fixed: Mapping[str, float] | None = None) -> None:
        self.predictors, self.fixed = tuple(predictors), as_fixed(fixed)
        self.names = [name for predictor in predictors for name in predictor.names]
        #: How each entry is linked: a coefficient by the identity.
        self.parameters = [
            p.parameter if p.design is None else Parameter(name, 0.0, -np.inf) for p in predictors for name in p.names
        ]
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"{twice!r} names both a covariate and a parameter; write the covariate as I({twice}).")
        self.base = np.zeros(len(self.names))
        for name, value in self.fixed.items():
            if name not in self.names:
                raise validation.unknown("parameter in fixed", name, self.names)
            entry = self.names.index(name)
            parameter = self.parameters[entry]
            is_on_bound = parameter.may_be_zero and np.array_equal(value, 0)
            self.base[entry] = AT_ZERO if is_on_bound else parameter.link(parameter.check(value, "The fixed "))
        self.free: Bools = np.array([name not in self.fixed for name in self.names], bool)
        ends = np.cumsum([0] + [len(predictor.names) for predictor in predictors])
        #: Each predictor's entries among the linked values, and in theta.
        self.entries = [slice(start, stop) for start, stop in pairwise(ends)]
        self.blocks = [slice(self.free[: e.start].sum(), self.free[: e.stop].sum()) for e in self.entries]
        #: The predictors that have a free entry.
        self.active = [index for index, block in enumerate(self.blocks) if block.stop > block.start]

    def __reduce__(self) -> tuple[object, ...]:
        return Layout, (self.predictors, self.fixed)

    def take(self, rows: Selection) -> "Layout":
        """Keep some rows."""
        return Layout([predictor.take(rows) for predictor in self.predictors], self.fixed)

    def on(self, table: pd.DataFrame) -> "Layout":
        """Build the same designs for other rows."""
        designs = [p.design and replace(p.design, matrix=p.design.on(table)) for p in self.predictors]
        return Layout([replace(p, design=d) for p, d in zip(self.predictors, designs, strict=True)], self.fixed)

    def fixing(self, values: Mapping[str, float]) -> "Layout":
        """Hold more entries fixed."""
        return Layout(self.predictors, {**self.fixed, **values})

    def rate_only(self) -> "Layout":
        """Keep the first predictor alone, without orthonormalising it again."""
        names = self.predictors[0].names
        alone = Layout(self.predictors[:1], {name: v for name, v in self.fixed.items() if name in names})
        alone.transform = self.transform[self.entries[0], self.blocks[0]]
        return alone

    @cached_property
    def transform(self) -> Floats:
        """The matrix for which linked = base + transform @ theta."""
        transform = np.eye(self.free.size)[:, self.free]
        for index in self.active:
            predictor, entries = self.predictors[index], self.entries[index]
            if predictor.design is not None:
                free = self.free[entries]
                names = np.array(predictor.names)[free]
                transform[entries, self.blocks[index]][free] = whitener(predictor.design.matrix, free, names)
        return transform

    @cached_property
    def bases(self) -> list[Basis | None]:
        """Each predictor's orthonormal design matrix, or None if it has no covariates."""
        return [
            None if predictor.design is None else Basis(predictor.design.matrix, self.transform[entries, block])
            for predictor, entries, block in zip(self.predictors, self.entries, self.blocks, strict=True)
        ]

    @cached_property
    def box(self) -> Box:
        """The bounds on theta with which a search begins."""
        return self._bounds(lambda parameter: parameter.search_range)

    @cached_property
    def widest_box(self) -> Box:
        """The bounds on theta to which a search may widen."""
        return self._bounds(lambda parameter: parameter.widest_range)

    def _bounds(self, ends: Callable[[Parameter], tuple[float, float]]) -> Box:
        bounds = [
            ends(p.parameter) if p.design is None else (-np.inf, np.inf) for p in self.predictors for _ in p.names
        ]
        low, high = np.reshape(bounds, (-1, 2))[self.free].T
        return low, high

    def linear(self, theta: Floats) -> list[Values]:
        """Return each predictor on its link scale: a number, or one for each row."""
        return self.linear_from(self.linked(theta))

    def linear_from(self, linked: Floats, matrices: Sequence[Floats | None] | None = None) -> list[Values]:
        """Do the same from linked values, and if given, other design matrices."""
        matrices = matrices or [None if p.design is None else p.design.matrix for p in self.predictors]
        return [linked[e][0] if m is None else times(m, linked[e]) for m, e in zip(matrices, self.entries, strict=True)]

    def theta_of(self, linked: Floats) -> Floats:
        """Convert linked values to theta."""
        return np.linalg.solve(self.transform[self.free], (linked - self.base)[self.free])

    def is_at_an_end(self, linked: Floats, slack: float) -> bool:
        """Say whether some free value lies beyond the range with which a search begins, or within `slack` of that."""
        theta, (low, high) = self.theta_of(linked), self.box
        return bool(np.any((theta <= low + slack) | (theta >= high - slack)))

    def default(self) -> Floats:
        """Return the theta closest to each parameter's own starting value."""
        return self.nearest([p.parameter.link(p.parameter.start) for p in self.predictors])

    def usual(self) -> list[Values]:
        """Return the predictors at that theta."""
        return self.linear(self.default())

    def nearest(self, linear: Predictors) -> Floats:
        """Return the theta whose predictors come closest to these."""
        theta = np.zeros(self.free.sum())
        offsets = self.linear_from(self.base)
        for index in self.active:
            basis, wanted = self.bases[index], linear[index] - offsets[index]
            theta[self.blocks[index]] = np.mean(wanted) if basis is None else basis.project(np.asarray(wanted))
        return np.clip(theta, *self.widest_box)

    @cached_property
    def constant_in_theta(self) -> Floats:
        """The change in the first predictor's entries of theta that comes closest to adding 1 to it."""
        design, basis = self.predictors[0].design, self.bases[0]
        return np.ones(1) if design is None or basis is None else basis.project(np.ones(len(design.matrix)))

    @cached_property
    def mean_fixed_part(self) -> float:
        """The mean of what the fixed entries add to the first predictor."""
        return float(np.mean(self.linear_from(self.base)[0])) if self.fixed else 0.0

    def linked(self, theta: Floats) -> Floats:
        """Convert theta to linked values."""
        return self.base + self.transform @ theta

    def natural(self, linked: Floats) -> Floats:
        """Convert linked values to natural ones."""
        entries = zip(self.names, self.parameters, linked, strict=True)
        return np.array([self.fixed.get(name, parameter.unlink(value)) for name, parameter, value in entries], float)

"""A likelihood that is a weighted sum over units, each depending on a few linear predictors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Self

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.inference.layout import CHUNK, Layout
from renewal.inference.optimiser import Optimum, Point, maximise


class Terms(NamedTuple):
    """Each unit's log-likelihood, (units,), and its derivatives in the first few active predictors.

    The gradient has shape (predictors, units) and the Hessian (predictors, predictors, units).
    """

    value: Floats
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True)
class Estimate:
    """A maximum, in linked values.

    Attributes
    ----------
    problem : str
        Why it is not a proper maximum; empty if it is one.
    settled : bool
        Whether `loglik` is the supremum, as it also is when a parameter runs to its bound.
    """

    linked: Floats
    cov: Floats
    loglik: float
    iterations: int
    problem: str = ""
    settled: bool = True


class Likelihood(ABC):
    """What an estimator supplies, to get the optimiser, standard errors, tests and intervals."""

    layout: Layout
    weights: Floats

    @abstractmethod
    def terms(self, linear: Sequence[Any], full: bool) -> Terms:
        """Evaluate at these predictors; unless `full`, with only the derivatives that come for free."""

    @abstractmethod
    def starts(self) -> Iterator[Sequence[Any]]:
        """Yield predictors to start from; the first with a finite likelihood is used."""

    @property
    def size(self) -> float:
        """About how many observations the log-likelihood adds up."""
        return float(self.weights.sum())

    def assemble(self, terms: Terms) -> Point:
        """Apply the chain rule, from predictors to theta."""
        layout, weights = self.layout, self.weights
        active = layout.active[: len(terms.gradient)]
        size = layout.blocks[active[-1]].stop if active else 0
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        with np.errstate(invalid="ignore", over="ignore"):
            for start in range(0, weights.size, CHUNK):
                rows = slice(start, start + CHUNK)
                ones = np.ones((weights[rows].size, 1))
                bases = [ones if (basis := layout.basis(i, rows)) is None else basis for i in active]
                for (a, i), (b, j) in combinations_with_replacement(enumerate(active), 2):
                    block = (bases[a].T * (weights[rows] * terms.hessian[a, b, rows])) @ bases[b]
                    hessian[layout.blocks[i], layout.blocks[j]] += block
                    if a == b:
                        gradient[layout.blocks[i]] += (weights[rows] * terms.gradient[a, rows]) @ bases[a]
            value = float(np.sum(weights * terms.value))
        return Point(value, gradient, np.triu(hessian) + np.triu(hessian, 1).T)

    def maximise(self, start: Sequence[Any] | None = None, tolerance: float = 1e-14) -> Estimate:
        """Find the maximum, from the given predictors if the likelihood is finite there."""
        layout, faults = self.layout, []

        def objective(theta: Floats, full: bool) -> Point:
            linear = layout.linear(theta)
            if self._in_range(linear):
                try:
                    with np.errstate(all="ignore"):  # A trial step may overflow; it is then refused.
                        return self.assemble(self.terms(linear, full))
                except InputError as error:  # A family may break down at values that the search only tries.
                    faults.append(error)
            return Point(-np.inf, np.zeros(0), np.zeros((0, 0)))

        def candidates() -> Iterator[Sequence[Any]]:
            if start is not None:
                yield start
            yield from self.starts()

        theta = next((t for t in map(layout.nearest, candidates()) if objective(t, False).is_finite), None)
        if theta is None:
            raise (
                faults[0]
                if faults
                else InputError(
                    "The data are impossible under this family at every start that was tried, as when a gap "
                    "falls in its dead time or beyond its support. Check the family's starting values and `fixed`."
                )
            )
        faults.clear()
        optimum = maximise(objective, theta, layout.box, self.size, tolerance)
        if faults and not optimum.settled and type(faults[-1]) is InputError:
            raise faults[-1]
        return self._diagnose(optimum)

    def _in_range(self, linear: Sequence[Any]) -> bool:
        """Keep shapes that have covariates within their search range, where the box cannot."""
        for predictor, values in zip(self.layout.predictors, linear, strict=True):
            if predictor.prefix and predictor.design is not None:
                low, high = predictor.parameter.search_range
                if values.min() < low or values.max() > high:
                    return False
        return True

    def _diagnose(self, optimum: Optimum) -> Estimate:
        """Invert the information, and say in words what is wrong with the maximum, if anything."""
        layout, free = self.layout, ~optimum.pinned
        linked, names = layout.linked(optimum.theta), np.array(layout.names)
        if not layout.active:
            return Estimate(linked, np.zeros((names.size,) * 2), optimum.point.value, 0)
        if not optimum.point.is_finite:
            problem = f"The fit did not converge: the likelihood has no derivatives in {', '.join(names)}."
            return Estimate(linked, np.full((names.size,) * 2, np.nan), optimum.point.value, 0, problem, False)
        units = np.where(np.isfinite(layout.box[0]), np.maximum(1, np.abs(optimum.theta)), 1)[free]
        curvature, axes = np.linalg.eigh(-optimum.point.hessian[np.ix_(free, free)] * np.outer(units, units))
        axes = units[:, None] * axes
        to_linked = layout.transform[:, free] @ axes
        cov = (to_linked / np.maximum(np.abs(curvature), 1e-200)) @ to_linked.T

        reach = max(np.abs(values).max() for values in layout.linear_from(layout.transform @ optimum.step))
        if optimum.settled and free.all() and reach <= 0.01 and curvature.min() >= 1e-7 * self.size:
            return Estimate(linked, cov, optimum.point.value, optimum.iterations)
        moving = self._movement(layout.transform @ optimum.step)
        direction = np.sign(layout.transform @ np.where(optimum.travel != 0, optimum.travel, optimum.point.gradient))
        doubtful = np.abs(layout.transform[:, optimum.pinned]).sum(axis=1) > 0
        problem = ""
        if not optimum.settled:
            doubtful |= moving > 0.1 * moving.max()
            problem = (
                f"The fit did not converge in {optimum.iterations} iterations: {', '.join(names[doubtful])} kept "
                "moving. The likelihood may have no maximum; try a simpler family, or fix a parameter."
            )
        else:
            flat = curvature < 1e-7 * self.size
            # A rare level of a factor has little curvature too, but is no fault: only shapes can be redundant.
            flat &= (curvature <= 0) | (np.abs(axes[np.isfinite(layout.box[0])[free]]).sum(axis=0) > 0.1)
            drift = (moving > 0.1 * moving.max(initial=0)) & (reach > 0.01)
            steady = optimum.iterations > 6 or not flat.any()
            if doubtful.any() or (drift.any() and steady):
                doubtful |= drift
                problem = self._boundary(doubtful, direction, layout.natural(linked))
            elif flat.any():
                loading = self._movement(np.abs(to_linked[:, flat]).sum(axis=1))
                doubtful = loading > 0.1 * loading.max()
                # Flat at the end of a long way is an asymptote, not a redundancy.
                far = np.abs(layout.transform @ (optimum.travel * np.isfinite(layout.box[0]))) > 4
                problem = (
                    self._boundary(doubtful, direction, layout.natural(linked))
                    if np.any(far & doubtful)
                    else (
                        f"The data do not determine {', '.join(names[doubtful])}: the likelihood is flat in a "
                        "direction of these. Fix one of them, or use a simpler model."
                    )
                )
        cov[doubtful, :] = cov[:, doubtful] = np.nan
        return Estimate(linked, cov, optimum.point.value, optimum.iterations, problem, optimum.settled)

    def _movement(self, change: Floats) -> Floats:
        """Say how far a change in each linked value moves its predictor."""
        reach = [np.ones(1) if p.design is None else np.ptp(p.design.matrix, axis=0) for p in self.layout.predictors]
        return np.abs(change) * np.where(np.concatenate(reach) > 0, np.concatenate(reach), 1)

    def _boundary(self, running: Any, direction: Floats, natural: Floats) -> str:
        parts = []
        for index in np.flatnonzero(running)[::-1]:  # Shapes first: they drag the rate along.
            parameter = self.layout.parameters[index]
            side = "upper" if direction[index] * parameter.unit > 0 else "lower"
            limit = f", where the limit is {parameter.limits[side]}" if side in parameter.limits else ""
            bound = f"{side} bound, {getattr(parameter, side):g}"
            parts.append(f"{parameter.name} runs to its {bound} (stopped at {natural[index]:.4g}){limit}")
        return f"The likelihood has no maximum inside the bounds: {'; '.join(parts)}."

    def scores(self, linked: Floats) -> Floats:
        """Return each unit's gradient in the linked values, (units, entries); zero for fixed ones."""
        layout = self.layout
        gradient = self.terms(layout.linear_from(linked), True).gradient
        out = np.zeros((self.weights.size, linked.size))
        for row, index in zip(gradient, layout.active, strict=True):
            design = layout.predictors[index].design
            out[:, layout.entries[index]] = row[:, None] * (1 if design is None else design.matrix)
        return out * layout.free


class Model(Likelihood):
    """A likelihood that can be refitted: under constraints, and to other samples.

    Each is a dataclass, and pickles as its fields without what it has cached.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def with_layout(self, layout: Layout) -> Self:
        """Return the same model and data with other parameters fixed."""
        return replace(self, layout=layout)  # type: ignore[type-var]

    @abstractmethod
    def simulate(self, linked: Floats, rng: np.random.Generator) -> Any:
        """Draw a sample like the data, in the form that `given` takes."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> Any:
        """Draw units with replacement, in the form that `given` takes."""

    @abstractmethod
    def given(self, sample: Any) -> "Model":
        """Return the same model for another sample."""

    @property
    @abstractmethod
    def data(self) -> tuple[Floats, ...]:
        """The arrays whose probability this is; likelihoods are comparable only if these are equal."""

"""A likelihood that is a weighted sum over units, each depending on a few linear predictors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import chain, islice
from typing import ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.errors import InputError
from renewal.inference import progress
from renewal.inference.chain_rule import in_theta
from renewal.inference.diagnosis import diagnose
from renewal.inference.edge import EdgeSearch, Margins
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.nesting import Portrait
from renewal.inference.optimiser import NOWHERE, Point, Ridge, maximise_widening
from renewal.inference.terms import Terms

#: The arrays that a likelihood is the probability of.
Data: TypeAlias = tuple[Floats | Ints | Bools, ...]
_Sample = TypeVar("_Sample")

#: A refit, of which there are many, stops a little sooner than a fit.
REFIT_TOLERANCE = 1e-12
_MOST_RETRIED = 30
#: A second search must gain more than this, or it has only stopped elsewhere on the same asymptote.
_HIGHER = 1e-6
#: A refit that ends this near the end of a range, on the link scale, has not left it.
_BESIDE_THE_END = 0.1
_IMPOSSIBLE = (
    "The data are impossible under this family at every start that was tried, as when a gap falls in its dead "
    "time or beyond its support. Check the family's starting values and `fixed`."
)


class Repeat(NamedTuple):
    """The natural values and the log-likelihood of a fit to a bootstrap sample.

    `running` marks the entries in which it has no maximum, if the model wants users told of those.
    """

    params: Floats
    loglik: float
    running: Bools | None = None


class Likelihood(ABC):
    """What an estimator supplies, to get the optimiser, standard errors, tests and intervals."""

    layout: Layout
    weights: Floats
    #: Only then can the likelihood have an edge.
    observes_gaps: ClassVar[bool] = False

    @abstractmethod
    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate at these predictors; unless `full`, with only the derivatives that come for free."""

    @abstractmethod
    def starts(self) -> Iterator[Predictors]:
        """Yield predictors to start from; the first with a finite likelihood is used."""

    @property
    def size(self) -> float:
        """About how many observations the log-likelihood adds up."""
        return float(self.weights.sum())

    def assemble(self, terms: Terms) -> Point:
        """Apply the chain rule, from predictors to theta."""
        return in_theta(self.layout, self.weights, terms)

    def ridge(self) -> Ridge | None:
        """Return what is known of a curved ridge in theta."""
        return None

    def began(self) -> Floats | None:
        """Return the linked values at which a search began, if `maximise` is only its last leg."""
        return None

    def has_edge(self, linear: Predictors) -> bool:
        """Say whether the likelihood falls to zero where an end of the gaps' support passes an observed gap."""
        return False

    def margins(self, linear: Predictors) -> Margins:
        """Say how far the extreme gaps lie inside the support. A likelihood that may have an edge supplies this."""
        raise NotImplementedError

    @progress.shows_steps
    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Find the maximum, from the given predictors if the likelihood is finite there."""
        layout = self.layout
        faults: list[InputError] = []
        latest: dict[bytes, Point] = {}

        def objective(theta: Floats, full: bool) -> Point:
            if (known := latest.get(theta.tobytes())) and known.gradient.size == theta.size:
                return known
            linear = layout.linear(theta)
            if self._in_range(linear):
                try:
                    with np.errstate(all="ignore"):  # A trial step may overflow; it is then refused.
                        latest.clear()
                        point = latest[theta.tobytes()] = self.assemble(self.terms(linear, full))
                except InputError as error:  # A family may break down at values that the search only tries.
                    faults.append(error)
                else:
                    progress.step(point.value)
                    return point
            return NOWHERE

        def has_edge(theta: Floats) -> bool:
            try:
                return self.observes_gaps and bool(theta.size) and self.has_edge(layout.linear(theta))
            except InputError:
                return False

        def candidates() -> Iterator[Floats]:
            for linear in chain([] if start is None else [start], self.starts()):
                theta = layout.nearest(linear)
                yield edge.inside(theta) if has_edge(theta) else theta

        def climb(theta: Floats) -> Estimate:
            faults.clear()
            if has_edge(theta):
                return edge.estimate(theta)
            optimum = maximise_widening(
                objective, theta, layout.box, layout.widest_box, self.size, tolerance, ridge=self.ridge()
            )
            if not optimum.settled and has_edge(optimum.theta):
                return edge.estimate(edge.inside(optimum.theta))
            return diagnose(layout, optimum, self.size, self.began())

        edge = EdgeSearch(objective, lambda theta: self.margins(layout.linear(theta)), layout, self.size, tolerance)
        theta = next((theta for theta in candidates() if objective(theta, False).is_finite), None)
        if theta is None:
            raise faults[0] if faults else InputError(_IMPOSSIBLE)
        estimate = climb(theta)
        if not estimate.settled:  # The first start was possible, but another may be better than all that it led to.
            met, tried = faults.copy(), list(islice(candidates(), _MOST_RETRIED))
            values = np.nan_to_num([objective(at, False).value for at in tried], nan=-np.inf)
            faults[:] = met
            estimate = climb(tried[values.argmax()]) if values.max() > estimate.loglik else estimate
        if faults and not estimate.settled and type(faults[-1]) is InputError:
            raise faults[-1]
        return estimate

    def _in_range(self, linear: Predictors) -> bool:
        """Keep shapes that have covariates within their search range, where the box cannot."""
        for predictor, values in zip(self.layout.predictors, linear, strict=True):
            if predictor.prefix and predictor.design is not None:
                low, high = predictor.parameter.widest_range
                if np.min(values) < low or np.max(values) > high:
                    return False
        return True

    def scores(self, linked: Floats) -> Floats:
        """Return each unit's gradient in the linked values, (units, entries); zero for fixed ones."""
        layout = self.layout
        terms = self.terms(layout.linear_from(linked), True)
        out = np.zeros((self.weights.size, linked.size))
        for row, index in zip(terms.gradient, layout.active, strict=True):
            design = layout.predictors[index].design
            out[:, layout.entries[index]] = row[:, None] * (1 if design is None else design.matrix)
        if terms.slopes is not None:
            out[:, layout.free] += np.linalg.solve(layout.transform[layout.free].T, terms.slopes).T
        return out * layout.free


class Model(Likelihood, Generic[_Sample]):
    """A likelihood that can be refitted: under constraints, and to other samples.

    Each is a dataclass, and pickles as its fields without what it has cached.
    """

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def with_layout(self, layout: Layout) -> Self:
        """Return the same model and data with other parameters fixed."""
        return replace(self, layout=layout)  # type: ignore[type-var]

    def held_at(self, entry: int, value: float) -> Self:
        """Return the same model and data with one more entry fixed, at a linked value."""
        parameter = self.layout.parameters[entry]
        return self.with_layout(self.layout.fixing({parameter.name: float(parameter.unlink(value))}))

    def independent(self, of_rows: Floats) -> Floats:
        """Add up the values of rows that have a log-likelihood only together."""
        return of_rows

    def reported(self, linked: Floats) -> Floats:
        """Convert linked values to those that users see, where the model works with better conditioned ones."""
        return linked

    def holding(self, index: int, value: float, near: Floats, se: float) -> Estimate | None:
        """Refit from `near`, with one entry held at a linked value as reported; None if that fails.

        `se` is that entry's standard error.
        """
        return _refit_unstuck(self.held_at(index, value), near)

    def estimate_again(self, near: Floats | None) -> Repeat | None:
        """Repeat the whole estimation on this model's sample; None if that fails.

        `near` is the estimate from other data. It may speed the climb, but must not stand in for a search.
        """
        estimate = _refit_unstuck(self, near)
        if estimate is None:
            return None
        return Repeat(self.layout.natural(self.reported(estimate.linked)), estimate.loglik)

    @abstractmethod
    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model apart from its data."""

    @abstractmethod
    def simulate(self, linked: Floats, rng: np.random.Generator) -> _Sample:
        """Draw a sample like the data, in the form that `given` takes."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> _Sample:
        """Draw units with replacement, in the form that `given` takes."""

    @abstractmethod
    def given(self, sample: _Sample) -> "Model[_Sample]":
        """Return the same model for another sample."""

    @property
    @abstractmethod
    def data(self) -> Data:
        """The arrays whose probability this is; likelihoods are comparable only if these are equal."""


def refit(model: Model, linked: Floats | None) -> Estimate | None:
    """Fit a variant of a model, starting from its estimate if that is given; None if that fails."""
    estimate = attempt(model, REFIT_TOLERANCE, None if linked is None else model.layout.linear_from(linked))
    return estimate if estimate and estimate.settled else None


def _refit_unstuck(model: Model, near: Floats | None) -> Estimate | None:
    """Refit, and search afresh if that finds no maximum: a likelihood is level at a bound, so a start there stays."""
    estimate = refit(model, near)
    if near is None or estimate is None or estimate.edges is not None:
        return estimate
    # So far out, the rounding error of a likelihood can pass for a peak.
    if not (estimate.problem or model.layout.is_at_an_end(estimate.linked, _BESIDE_THE_END)):
        return estimate
    afresh = refit(model, None)
    return afresh if afresh and afresh.loglik > estimate.loglik + _HIGHER else estimate


def attempt(model: Model, tolerance: float, start: Predictors | None = None) -> Estimate | None:
    """Fit a model, if it can be. A resample may have lost all its events, or a level of a factor."""
    try:
        return model.maximise(start, tolerance)
    except InputError:
        return None

"""Driving the EM kernel: a set number of iterations, a cross-validated number, or to the maximum."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, as_floats
from renewal.data.count_sample import Sample
from renewal.estimators.counts_nonparametric.long_windows import Expectation, transforms_pay
from renewal.inference import progress
from renewal.inference.acceleration import accelerate
from renewal.kernels import gap_em

_CANDIDATES = np.round(10 * 2 ** np.arange(0, 8.1, 0.5)).astype(int)
#: A cross-validated log-likelihood this close to the best is as good.
_AS_GOOD = 0.1
_MOST_LEFT_OUT = 20


@dataclass(frozen=True)
class Algorithm:
    """The paper's algorithm on one sample. `mean` and `penalty` are the options of the fit."""

    sample: Sample
    start: Floats
    equilibrium: bool
    complete: bool
    mean: str
    penalty: float

    def reweighted(self, weights: Floats) -> "Algorithm":
        """Return the same for other frequencies."""
        return replace(self, sample=replace(self.sample, weights=as_floats(weights)))

    @property
    def strength(self) -> float:
        """The paper's λ: ρ times the number of gaps, complete or not."""
        return self.penalty * float(self.sample.weights @ (self.sample.counts + 1))

    @cached_property
    def by_transform(self) -> bool:
        """Whether Fourier transforms are faster than direct convolution on this sample."""
        return transforms_pay(self.sample.windows, self.sample.counts, self.start.size)

    @property
    def _fixed_mean(self) -> float:
        """The option `mean`, as `gap_em.maximise` takes it."""
        return self.sample.mean_gap if self.mean == "counts" else 0.0 if self.mean == "previous" else math.nan

    @progress.shows_steps
    def run(self, masses: Floats, iterations: int, steady: bool = False) -> tuple[Floats, Floats, Floats]:
        """Return the masses after some iterations, the log-likelihood throughout, and each cell's probability."""
        sample, masses, trace = self.sample, masses.copy(), np.empty(iterations + 1)
        cells = (sample.windows, sample.counts, sample.weights, self.equilibrium, self.complete)
        if self.by_transform:
            if iterations:
                advance = self._iteration_by_transform(steady)
                for iteration in range(iterations):
                    trace[iteration] = advance(masses)
            probability = Expectation(*cells, masses.size)(masses)
            trace[-1] = sample.weights @ np.log(probability)
            return masses, trace, probability
        data = (*cells, self._fixed_mean, self.strength)
        # Come back from compiled code a few times a second, so that Ctrl-C works.
        chunk = max(1, int(2e9 // (sample.windows[-1] ** 2 * (sample.counts.max() + 3) + 500 * masses.size)))
        for done in range(0, max(iterations, 1), chunk):
            probability = gap_em.iterate(masses, *data, steady, trace[done : done + chunk + 1], True)[0]
            progress.step(trace[min(done + chunk, iterations)])
        return masses, trace, probability

    def _iteration_by_transform(self, steady: bool) -> Callable[[Floats], float]:
        """Return a function that makes one iteration in place, and returns the log-likelihood before it."""
        # Cells that are left out of a fold or a resample are often improbable, and so costly.
        sample, used = self.sample, self.sample.weights > 0
        weights, support = sample.weights[used], self.start.size
        cells = (sample.windows[used], sample.counts[used], weights, self.equilibrium, self.complete)
        expectation = Expectation(*cells, support)
        expected, times, work = np.empty(support), np.arange(1.0, support + 1), np.empty((4, support))
        biased = float(weights.sum()) if self.equilibrium and self.complete else 0.0
        options = (biased, self._fixed_mean, self.strength, steady)

        def advance(masses: Floats) -> float:
            probability = expectation(masses, expected)
            gap_em.maximise(masses, expected, times, *options, work)
            progress.step(loglik := float(weights @ np.log(probability)))
            return loglik

        return advance

    @progress.shows_steps
    def run_to_maximum(self) -> tuple[Floats, Floats, bool]:
        """Return the masses at the maximum, the objective on the way, and whether it settled."""
        tolerance = 1e-10 * self.sample.weights.sum()
        if self.equilibrium and not self.complete:  # The partial estimator climbs no likelihood.
            masses, traces = self.start, [self.run(self.start, 0)[1]]
            for _ in range(200):
                masses, trace, _ = self.run(masses, 1000, steady=True)
                traces.append(trace[1:])
                if np.ptp(trace) < 1e3 * tolerance:
                    break
            return masses, np.concatenate(traces), len(traces) <= 200

        advance = self._iteration_by_transform(steady=True) if self.by_transform else None

        def step(masses: Floats) -> tuple[Floats, float]:
            if advance is None:
                following, trace, _ = self.run(masses, 1, steady=True)
                loglik = trace[0]
            else:
                following = masses.copy()
                loglik = advance(following)
            return following, loglik - self.strength * gap_em.roughness(masses)

        return accelerate(step, self.start, tolerance)

    @progress.shows_steps
    def cross_validated(self) -> int:
        """Return the fewest iterations that predict left-out windows about as well as any number does."""
        weights = self.sample.weights
        if weights.size <= _MOST_LEFT_OUT:  # Leaving out any one window of a cell gives the same fit.
            left_out, scored = np.diag(np.minimum(weights, 1)), np.diag(weights)
        else:
            units = np.ceil(weights).astype(int)
            left_out = scored = np.random.default_rng(0).multinomial(units, [0.2] * 5).T * (weights / units)
        folds = [(self.reweighted(weights - out), score) for out, score in zip(left_out, scored, strict=True)]
        folds = [(fold, score) for fold, score in folds if score.any() and fold.sample.weights @ fold.sample.counts]
        masses, scores = [self.start] * len(folds), []
        for more in np.diff(_CANDIDATES, prepend=0).tolist():
            scores.append(0.0)
            for i, (fold, score) in enumerate(folds):
                masses[i], _, probability = fold.run(masses[i], more)
                scores[-1] += score @ np.log(probability)
            if len(scores) > 3 and max(scores[-3:]) < max(scores[:-3]) + _AS_GOOD:
                break
        return int(_CANDIDATES[np.argmax(np.array(scores) >= max(scores) - _AS_GOOD)])

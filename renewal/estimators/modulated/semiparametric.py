"""Estimating the modulation beside a nonparametric baseline: Zhuang and Siew's method, and Cox's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from renewal.arrays import Floats, evenly_chosen, sum_by
from renewal.data.events.spells import Spells
from renewal.estimators.modulated.baseline import StepBaseline
from renewal.estimators.modulated.pieces import Stretches
from renewal.estimators.modulated.risk import RiskSums
from renewal.inference.differences import derivatives, terms_by_differences
from renewal.inference.estimate import Estimate, square_root
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Likelihood
from renewal.inference.progress import shows_steps
from renewal.inference.terms import Terms
from renewal.modulations.modulation import Influence
from renewal.numerics.logspace import exp, log

_PLAIN_ITERATIONS, _MOST_ITERATIONS = 12, 150
_TOLERANCE = 3e-7
# Once log Z varies this much between events, the iteration is running away and would soon overflow.
_WIDEST = 60


@dataclass
class _Criterion(Likelihood):
    """One number to maximise, made of about `events` terms, as a function of the linked parameters."""

    layout: Layout
    function: Callable[[Floats], float]
    events: int
    weights = np.ones(1)

    @property
    def size(self) -> float:
        return self.events

    def terms(self, linear: Predictors, full: bool) -> Terms:
        along = self.layout.active if full else ()
        return terms_by_differences(lambda at: np.array([self.function(np.array(at))]), linear, along)

    def starts(self) -> Iterator[Predictors]:
        yield [parameter.link(parameter.start) for parameter in self.layout.parameters]


@dataclass(frozen=True)
class Outcome:
    """An estimate, its baseline, each spell's integrated intensity, and each iteration's parameters and baseline.

    `relative_jumps` are the baseline's for log Z less `log_level`, its mean at the events, and so never overflow.
    """

    estimate: Estimate
    baseline: StepBaseline
    exposure: Floats
    trace: list[tuple[Floats, Floats]]
    relative_jumps: Floats
    log_level: float


class Problem:
    """Spells and a modulation. Z is taken relative to its geometric mean at the events, which nothing depends on."""

    def __init__(self, spells: Spells, modulation: Influence, layout: Layout) -> None:
        self.spells, self.modulation, self.layout = spells, modulation, layout
        # Gaps that are equal on paper share a risk set.
        self._stretches = Stretches(spells.begin, spells.finish, spells.tied_length)
        self.events = spells.finish[spells.complete]
        self._lay_out(layout.linked(layout.default()))

    def _lay_out(self, linked: Floats) -> None:
        self.sums = RiskSums(self._stretches, self.modulation, lambda t: self._log_z(t, linked))
        self.level = self.sums.level[self.spells.complete]
        self.at_risk = np.cumsum(np.bincount(self.sums.level)[::-1])[::-1]

    def _log_z(self, t: Floats, linked: Floats) -> Floats:
        return self.modulation.log(t, self.layout.natural(linked))

    def _relative(self, linked: Floats) -> tuple[Floats, Floats]:
        """Return log Z at the events, and Z at the nodes."""
        at_events = self._log_z(self.events, linked)
        return at_events - at_events.mean(), exp(self._log_z(self.sums.times, linked) - at_events.mean())

    def _by_age(self, values: Floats) -> Floats:
        return sum_by(self.level, values, self.sums.ages.size)

    def _jumps(self, linked: Floats) -> Floats:
        """Return the jumps of (15), which telescopes to a sum of 1/Z over the number at risk."""
        at_events = self._log_z(self.events, linked)
        return self._by_age(exp(at_events.mean() - at_events)) / self.at_risk

    def _maximise(self, function: Callable[[Floats], float], start: Floats | None) -> Estimate:
        return _Criterion(self.layout, function, self.events.size).maximise(None if start is None else list(start))

    def _given(self, weights: Floats) -> Callable[[Floats], float]:
        """Return (20) for a known baseline, with the free factor of the paper's step 4 maximised out."""
        return lambda linked: float(
            -self.events.size * log(np.vdot(weights, self._relative(linked)[1]) / self.events.size)
        )

    def _partial(self, linked: Floats) -> float:
        return float(-log(self.sums.at_risk(self._relative(linked)[1])[self.level]).sum())

    def exposure_of(self, stretches: Stretches, linked: Floats, relative_jumps: Floats) -> Floats:
        """Return the integrated intensity of other stretches that begin at age 0."""
        both = Stretches(*np.hstack([stretches, self._stretches]))
        sums = RiskSums(both, self.modulation, lambda t: self._log_z(t, linked))
        jumps = np.zeros(sums.ages.size)
        jumps[np.searchsorted(sums.ages, self.sums.ages)] = relative_jumps
        z = exp(self._log_z(sums.times, linked) - self._log_z(self.events, linked).mean())
        return sum_by(sums.pieces.spell, np.sum(sums.weights(jumps) * z, axis=1))[: stretches.begin.size]

    def solve(self, method: str, start: Floats | None = None) -> Outcome:
        """Estimate, and again with more nodes if the estimate turns out to need them."""
        for _ in range(4):
            estimate, trace = (
                self._iterate(start) if method == "martingale" else (self._maximise(self._partial, start), [])
            )
            start = estimate.linked
            if self.sums.holds(lambda t, linked=start: self._log_z(t, linked)):  # type: ignore[misc]
                break
            self._lay_out(start)
        with np.errstate(all="ignore"):  # A runaway estimate, or a baseline out of range, is reported by the fit.
            return self._finish(estimate, trace, method)

    @shows_steps
    def _iterate(self, start: Floats | None) -> tuple[Estimate, list[Floats]]:
        """Run section 2.3. Where it is slow or oscillates, go on by Anderson's acceleration."""
        pieces = self.sums.pieces
        # Step 1 is a constant hazard, for which Fejér's rule on the same nodes will do.
        weights = (pieces.high - pieces.low)[:, None] * self.sums.uniform
        estimate = self._maximise(self._given(weights), start)
        trace, inputs = [estimate.linked], []
        for iteration in range(2, _MOST_ITERATIONS + 1):
            inputs.append(trace[-1])
            if iteration > _PLAIN_ITERATIONS and not estimate.problem:
                depth = min(len(self.layout.active), 4) + 1
                results, misses = np.array(trace[-depth:]), np.array(trace[-depth:]) - inputs[-depth - 1 : -1]
                leap = np.linalg.lstsq(np.diff(misses, axis=0).T, misses[-1], rcond=1e-8)[0] @ np.diff(results, axis=0)
                inputs[-1] = self.layout.linked(
                    self.layout.nearest(list(results[-1] - leap / max(1, np.abs(leap).max())))
                )
            estimate = self._maximise(self._given(self.sums.weights(self._jumps(inputs[-1]))), inputs[-1])
            trace.append(estimate.linked)
            # Judged by Z, since a parameter that runs to its bound never settles.
            change = self._log_z(self.events, trace[-1]) - self._log_z(self.events, inputs[-1])
            if np.ptp(self._log_z(self.events, trace[-1])) > _WIDEST:
                break
            if np.ptp(change) < (1e-4 if estimate.problem else _TOLERANCE):
                return replace(estimate, iterations=iteration), trace
        moving = self.layout.names[int(np.argmax(np.abs(trace[-1] - inputs[-1])))]
        problem = f"The iteration did not converge in {iteration} steps: {moving} kept moving. Try method='partial'."
        return Estimate(
            estimate.linked, estimate.root * np.nan, estimate.loglik, iteration, estimate.problem or problem, False
        ), trace

    def _finish(self, estimate: Estimate, trace: list[Floats], method: str) -> Outcome:
        """Add the baseline, and the covariance and band that allow for estimating it."""
        linked, sums = estimate.linked, self.sums
        free = [i for i in self.layout.active if np.isfinite(estimate.cov[i, i])]
        log_z, z = self._relative(linked)
        mean = self._log_z(self.events, linked).mean()
        at_events = derivatives(lambda at: self._log_z(self.events, at), linked, log_z + mean, free, 1e-4)[0]
        at_nodes = derivatives(lambda at: self._log_z(sums.times, at), linked, log(z) + mean, free, 1e-4)[0]
        risk = sums.at_risk(z)[self.level]
        tilted = np.reshape([sums.at_risk(z * slope)[self.level] for slope in at_nodes], at_events.shape)
        cov = estimate.cov.copy()
        if method == "partial":
            rises, influence = 1 / risk, np.zeros(at_events.shape)
            drift = -rises * tilted / risk
            loglik = estimate.loglik
        else:
            rises = exp(-log_z) / self.at_risk[self.level]
            # The estimating equation, as a sum over events of terms whose compensator is zero.
            centre = (tilted @ rises / (risk @ rises))[:, None]
            terms = at_events - centre - rises * (tilted - centre * risk) * rises.size / (risk @ rises)

            def equation(at: Floats) -> Floats:
                given = self._given(sums.weights(self._jumps(at)))
                return np.array([given(at + move) - given(at - move) for move in 1e-4 * np.eye(at.size)[free]]) / 2e-4

            slope = np.reshape(
                [equation(linked + m) - equation(linked - m) for m in 1e-3 * np.eye(linked.size)[free]],
                (len(free),) * 2,
            )
            influence = -np.linalg.pinv(slope.T / 2e-3) @ terms
            cov[np.ix_(free, free)] = influence @ influence.T
            drift, loglik = -rises * at_events, float(log(rises).sum() + log_z.sum() - risk @ rises)

        def running(values: Floats) -> Floats:
            return np.reshape([np.cumsum(self._by_age(row)) for row in values], (-1, sums.ages.size))

        moved = running(drift)
        variance = running(rises[None] ** 2)[0] + np.sum(
            moved * (2 * running(rises * influence) + cov[np.ix_(free, free)] @ moved), axis=0
        )
        jumps = self._by_age(rises)
        baseline = StepBaseline(
            sums.ages,
            jumps * exp(-mean),
            np.sqrt(np.maximum(variance, 0)) * exp(-mean),
            self._by_age(np.ones(rises.size)),
        )
        exposure = sum_by(sums.pieces.spell, np.sum(sums.weights(jumps) * z, axis=1))
        shown = evenly_chosen(sums.ages.size, 300)
        steps = [(at, np.array([sums.ages[shown], np.cumsum(self._jumps(at))[shown]])) for at in trace]
        return Outcome(
            replace(estimate, root=square_root(cov), loglik=loglik), baseline, exposure, steps, jumps, float(mean)
        )

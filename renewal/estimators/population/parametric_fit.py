"""An estimate of the number of sources under a family."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data.events.recording import Recording
from renewal.data.events.sources import with_one_start
from renewal.distributions.distribution import parts_of
from renewal.errors import AccuracyWarning, ConvergenceWarning, InputError
from renewal.estimators.frailty_fit import effects_table
from renewal.estimators.population.frail import FrailPopulationModel
from renewal.estimators.population.memoryless import memoryless_test
from renewal.estimators.population.parametric import PopulationModel
from renewal.estimators.population.result import NO_REPEAT, PopulationFit
from renewal.inference.derived import Normal
from renewal.inference.estimate import square_root
from renewal.inference.parallel import replicate
from renewal.inference.parametric import successes, wald_intervals
from renewal.inference.result import Comparable
from renewal.numerics.parameter import Parameter, is_zero
from renewal.process.frail.first_gap import first_gap_distribution

#: Gaps are said not to be exponential if their test has a smaller p-value than this.
_CLEARLY = 0.01


class ParametricPopulationFit(PopulationFit):  # noqa: D101
    __doc__ = PopulationFit.__doc__
    #: From so many unseen, the frailty is too wide for a refit to settle. Its shortfall would end an interval that
    #: has no end, so the profile is taken to be level there.
    _lost_from = math.inf

    def __init__(self, model: PopulationModel, conditional: bool, recording: Recording) -> None:
        self._model, self._records, self._conditional = model, model.records, conditional
        self.unseen, estimate = model.estimate(conditional)
        layout, self._linked, finite = model.layout, estimate.linked, self.unseen < math.inf
        log_rate, shapes = model.split(list(estimate.linked))
        self.distribution = gap = model.spec.gap(shapes, float(log_rate))
        if model.spec.frailty and not is_zero(shapes[-1]):
            self.distribution = first_gap_distribution(gap, model.spec.frailty, shapes[-1])
        sound = finite and not estimate.problem
        cov = model.covariance(self.unseen, estimate) if sound else np.full((len(layout.names) + 1,) * 2, np.nan)
        self._estimate = replace(estimate, root=square_root(cov[1:, 1:]), edges=None)
        slopes = [1.0, *(p.slope(value) for p, value in zip(layout.parameters, estimate.linked, strict=True))]
        params = pd.Series([self.seen + self.unseen, *layout.natural(estimate.linked)], ["size", *layout.names])
        if not finite and "scale" not in layout.fixed:
            params["scale"] = math.inf
        free = len(layout.active) + (not conditional)
        super().__init__(
            params, cov * np.outer(slopes, slopes), estimate.loglik, model.size, free, sound, estimate.iterations
        )
        is_memoryless = parts_of(gap).law.is_memoryless
        self._report_recording(recording, model.rounding, True, not is_memoryless)
        self._warn_if_infinite()
        if estimate.remark:
            self._warn(estimate.remark, ConvergenceWarning)
        if finite and estimate.problem:
            self._warn(estimate.problem, ConvergenceWarning)
        elif finite and model.records.times.size == self.seen and layout.active:
            self._warn(f"{NO_REPEAT}. This estimate of size rests wholly on the family's form.", ConvergenceWarning)
        if is_memoryless:
            self._warn_if_not_exponential()

    def _warn_if_not_exponential(self) -> None:
        model, recording = self._model, self._recording
        rounded = replace(model, rounding=recording.rounding if recording.is_coarse else model.rounding)
        test = memoryless_test(rounded.spread(self._linked), recording.zero_gap)
        if test.pvalue < _CLEARLY:
            kind, bias = ("more", "high") if test.statistic > 0 else ("less", "low")
            self._warn(
                f"The gaps are {kind} regular than exponential ones (p = {test.pvalue:.1g}), so this estimate is "
                f"probably far too {bias}. Use family=None, or another family.",
                AccuracyWarning,
            )

    def _profile(self, unseen: float) -> float:
        if unseen == math.inf and not self._model.has_closed_form:
            return self._full[1]
        unseen = min(unseen, self._model.most_unseen)
        if unseen >= self._lost_from:
            return self._profile(np.floor(self._lost_from / 2))
        if unseen not in self._profiled:
            try:
                estimate = self._model.at(unseen, self._linked)
            except InputError:  # The family cannot leave so many unseen.
                return -math.inf
            if not estimate.settled and self._model.spec.frailty and unseen > 2 * max(self.unseen, self.seen):
                self._lost_from = unseen
                return self._profile(unseen)
            self._profiled[unseen] = estimate.loglik
        return self._profiled[unseen]

    @cached_property
    def _profiled(self) -> dict[float, float]:
        return {}

    @cached_property
    def _full(self) -> tuple[float, float]:
        """The number unseen and the log-likelihood, at the maximum of the full likelihood."""
        if not self._conditional:
            return self.unseen, self.loglik
        unseen, estimate = self._model.estimate(conditional=False)
        return unseen, estimate.loglik

    def _peak(self) -> float:
        return self._full[0]

    def _normal(self) -> Normal:
        # As in the "log" interval, the number unseen is the nearer to normal in its logarithm.
        parameters = [Parameter("size", lower=self.seen if self.unseen else -math.inf), *self._model.layout.parameters]
        linked = np.append(parameters[0].link(self.params["size"]), self._linked)
        slopes = np.array([p.slope(value) for p, value in zip(parameters, linked.tolist(), strict=True)])
        with np.errstate(divide="ignore", invalid="ignore"):
            root = square_root(self.cov.to_numpy()) / slopes[:, None]
        root[np.diag(self.cov) == 0] = 0
        return Normal(parameters, linked, np.where(np.isinf(root), np.nan, root))

    def bootstrap(  # noqa: D102
        self,
        replications: int = 500,
        kind: str = "parametric",
        rng: Seed = 0,
        jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        validation.choice(kind, "kind of bootstrap for a population", ["parametric"])
        every = np.zeros(validation.size(np.round(self.params["size"]), "The size"), int)
        model, linked, conditional = self._model, self._linked, self._conditional
        whole = model.given((every, model.records.take(every)))

        def once(rng: np.random.Generator) -> Floats | None:
            drawn = whole.simulate(linked, rng)[1]
            if not (seen := np.flatnonzero(drawn.counts)).size:
                return None
            try:
                unseen, estimate = whole.given((seen, drawn.take(seen))).estimate(conditional)
            except InputError:
                return None
            return np.append(seen.size + unseen, model.layout.natural(estimate.linked))

        return pd.DataFrame(successes(replicate(once, replications, rng, jobs, progress)), columns=self.params.index)

    def _other_intervals(self, level: float) -> Sequence[Floats]:
        return wald_intervals(self._model.layout, self._estimate, level)

    def _comparable(self) -> Comparable:
        data, step = (*self._model.data, np.array(self._conditional)), self._recording.step_of(self._rounding)
        return Comparable(
            self._model.spec.label, data, partial(self._model.portrait, self._linked), step=step, at_step=self._at_step
        )

    def _at_step(self, length: float) -> "ParametricPopulationFit":
        recording = with_one_start(self._recording.rounded_to(length))
        return ParametricPopulationFit(replace(self._model, rounding=recording.rounding), self._conditional, recording)

    def frailties(self, level: float = 0.95) -> pd.DataFrame:  # noqa: D102
        model = self._model
        if not isinstance(model, FrailPopulationModel):
            return super().frailties(level)
        effects = replace(model.effects(model.at_spells(list(self._linked))), careful=True)
        return effects_table(effects, model.records.units, level)

    def _notes(self) -> Sequence[str]:
        frailty = self._model.spec.frailty
        if frailty is None:
            return super()._notes()
        if is_zero(self._linked[-1]):
            return [
                *super()._notes(),
                f"The sources seen differ no more than chance would have them, so {frailty.parameter.name} is 0. "
                "The interval for the size allows for more.",
            ]
        return [
            *super()._notes(),
            f"Each source has its own effect, {frailty.meaning}. The number unseen rests on that law's lower tail, of "
            "which the sources seen say little: compare both kinds of frailty, and trust the lower bound most.",
        ]

    def _likelihood_name(self) -> str:
        return "conditional" if self._conditional else "full"

    def _details(self) -> dict[str, object]:
        spec, likelihood = self._model.spec, self._likelihood_name()
        own = {"family": spec.family.name, "frailty": spec.frailty and spec.frailty.name, "likelihood": likelihood}
        return super()._details() | own

    def _title(self) -> str:
        spec, likelihood = self._model.spec, self._likelihood_name()
        frailty = f"{spec.frailty.name} frailty, " if spec.frailty else ""
        return f"Number of sources: {spec.plain.label} gaps, {frailty}{likelihood} likelihood"

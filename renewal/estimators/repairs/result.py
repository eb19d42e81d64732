"""The result of a fit of repairs."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data.dates import Times
from renewal.data.events.horizon import horizons
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.frames import Row, one_row
from renewal.distributions.distribution import beyond_reach
from renewal.distributions.effects import Effects
from renewal.distributions.remaining import is_guessed
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.estimators.doubt import Doubt, level_of, weighed_chances
from renewal.estimators.frailty_fit import NO_FRAILTY, effects_table, plot_effects
from renewal.estimators.regression_fit import HistoryRegressionFit
from renewal.estimators.repairs import notes, plots
from renewal.estimators.repairs.hypotheses import special_cases
from renewal.estimators.repairs.landscape import Landscape
from renewal.estimators.repairs.model import RepairModel
from renewal.estimators.repairs.outlook import Outlook
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.prior import PriorLike
from renewal.inference.spares import Spares
from renewal.numerics.parameter import is_zero
from renewal.plotting import Drawers
from renewal.process.fleet.laws import CountLaws
from renewal.process.repairs.process import RepairProcess, fitted_process

#: With a larger standard error on its link scale, a parameter's Wald interval is a poor one.
_LOOSE = 0.5


class RepairFit(HistoryRegressionFit):
    """A fit of repairs.

    Its kinds of plot are "profile", "mean_cumulative", "hazard", "intensity", "residuals" and any "frailties". A second
    parameter of the rules has its own, such as "profile_maintenance_q".

    Attributes
    ----------
    resolution : float or None
        The step of rounding that the likelihood allowed for; None if it took the times as exact.
    n_dropped : int
        The number of units dropped for missing covariates.
    """

    _model: RepairModel

    def __init__(
        self, model: RepairModel, estimate: Estimate, formulas: Mapping[str, str], recording: Recording, given: Records
    ) -> None:
        if model.free_rules and not model.maxima:  # It was found from the fit of exact times.
            estimate = max(estimate, model.maximise(), key=lambda each: each.loglik)
        self._landscape = Landscape(model, estimate)
        super().__init__(model, self._landscape.estimate, formulas, recording, given)
        self._report_recording(recording, model.rounding, True, not model.is_late)
        parts = self._outlook.parts
        law, oldest = model.repaired(parts).law, model.clocks(parts).spells.final.max()
        if is_guessed(law, oldest):
            self._warn(f"The greatest virtual age {beyond_reach(model.spec.plain.gap(parts.shapes))}", AccuracyWarning)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_outlook"}

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(self._model, self._linked)

    def _label(self) -> str:
        return f"{self._model.spec.label}, {self._model.upkeep.label}"

    def _title(self) -> str:
        spec, upkeep = self._model.spec, self._model.upkeep
        maintenance = f", {upkeep.maintenance.name} maintenance" if upkeep.maintenance else ""
        frailty = f", {spec.frailty.name} frailty" if spec.frailty else ""
        return f"Repairs: {spec.family.name} life, {upkeep.repair.name} repair{maintenance}{frailty}"

    def _facts(self) -> dict[str, str]:
        facts, records = super()._facts(), self._model.records
        facts["Events"] += " failures"
        if records.maintenance:
            facts["Events"] += f"; {records.maintenance.times.size:,} maintenances"
        if records.start.any():
            late = f"at time 0, and first watched at ages up to {records.start.max():.6g}"
            facts["New"] = late if self._model.is_late else "at the start of each unit's window"
        return facts

    @property
    def _free_rules(self) -> dict[str, int]:
        """The rules' free parameters by name, and where each stands among the predictors."""
        return {self._model.parameter(index).name: index for index in self._model.free_rules}

    def _is_loose(self, index: int) -> bool:
        """Say whether the curvature at the maximum is a poor guide to a rule's parameter, as it mostly is to q."""
        entry = self._model.entry(index)
        if not (self._is_robust or self._model.rule_at(index).clock):
            return True
        return bool(self._landscape.rivals) or not self._estimate.cov[entry, entry] < _LOOSE**2

    def _notes(self) -> Sequence[str]:
        model, landscape, errors = self._model, self._landscape, self._errors_note
        loose = {name: index for name, index in self._free_rules.items() if self._is_loose(index)}
        unknown = [index for index in loose.values() if np.isinf(landscape.hull(index, 0.95)).all()]
        if loose:
            errors += f" The interval for {' and '.join(loose)} spans all that the likelihood ratio allows."
        on_rules = [
            notes.on_meaning(model, landscape, unknown),
            notes.on_tests(self._repair_tests),
            notes.on_rivals(model, landscape),
        ]
        return [*filter(None, on_rules), errors, *self._frailty_notes()]

    def _details(self) -> dict[str, object]:
        upkeep = self._model.upkeep
        return super()._details() | {
            "repair": upkeep.repair.name,
            "maintenance": upkeep.maintenance and upkeep.maintenance.name,
            "repair_tests": {name: test.pvalue for name, test in self.repair_tests().items()},
            "maxima": self.maxima().to_dict("records"),
        }

    def maxima(self) -> pd.DataFrame:
        """Return the parameters and the ``loglik`` of this maximum, and of any other within 3 of it.

        If this one lies at infinity, the highest proper maximum is listed however much lower it is.
        """
        found = self._landscape.maxima
        table = pd.DataFrame([self._layout.natural(each.linked) for each in found], columns=self._layout.names)
        return table.assign(loglik=[each.loglik for each in found])

    def repair_tests(self) -> dict[str, HypothesisTest]:
        """Test that a repair is "as good as new", and "as bad as old", where the rule has those as special cases.

        They are likelihood-ratio tests, which allow for a parameter that is then on its boundary. For few failures, use
        `lr_test` with `replications` against the perfect or the minimal fit.
        """
        return dict(self._repair_tests)

    @cached_property
    def _repair_tests(self) -> dict[str, HypothesisTest]:
        return special_cases(self._model, self.loglik)

    def conf_int(
        self, level: float = 0.95, method: str | None = None, params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return confidence intervals, with the arguments of any parametric fit.

        A rule's profile interval runs from the least to the greatest value that is not rejected, across any dips. With
        no `method` the rules get that interval, except for a well-determined ``ratio`` or ``power``, or robust errors;
        and the other parameters get Wald's.
        """
        names = self._chosen(params)
        profiled = {
            name: index
            for name, index in self._free_rules.items()
            if name in names and (method == "profile" or (method is None and self._is_loose(index)))
        }
        others = [name for name in names if name not in profiled]
        table = super().conf_int(level, method or "wald", others, **options).reindex(names)
        for name, index in profiled.items():
            ends = np.array(self._landscape.hull(index, level))
            table.loc[name] = self._model.parameter(index).unlink(ends)
        return table

    def profile(self, param: str | None = None, at: ArrayLike | None = None) -> pd.Series:
        """Return the profile log-likelihood of a rule's parameter, less its maximum; NaN where it cannot be found.

        Parameters
        ----------
        param : str, optional
            By default the first that is free.
        at : array, optional
            By default values over all its range, and more near each maximum.
        """
        known = self._free_rules
        if not known:
            raise InputError("The rules of this fit have no free parameter to profile.")
        param = param or next(iter(known))
        validation.choice(param, "parameter of the rules", known)
        return self._landscape.profile(known[param], at)

    def process(self, row: Row | None = None) -> RepairProcess:
        """Return the fitted process of a new unit, for one row of covariates; by default the average unit.

        Under a frailty it averages over the effect.
        """
        model, parts, design = self._model, self._outlook.parts, self._layout.predictors[self._model.rate].design
        log_rate = model.stretch(self._linked).mean_log_rate
        if row is not None and design is not None:
            log_rate = (design.on(one_row(row)) @ self._linked[self._layout.entries[model.rate]]).item()
        effects = Effects(self._frailty, parts.spread) if self._frailty and not is_zero(parts.spread) else None
        return fitted_process(model.spec.plain.gap(parts.shapes, log_rate), model.upkeep, list(parts.values), effects)

    def forecast(
        self, horizon: Times, level: float | None = None, *, prior: PriorLike = None, rng: Seed = 0
    ) -> pd.DataFrame:
        """Forecast each unit's failures in the `horizon` after its window, from its virtual age, with no maintenance.

        Covariates stay at their last values, and any frailty is weighed by the unit's own record. `level` and `prior`
        allow for doubt about the parameters, as in `WindowFit.forecast`.

        Returns
        -------
        DataFrame
            ``elapsed``, the time since the last failure; ``virtual_age``; ``probability``, the chance of a failure; and
            ``expected``, their mean number, which is simulated by `rng` with the standard error ``mc_error``. A
            `level` adds ``predictive``, ``lower`` and ``upper``, for the chance.
        """
        level = level_of(level, prior)
        model, data, outlook, generator = self._model, self._model.records, self._outlook, validation.generator(rng)
        ahead = horizons(data, horizon)
        columns, endless = outlook.forecast(ahead, generator)
        if level is not None:
            self._warn_if_robust()

            def chances(linked: Floats) -> Floats:
                return Outlook(model, linked, careful=False).chances(ahead)

            trails, rivals = self._landscape.trails(), self._landscape.rivals
            found = weighed_chances(model, self._estimate, chances, prior, generator, trails=trails, rivals=rivals)
            columns |= Doubt.of(found, level)._asdict()
        if endless.any():
            warn(
                f"The fitted gaps shrink so fast that {endless.sum():,} of the units could have endless failures in "
                "that time.",
                AccuracyWarning,
            )
        elapsed = data.spells.length[~data.spells.complete]
        return pd.DataFrame({"elapsed": elapsed, "virtual_age": outlook.virtual_ages, **columns}, data.units)

    def spares(self, horizon: Times, rng: Seed = 0) -> Spares:
        """Return the distribution of all the units' failures in the `horizon`, simulated by `rng` as in `forecast`."""
        data = self._model.records
        ahead = horizons(data, horizon)
        batches = self._outlook.simulated(ahead, validation.generator(rng))
        _, counts, endless = map(np.concatenate, zip(*batches, strict=True))
        if endless.any():
            raise InputError(
                f"The fitted gaps shrink so fast that unit {data.units[endless][0]} could have endless failures in "
                "that time, so no stock suffices. Use a shorter horizon."
            )
        return Spares(CountLaws.of_draws(counts, self._outlook.chances(ahead)), data.units, ahead, counts.shape[1])

    def residuals(self, rng: Seed = 0) -> pd.DataFrame:
        """Return the cumulative hazard of each gap between failures, in the form of `WindowFit.residuals`."""
        return self._residual_table(self._outlook.hazards(validation.generator(rng)))

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Return each unit's effect given its record, in the form of `WindowFit.frailties`."""
        if self._frailty is None:
            raise InputError(NO_FRAILTY)
        return effects_table(self._outlook.effects, self._model.records.units, level)

    def _plots(self) -> Drawers:
        drawers: dict[str, Any] = {}
        for name in self._free_rules:
            kind = f"profile_{name}" if drawers else "profile"
            drawers[kind] = lambda ax, name=name: plots.profile(self.profile(name), self.params[name], ax)
        drawers["mean_cumulative"] = partial(plots.mean_cumulative, self._outlook)
        drawers["hazard"] = partial(plots.hazard, self._outlook, self._root)
        drawers["intensity"] = partial(plots.intensity, self._outlook)
        drawers["residuals"] = lambda ax: plots.residuals(self.residuals(), ax)
        if (frailty := self._frailty) is not None:
            drawers["frailties"] = lambda ax: plot_effects(self.frailties(), frailty, "unit", ax)
        return drawers

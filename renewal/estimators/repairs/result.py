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
from renewal.estimators.doubt import Trail, doubt, require_level
from renewal.estimators.frailty_fit import NO_FRAILTY, effects_table, plot_effects
from renewal.estimators.regression_fit import HistoryRegressionFit
from renewal.estimators.repairs import intervals, plots, scan
from renewal.estimators.repairs.grid import has_kinks
from renewal.estimators.repairs.hypotheses import TOO_SMALL, special_cases
from renewal.estimators.repairs.model import RepairModel
from renewal.estimators.repairs.outlook import Outlook
from renewal.estimators.repairs.scan import Profile
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.prior import PriorLike
from renewal.inference.report import p_value
from renewal.inference.result import normal_quantile
from renewal.inference.spares import Spares
from renewal.numerics.parameter import AT_ZERO, is_zero
from renewal.plotting import Drawers
from renewal.process.fleet.parts import CountLaws
from renewal.process.repairs.process import RepairProcess, fitted_process
from renewal.repairs.upkeep import FAILURE, MAINTENANCE

#: Another maximum is reported if it is within the first of the highest, but not within the second.
_CLOSE, _SAME = 3.0, 1e-4
#: With a larger standard error on its link scale, a parameter's Wald interval is a poor one.
_LOOSE = 0.5
#: A profile is drawn at so many points near each maximum, out to so many standard errors.
_DRAWN, _REACH = 21, 4.0
_FLAT_HAZARD = " The hazard may be constant, which makes such p-values too small; use lr_test with replications."


def _rivals(maxima: Sequence[Estimate], best: Estimate) -> list[Estimate]:
    """Return the other maxima that come close; and if the best is no proper one, the highest that is."""
    others = [each for each in maxima if best.loglik - each.loglik > _SAME]
    proper = next((each for each in others if not each.problem), None) if best.problem else None
    return [each for each in others if best.loglik - each.loglik < _CLOSE or each is proper]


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
        self._rivals, linear = _rivals(model.maxima, estimate), model.layout.linear_from(estimate.linked)
        self._kinked = [index for index in model.free_rules if has_kinks(model, linear, index)]
        for index in self._kinked:  # The curvature is then an accident of the nearest kink.
            estimate = estimate.doubting(model.entry(index))
        self._scans, self._hulls = dict(model.profiles), dict[tuple[int, float], list[float]]()
        super().__init__(model, estimate, formulas, recording, given)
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
        facts["Events"] += " failures" + (
            f"; {records.maintenance.times.size:,} maintenances" if records.maintenance else ""
        )
        if records.start.any():
            late = f"at time 0, and first watched at ages up to {records.start.max():.6g}"
            facts["New"] = late if self._model.is_late else "at the start of each unit's window"
        return facts

    def _name(self, index: int) -> str:
        return self._layout.predictors[index].parameter.name

    def _is_loose(self, index: int) -> bool:
        """Say whether the curvature at the maximum is a poor guide to a rule's parameter, as it mostly is to q."""
        entry = self._model.entry(index)
        if not (self._is_robust or self._model.rule_at(index).clock):
            return True
        return bool(self._rivals) or not self._estimate.cov[entry, entry] < _LOOSE**2

    def _meaning_note(self) -> str:
        """Say what the rules' parameters mean here, and which of them the data leave in doubt."""
        model = self._model
        unknown = [i for i in model.free_rules if self._is_loose(i) and np.isinf(self._hull(i, 0.95)).all()]
        silent = [(FAILURE, MAINTENANCE)[model.side_of(index)] for index in unknown]
        words = [
            said for ending, said in model.upkeep.meanings(self._outlook.parts.values).items() if ending not in silent
        ]
        for index in model.free_rules:
            name = self._name(index)
            if index in unknown:
                words.append(f"The data say next to nothing of {name}, as when the hazard hardly changes with age.")
            if is_zero(self._linked[model.entry(index)]):
                words.append(f"The likelihood is highest at {name} = 0, which the other errors take as known.")
            elif index in self._kinked:
                words.append(f"Kinks in the likelihood leave {name} no standard error, and may shrink the others.")
        return " ".join(words)

    def _tests_note(self) -> str:
        tests = [
            f"{name}: p {'= ' * (test.pvalue >= 1e-4)}{p_value(test.pvalue).replace('<', '< ')}"
            for name, test in self._repair_tests.items()
        ]
        is_unsure = any(TOO_SMALL in test.name and test.pvalue < 0.1 for test in self._repair_tests.values())
        return f"Tests that a repair is {'; '.join(tests)}.{_FLAT_HAZARD * is_unsure}" * bool(tests)

    def _rivals_note(self) -> str:
        model, others = self._model, []
        for each in self._rivals:
            values = self._layout.natural(each.linked)
            where = ", ".join(f"{self._name(index)} = {values[model.entry(index)]:.4g}" for index in model.free_rules)
            others.append(
                f"{where} ({self.loglik - each.loglik:.2f} lower{', and level or still rising' * bool(each.problem)})"
            )
        are_close = all(self.loglik - each.loglik < _CLOSE for each in self._rivals)
        return f"The likelihood has other maxima{' that come close' * are_close}: {'; '.join(others)}." * bool(others)

    def _notes(self) -> Sequence[str]:
        loose = " and ".join(self._name(index) for index in self._model.free_rules if self._is_loose(index))
        errors = self._errors_note + f" The interval for {loose} spans all that the likelihood ratio allows." * bool(
            loose
        )
        return [
            *filter(None, [self._meaning_note(), self._tests_note(), self._rivals_note(), errors]),
            *self._frailty_notes(),
        ]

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
        found = [self._estimate, *self._rivals]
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

    def _scan(self, index: int) -> Profile:
        if index not in self._scans:
            self._scans[index] = scan.scan(
                self._model, scan.restarted(self._model, self._layout.linear_from(self._linked)), index
            )
        return self._scans[index]

    def _hull(self, index: int, level: float) -> list[float]:
        if (index, level) not in self._hulls:
            found = [self._estimate, *self._rivals]
            self._hulls[index, level] = intervals.hull(self._model, found, self._scan(index), normal_quantile(level))
        return self._hulls[index, level]

    def conf_int(
        self, level: float = 0.95, method: str | None = None, params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return confidence intervals, with the arguments of any parametric fit.

        A rule's profile interval runs from the least to the greatest value that is not rejected, across any dips. With
        no `method` the rules get that interval, except for a well-determined ``ratio`` or ``power``, or robust errors;
        and the other parameters get Wald's.
        """
        names = self._chosen(params)
        own = {
            self._name(i): i
            for i in self._model.free_rules
            if method == "profile" or (method is None and self._is_loose(i))
        }
        others = [name for name in names if name not in own]
        table = super().conf_int(level, method or "wald", others, **options).reindex(names)
        for name in own.keys() & set(names):
            table.loc[name] = self._layout.predictors[own[name]].parameter.unlink(
                np.array(self._hull(own[name], level))
            )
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
        model, known = self._model, {self._name(index): index for index in self._model.free_rules}
        if not known:
            raise InputError("The rules of this fit have no free parameter to profile.")
        validation.choice(param := param or next(iter(known)), "parameter of the rules", known)
        index, entry, parameter = (
            known[param],
            model.entry(known[param]),
            self._layout.predictors[known[param]].parameter,
        )
        seen = self._scan(index)
        if at is None:
            centres = [
                (each.linked[entry], np.sqrt(each.cov[entry, entry])) for each in (self._estimate, *self._rivals)
            ]
            near = [centre + min(se, 1) * np.linspace(-_REACH, _REACH, _DRAWN) for centre, se in centres if se > 0]
            grid = np.unique(np.concatenate([seen.at, *(np.clip(each, *parameter.search_range) for each in near)]))
        else:
            values = np.ravel(validation.numbers(at, "at"))
            grid = np.array(
                [
                    AT_ZERO if v == 0 and parameter.may_be_zero else float(parameter.link(parameter.check(v)))
                    for v in values
                ]
            )
        usable = np.flatnonzero(np.isfinite(seen.loglik))
        found = [
            intervals.refit(model, index, value, seen.linked[usable[np.argmin(np.abs(seen.at[usable] - value))]])
            for value in grid
        ]
        logliks = [np.nan if each is None else each.loglik - self.loglik for each in found]
        return pd.Series(logliks, pd.Index(parameter.unlink(grid), name=param))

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
            ``expected``, their mean number, which is simulated by `rng` with the standard error ``expected_se``. A
            `level` adds ``predictive``, ``lower`` and ``upper``, for the chance.
        """
        require_level(level, prior)
        model, data, outlook, generator = self._model, self._model.records, self._outlook, validation.generator(rng)
        columns, endless = outlook.forecast(ahead := horizons(data, horizon), generator)
        if level is not None:
            self._warn_if_robust()

            def chances(linked: Floats) -> Floats:
                return Outlook(model, linked, careful=False).chances(ahead)

            trails = [Trail(model.entry(i), self._scan(i).linked, self._scan(i).loglik) for i in model.free_rules]
            found = doubt(model, self._estimate, chances, level, prior, generator, trails=trails, rivals=self._rivals)
            columns |= found._asdict()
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
        _, counts, endless = map(
            np.concatenate, zip(*self._outlook.simulated(ahead, validation.generator(rng)), strict=True)
        )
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
        for index in self._model.free_rules:
            kind, name = f"profile_{self._name(index)}" if drawers else "profile", self._name(index)
            drawers[kind] = lambda ax, name=name: plots.profile(self.profile(name), self.params[name], ax)
        drawers["mean_cumulative"] = partial(plots.mean_cumulative, self._outlook)
        drawers["hazard"] = partial(plots.hazard, self._outlook, self._root)
        drawers["intensity"] = partial(plots.intensity, self._outlook)
        drawers["residuals"] = lambda ax: plots.residuals(self.residuals(), ax)
        if (frailty := self._frailty) is not None:
            drawers["frailties"] = lambda ax: plot_effects(self.frailties(), frailty, "unit", ax)
        return drawers

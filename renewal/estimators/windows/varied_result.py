"""The result of a fit to histories whose units differ by more than a steady rate."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Seed, Values, sum_by
from renewal.data.dates import Times
from renewal.data.events.changing import EARLIER_EVENTS
from renewal.data.events.histories import Histories
from renewal.data.events.horizon import horizons
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.frames import Row, one_row
from renewal.distributions.distribution import Distribution, parts_of
from renewal.errors import AccuracyWarning, ConvergenceWarning, InputError, warn
from renewal.estimators.doubt import weighed_chances
from renewal.estimators.frailty_fit import effects_table, plot_effects
from renewal.estimators.windows.outlook import Outlook
from renewal.estimators.windows.residuals import Residuals, residuals_of
from renewal.estimators.windows.result import WindowFit
from renewal.estimators.windows.trend import trend_test
from renewal.estimators.windows.varied import VariedModel
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.posterior import Posterior
from renewal.inference.prior import PriorLike
from renewal.inference.spares import Spares
from renewal.numerics.logspace import exp, log
from renewal.plotting import Drawers
from renewal.process.process import Process

#: A log-likelihood with a larger error than this, for each unit, gets a warning.
_ROUGH = 1e-6
#: Events that may be in the wrong row get a warning if that could move a coefficient by this many standard errors.
_WORTH_SAYING = 0.5


class VariedFit(WindowFit):  # noqa: D101
    __doc__ = WindowFit.__doc__
    _model: VariedModel

    def __init__(
        self, model: VariedModel, estimate: Estimate, formulas: Mapping[str, str], recording: Recording, given: Records
    ) -> None:
        super().__init__(model, estimate, formulas, recording, given)
        self._warn_of_events_at_changes()
        if self._frailty is None:
            return
        spells = model.records.spells
        if model.layout.free[-1] and not np.any(~spells.first & (spells.complete | ~spells.is_instant)):
            self._warn(
                "No unit is watched beyond its first event, so the data cannot tell a frailty from another law of the "
                "gaps. Its estimate rests wholly on the family's form.",
                ConvergenceWarning,
            )
        self._warn_if_confounded()
        if not estimate.problem and not (error := model.error(estimate)) <= _ROUGH * len(model.records):
            self._warn(
                f"Integrating out the frailty leaves the log-likelihood an error of about {error:.1e}.", AccuracyWarning
            )

    def _warn_of_events_at_changes(self) -> None:
        """Unless times were rounded up, an event that is recorded at a change may have come after it."""
        model, rounding = self._model, self._recording.rounding
        design = model.layout.predictors[0].design if "scale" in self._formulas else None
        if rounding is None or rounding.lag > 0 or design is None or model.changing is None:
            return
        doubtful, events = model.changing.events_at_changes(model.records), model.records.times.size
        same_unit = np.diff(model.records.spells.unit[model.pieces.spell]) == 0
        changes = np.diff(design.matrix, axis=0)[same_unit].any(axis=0)
        z = (self.params / self.se.where(self.se > 0)).iloc[: changes.size][changes].abs().max()
        if doubtful / events * (0.5 - rounding.lag) * z > _WORTH_SAYING:
            self._warn(
                f"{doubtful:,} of the {events:,} events are recorded at the very time when a covariate changes, and "
                f"take the values from before it. The times seem {rounding.description}, so some may have come after "
                "it, which pulls the coefficients towards 0. Put each event at the stop of the row in which it came, "
                "as by rounding up.",
                AccuracyWarning,
            )

    def _facts(self) -> dict[str, str]:
        changing, facts = self._model.changing, super()._facts()
        names = [] if changing is None else list(changing.by_period)
        if changing is not None and changing.most_events is not None:
            names.append(EARLIER_EVENTS)
        if names:
            facts["Changing"] = ", ".join(map(str, names))
        return facts

    def _by_unit(self, values: Values) -> Floats:
        """Average a predictor over each unit's time."""
        unit, length = self._model.records.spells.unit[self._model.pieces.spell], self._model.pieces.length + 1e-300
        return sum_by(unit, values * length) / sum_by(unit, length)

    def _predictors(self, row: Row | None = None, *, linked: Floats | None = None) -> tuple[Floats, list[float]]:
        model = self._model
        designs, frame = [p.design for p in model.layout.predictors], None if row is None else one_row(row)
        linear = model.layout.linear_from(
            self._linked if linked is None else linked,
            None if frame is None else [None if d is None else d.on(frame) for d in designs],
        )
        log_rate, shapes = model.split([self._by_unit(v) if row is None and np.ndim(v) else v for v in linear])
        return np.full(len(model.records), log_rate), shapes

    def process(self, row: Row | None = None) -> Process[Distribution]:  # noqa: D102
        if self._outlook.counts_events:
            row = None if row is None else {EARLIER_EVENTS: 0, **one_row(row).iloc[0]}
            held = "its average" if row is None else row[EARLIER_EVENTS]
            warn(
                f"This process holds {EARLIER_EVENTS} at {held}, so it has the right next gap but not the model's "
                "counts. For those use the fit's simulate or forecast.",
                AccuracyWarning,
            )
        log_rates, shapes = self._predictors(row)
        return self._model.spec.process(shapes, float(log_rates.mean()))

    def _warn_of_followers(self, what: str) -> None:
        model = self._model
        if model.changing and (names := model.changing.following_events(model.records)):
            warn(
                f"{' and '.join(map(repr, names))} changes at the events, as if they changed it, but {what}. If it "
                f"counts them, write the formula with {EARLIER_EVENTS}, which follows new events.",
                AccuracyWarning,
            )

    def simulate(self, rng: Seed = None) -> Histories:  # noqa: D102
        self._warn_of_followers("a simulation keeps it as it was recorded")
        return super().simulate(rng)

    def bootstrap(self, replications: int = 500, kind: str = "parametric", *args: Any, **options: Any) -> pd.DataFrame:  # noqa: D102
        if kind == "parametric":
            self._warn_of_followers("the parametric bootstrap keeps it as it was recorded; kind='cases' does not")
        return super().bootstrap(replications, kind, *args, **options)

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(self._model, self._linked, self._ages())

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_outlook"}

    def _at_estimates(self, horizon: Times, rng: Seed) -> pd.DataFrame:
        self._warn_of_followers("a forecast keeps it at its last value")
        data = self._model.records
        columns = self._outlook.forecast(horizons(data, horizon), validation.generator(rng))
        return pd.DataFrame({"elapsed": self._elapsed(), **columns}, data.units)

    def _weighed_chances(self, ahead: Floats, prior: PriorLike, rng: Seed) -> Posterior:
        model, ages = replace(self._model, careful=False), self._ages()

        def chances(linked: Floats) -> Floats:
            return Outlook(model, linked, ages, careful=False).chances(ahead)

        return weighed_chances(model, self._estimate, chances, prior, rng)

    def spares(self, horizon: Times, rng: Seed = 0) -> Spares:  # noqa: D102
        self._warn_of_followers("a forecast keeps it at its last value")
        return super().spares(horizon, rng)

    def future(self, unit: Hashable) -> Process[Distribution]:  # noqa: D102
        if self._outlook.counts_events:
            raise InputError(
                f"With {EARLIER_EVENTS} in the formula, a unit's future is no renewal process. Use forecast."
            )
        self._warn_of_followers("a forecast keeps it at its last value")
        return self._outlook.future(self._place_of(unit))

    def frailties(self, level: float = 0.95) -> pd.DataFrame:  # noqa: D102
        if self._frailty is None:
            return super().frailties(level)
        return effects_table(self._outlook.effects, self._model.records.units, level)

    @cached_property
    def _residuals(self) -> Residuals:
        return residuals_of(self._model, self._linked, np.random.default_rng(0))

    def trend_test(self) -> HypothesisTest:  # noqa: D102
        exact, hazard = self._residuals
        return trend_test(exact, ~self._model.has_first_law, hazard if self._model.changing else None)

    def compare_nonparametric(self) -> pd.DataFrame:  # noqa: D102
        hazard, complete = self._residuals.hazard, self._model.records.spells.complete
        law, log_scale = parts_of(self._average_gap)
        used = complete | (hazard > 0)
        gaps = np.where(hazard > 0, exp(law.invert(log(hazard + 1e-300)) + log_scale), 0)[used]
        complete = complete[used]
        return self._beside_fitted(Records.unlabelled(gaps[complete], complete * 1, np.zeros(gaps.size), gaps), False)

    def _plots(self) -> Drawers:
        drawers, frailty = dict(super()._plots()), self._frailty
        if frailty is not None:
            drawers["frailties"] = lambda ax: plot_effects(self.frailties(), frailty, "unit", ax)
        return drawers

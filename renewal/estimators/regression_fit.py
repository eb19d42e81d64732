"""What the fits of histories that take covariates and a frailty have in common."""

from collections.abc import Mapping
from typing import Self

import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.groups import Groups
from renewal.estimators.frailty_fit import FrailtyFit
from renewal.estimators.history_fit import HistoryFit
from renewal.estimators.history_model import HistoryModel, fit_as_recorded, sampling_of
from renewal.inference.estimate import Estimate
from renewal.inference.report import formula_facts
from renewal.inference.result import Comparable
from renewal.inference.sandwich import Sampling


class HistoryRegressionFit(HistoryFit, FrailtyFit):
    """A parametric fit of histories. `given` are those before any unit was dropped, or any hole closed."""

    _model: HistoryModel

    def __init__(
        self, model: HistoryModel, estimate: Estimate, formulas: Mapping[str, str], recording: Recording, given: Records
    ) -> None:
        self._formulas, self._given, self.n_dropped = formulas, given, len(given) - len(model.records)
        self._frailty = model.spec.frailty
        super().__init__(model, estimate, model.size)

    def _comparable(self) -> Comparable:
        return super()._comparable()._replace(step=self._recording.step_of(self._rounding), at_step=self._at_step)

    def _at_step(self, length: float) -> Self:
        recording = self._recording.rounded_to(length)
        return type(self)(*fit_as_recorded(self._model, recording), self._formulas, recording, self._given)

    def _sampling(self, groups: Groups | None) -> Sampling:
        return sampling_of(self._given, groups, self._model)

    def _facts(self) -> dict[str, str]:
        facts = formula_facts(self._formulas) | self._model.records.facts()
        if self.n_dropped:
            facts["Units"] += f"; {self.n_dropped:,} dropped for missing values"
        return facts | self._recording_facts()

    @property
    def _errors_note(self) -> str:
        on_rate = "Coefficients act on the log rate of events. " * ("scale" in self._formulas)
        return f"{on_rate}Standard errors are from {self._errors}."

    def _details(self) -> dict[str, object]:
        return {
            "family": self._model.spec.family.name,
            "formula": self._formulas.get("scale"),
            "frailty": self._frailty and self._frailty.name,
            "resolution": self.resolution,
            "n_dropped": self.n_dropped,
        }

    def _as_given(self, records: Records) -> Records:
        """Put the holes back."""
        return records.reopened(self._given.take(self._given.units.get_indexer(records.units)))

    def simulate(self, rng: Seed = None) -> Histories:
        """Draw new histories for the same units and windows, rounded if the fit allowed for rounding.

        Under a frailty each unit draws a new effect. ``earlier_events`` stops at the largest in the data.
        """
        drawn = self._model.simulate(self._linked, validation.generator(rng))[1]
        return histories_from(self._as_given(drawn.with_openings()))

    def _residual_table(self, hazard: Floats) -> pd.DataFrame:
        data = self._as_given(self._model.records)
        spells = data.spells
        return pd.DataFrame(
            {"unit": data.units[spells.unit], "time": spells.finish, "event": spells.complete * 1, "residual": hazard}
        )

"""An estimate of the number of sources that assumes no family."""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.events.rounding import Rounding
from renewal.distributions.discrete import DiscreteDistribution
from renewal.errors import ConvergenceWarning
from renewal.estimators.population.nonparametric import Sightings
from renewal.estimators.population.parametric import PopulationModel
from renewal.estimators.population.result import PopulationFit
from renewal.estimators.windows.working import spread_by_working_model, working_model

_SIZE = pd.Index(["size"])


class NonparametricPopulationFit(PopulationFit):  # noqa: D101
    __doc__ = PopulationFit.__doc__

    def __init__(self, recording: Recording, method: str) -> None:
        records = self._records = recording.records
        self._method = method
        rounding = recording.rounding if recording.is_coarse else None
        exact = spread_by_working_model(_working_model(records, rounding)) if rounding else records
        self._sightings = sightings = Sightings.of(exact, recording.zero_gap)
        self.unseen, adjusted = sightings.unseen(method), method == "adjusted"
        variance = sightings.variance(self.unseen, adjusted)
        params, loglik = pd.Series([self.seen + self.unseen], _SIZE), sightings.profile(self.unseen, adjusted)
        super().__init__(
            params, np.array([[variance]]), loglik, records.times.size + self.seen, converged=self.unseen < math.inf
        )
        self._report_recording(recording, rounding, False)
        self._warn_if_infinite()
        if math.isnan(variance) and self.unseen < math.inf:
            cause = (
                "size ends on its lower bound, the number seen"
                if self.unseen == 0
                else "the information is not positive"
            )
            self._warn(
                f"The standard error is undefined, as {cause}. The interval from conf_int() still holds.",
                ConvergenceWarning,
            )

    @cached_property
    def distribution(self) -> DiscreteDistribution:  # type: ignore[override]
        """The gaps' distribution, up to the window's length."""
        return self._sightings.distribution(self.unseen, self._method == "adjusted")

    def _profile(self, unseen: float) -> float:
        return self._sightings.profile(unseen, adjusted=True)

    def _peak(self) -> float:
        return self._sightings.unseen("adjusted")

    def _details(self) -> dict[str, object]:
        return super()._details() | {"family": None, "frailty": None, "method": self._method}

    def _title(self) -> str:
        return f"Number of sources: nonparametric gaps, method {self._method}"


def _working_model(records: Records, rounding: Rounding) -> PopulationModel:
    """Return the working model, given that each source was seen."""
    plain = working_model(records, rounding, "ordinary")
    return PopulationModel(plain.spec, records, plain.layout, rounding)

"""What every fit of histories says about how their times were recorded."""

from renewal.data.events.recording import Recording
from renewal.data.events.rounding import Rounding
from renewal.errors import AccuracyWarning
from renewal.inference.result import Fit

_SPREAD = "with the events spread within their steps"


class HistoryFit(Fit):
    """A fit of histories.

    Attributes
    ----------
    resolution : float or None
        The step of rounding that the fit allowed for; None if it took the times as exact.
    """

    _recording: Recording
    _rounding: Rounding | None
    _has_likelihood: bool
    resolution: float | None

    def _report_recording(
        self,
        recording: Recording,
        rounding: Rounding | None,
        likelihood: bool,
        has_memory: bool = True,
        fresh: bool | None = None,
    ) -> None:
        """Note the `rounding` that was used, by a `likelihood` or by spreading, and give the recording's warnings."""
        self._recording, self._rounding, self._has_likelihood = recording, rounding, likelihood
        self.resolution = rounding.length if rounding else None
        for message in recording.warnings_for(likelihood, has_memory, fresh):
            self._warn(message, AccuracyWarning)

    def _recording_facts(self) -> dict[str, str]:
        return self._recording.facts(
            self._rounding, "which the likelihood allows for" if self._has_likelihood else _SPREAD
        )

    def _details(self) -> dict[str, object]:
        return super()._details() | {"resolution": self.resolution}

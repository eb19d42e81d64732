"""The gap distribution from histories, with no parametric form."""

from datetime import timedelta

import numpy as np

from renewal import validation
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import Recording, settle
from renewal.data.events.records import Records
from renewal.data.events.rounding import Rounding
from renewal.distributions.discrete import DiscreteDistribution, unplaced_mass
from renewal.errors import ConvergenceWarning, InputError, warn_if_ignored
from renewal.estimators.history_fit import HistoryFit
from renewal.estimators.windows.free_gaps import GapEstimator
from renewal.estimators.windows.working import spread_by_working_model, working_model
from renewal.inference.nonparametric import GapEstimate
from renewal.plotting import Drawers
from renewal.process.process import Process


class NonparametricWindowFit(HistoryFit, GapEstimate):
    """The gap distribution estimated from histories. Its kind of plot is "cdf".

    Attributes
    ----------
    distribution : DiscreteDistribution
    resolution : float or None
        The step within which events were spread; None if their times were taken as they stand.
    """

    def __init__(
        self, records: Records, estimator: GapEstimator, recording: Recording, rounding: Rounding | None
    ) -> None:
        self._records, self._estimator = records, estimator
        result = estimator(records)
        gaps = records.times.size + len(records)
        super().__init__(result.distribution, result.loglik, gaps, result.settled, result.cycles)
        self._report_recording(recording, rounding, False)
        if not result.settled:
            self._warn("Vardi's algorithm had not settled: the masses were still moving.", ConvergenceWarning)
        if estimator.equilibrium:
            self._warn_of_tail(float(np.max(records.end - records.start)))

    def process(self) -> Process[DiscreteDistribution]:
        """Return the fitted process."""
        return Process(self.distribution, "equilibrium" if self._estimator.equilibrium else "ordinary")

    def _resampled(self, rng: np.random.Generator) -> DiscreteDistribution | None:
        data = self._records
        if len(data) > 1:
            sample = data.take(data.resample(rng))
        else:  # One long history has no units to resample, but its inner gaps are independent.
            gaps = np.diff(data.times)
            times = data.times[0] + np.append(0, np.cumsum(rng.choice(gaps, gaps.size)))
            sample = Records.unlabelled(times, data.counts, data.start, times[-1] + (data.end - data.times[-1]))
        return self._estimator(sample).distribution if sample.times.size else None

    def _title(self) -> str:
        name = "Vardi's estimator, equilibrium" if self._estimator.equilibrium else "Kaplan–Meier, ordinary"
        return f"Gap distribution from histories: {name} process"

    def _facts(self) -> dict[str, str]:
        estimator, facts = self._estimator, self._recording.records.facts() | self._recording_facts()
        if estimator.step:
            facts["Smoothing"] = f"penalty {estimator.penalty:g}, steps of {estimator.step:g}"
        return facts

    def _notes(self) -> list[str]:
        gap = self.distribution
        if not unplaced_mass(gap):
            return []
        return [
            f"The longest gap is censored, so {unplaced_mass(gap):.1%} of the mass lies somewhere beyond "
            f"{gap.known_until:g}. The mean and sd are those of the gap cut off there."
        ]

    def _details(self) -> dict[str, object]:
        return super()._details() | {"first": "equilibrium" if self._estimator.equilibrium else "ordinary"}

    def _plots(self) -> Drawers:
        return {"cdf": lambda ax: self._plot_band(ax, self._recording.records.axis.label("gap"))}


def fit_windows_nonparametric(
    histories: Histories,
    first: str = "equilibrium",
    *,
    penalty: float = 0.0,
    step: float | None = None,
    support: float | None = None,
    ties: str = "resolution",
    resolution: float | timedelta | None = None,
) -> NonparametricWindowFit:
    """Estimate the gap distribution from histories, with no parametric form.

    Parameters
    ----------
    histories : Histories
    first : {"equilibrium", "ordinary"}
        Vardi's estimator, for windows that start at a random moment; or Kaplan–Meier, for those that
        start at an event.
    penalty : float
        For Vardi's estimator, the roughness penalty ρ of `fit_counts_nonparametric`.
    step : float, optional
        Round the gaps to equal steps. A penalty needs them, and takes a twentieth of the mean gap by default.
        Vardi's estimator also takes fine steps by default for more than 20,000 gaps.
    support : float, optional
        Where Vardi's estimator puts the mass that empty windows call for: by default at twice the longest
        stretch without an event. The variance depends on it; the distribution within the windows hardly does.
    ties, resolution
        As in `fit_windows`. Events whose rounding is coarse enough to matter are spread within their steps, unless
        `step` is as coarse. Otherwise a gap of zero is put at half the resolution.

    Returns
    -------
    NonparametricWindowFit
    """
    validation.choice(first, "first gap", ("equilibrium", "ordinary"))
    recording = settle(records_of(histories), ties, resolution, fresh=first == "ordinary")
    penalty = validation.one_non_negative(penalty, "penalty")
    if penalty and first == "ordinary":
        raise InputError("The penalty is for Vardi's estimator, first='equilibrium'.")
    if support is not None and first == "ordinary":
        warn_if_ignored("support", "Vardi's estimator, first='equilibrium'")
    records, rounding = recording.records, recording.rounding if recording.is_coarse else None
    longest = float(records.spells.length.max())
    if rounding and step is not None:
        is_as_coarse = validation.scalar(step, "step", 0) > (1 - rounding.step.slack) * rounding.length
        rounding = None if is_as_coarse else rounding
    if rounding:
        records = spread_by_working_model(working_model(records, rounding, first))
    reach = None if support is None else validation.scalar(support, "support", longest)
    estimator = GapEstimator.of(records, first == "equilibrium", penalty, step, reach, recording.zero_gap)
    return NonparametricWindowFit(records, estimator, recording, rounding)

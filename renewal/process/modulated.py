"""A renewal process whose hazard is multiplied by a function of calendar time."""

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.records import Records
from renewal.distributions.distribution import DistributionLike, as_distribution
from renewal.modulations.modulation import ModulationLike, as_modulation, influence_of
from renewal.process.modulated_draws import draw
from renewal.process.simulation_size import distinct_windows


class ModulatedProcess:
    """A process with the intensity ``amplitude · h(time since the last event) · Z(t)``.

    Parameters
    ----------
    gap : distribution
        Its hazard is the baseline h.
    modulation : str or Modulation
    amplitude : float
    **params : float
        The modulation's parameters.
    """

    def __init__(
        self, gap: DistributionLike, modulation: ModulationLike, /, amplitude: float = 1.0, **params: float
    ) -> None:
        self.gap, self.modulation = as_distribution(gap), as_modulation(modulation)
        self.amplitude = validation.scalar(amplitude, "amplitude", 0)
        for name in params.keys() - set(self.modulation.parameters):
            raise validation.unknown(f"parameter of {self.modulation.name}", name, self.modulation.parameters)
        self.params = {p.name: p.check(params.get(p.name, p.start)) for p in influence_of(self.modulation).parameters}

    def __repr__(self) -> str:
        params = validation.assignments({"amplitude": self.amplitude, **self.params})
        return f"ModulatedProcess({self.gap!r}, {self.modulation.name!r}, {params})"

    def _log_z(self, t: Floats) -> Floats:
        return influence_of(self.modulation).log(t, list(self.params.values())) + np.log(self.amplitude)

    def simulate(
        self,
        units: int | None = None,
        *,
        end: ArrayLike,
        start: ArrayLike = 0.0,
        method: str = "inversion",
        rng: Seed = None,
    ) -> Histories:
        """Draw the events of independent units, each beginning its first gap at its start.

        Parameters
        ----------
        units, end, start, rng
            As in `Process.simulate`.
        method : {"inversion", "thinning"}
            Zhuang and Siew's thinning needs a hazard that is bounded at 0; inversion does not.
        """
        starts, ends, copies = distinct_windows(start, end, units)
        influence, generator = influence_of(self.modulation), validation.generator(rng)
        events = draw(self.gap, influence, self._log_z, starts, starts, ends, method, generator, copies)
        return histories_from(Records.unlabelled(*events, starts.repeat(copies), ends.repeat(copies)))

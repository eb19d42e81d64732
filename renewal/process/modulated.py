"""A renewal process whose hazard is multiplied by a function of calendar time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints, Seed, as_floats
from renewal.data.events.checks import checked_limits
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.records import Records
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, parts_of
from renewal.errors import InputError
from renewal.kernels import modulated_simulation
from renewal.modulations.modulation import Influence, ModulationLike, as_modulation, influence_of
from renewal.numerics.curves import Curves, tabulate
from renewal.numerics.logspace import exp
from renewal.process.simulation import refuse_too_many

_LOWEST = -36.0


@dataclass(frozen=True)
class HazardTables:
    """log H against log age, and its inverse."""

    forward: Curves
    inverse: Curves

    @classmethod
    def of(cls, gap: Distribution, highest: float) -> "HazardTables":
        """Tabulate a distribution up to a log cumulative hazard."""
        law, shift = parts_of(gap)
        levels = np.append(np.arange(_LOWEST, highest, 3), highest)
        ages = law.invert(levels) + shift
        ages = np.append(ages[0], ages[1:][np.diff(ages) > 1e-9])
        return cls(
            _table(lambda x: np.minimum(law.log_cumhazard(x - shift), highest + 1), ages, floor=_LOWEST - 1),
            _table(lambda y: law.invert(y) + shift, levels),
        )

    def bounds(self) -> tuple[Floats, Floats]:
        """Return edges in age, and a bound on the hazard between each pair."""
        top = self.forward.at(self.forward.right[-1:])[0][0, 0]
        edges = np.unique(self.inverse.at(np.append(_LOWEST, np.arange(min(-6, top - 12), top, 0.5)))[0][0])
        x = np.linspace(edges[:-1], edges[1:], 200).T
        log_hazard, slope, _ = self.forward.at(x)[0]
        bound = 1.02 * (slope * exp(log_hazard - x.ravel())).reshape(x.shape).max(axis=1)
        return np.concatenate([[0], np.exp(edges[1:-1]), [np.inf]]), bound


def _table(function: Callable[[Floats], Floats], edges: Floats, floor: float = -np.inf) -> Curves:
    return tabulate(lambda x: (function(x), np.zeros(x.size)), edges, 1e-10, floor, 1e-6)


def _panels(curves: Curves) -> modulated_simulation.Panels:
    return as_floats(curves.left), as_floats(curves.right), as_floats(curves.coefficients)


def draw(
    baseline: "Distribution | HazardTables",
    influence: Influence,
    log_z: Callable[[Floats], Floats],
    last: Floats,
    start: Floats,
    end: Floats,
    method: str,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Return the times and counts of the events in (start, end] of units whose `last` event is given."""
    validation.choice(method, "method of simulation", ("inversion", "thinning"))
    low, high, counts = start.min(), end.max(), np.zeros(end.size, np.int64)
    if not high > low:
        return np.empty(0), counts
    influence.require_cover(low, high)
    breaks = influence.breaks[(influence.breaks > low) & (influence.breaks < high)]
    # The table is built on [0, 1] so that its accuracy does not depend on the unit of time.
    edges = np.append(np.linspace(0, 1, 257), (breaks - low) / (high - low))
    edges = np.delete(np.sort(edges), np.flatnonzero(np.diff(np.sort(edges)) < 1e-12))
    table = _table(lambda share: log_z(low + (high - low) * share), edges)
    table = table._replace(left=low + (high - low) * table.left, right=low + (high - low) * table.right)
    table = table._replace(right=np.maximum(table.right, np.nextafter(table.left, np.inf)))
    # No Chebyshev polynomial exceeds 1 in size, nor its slope the square of its degree.
    variation = np.abs(table.coefficients) @ np.arange(table.coefficients.shape[1]) ** 2
    parts = np.ceil(variation / 0.15).astype(int).clip(1, 1000)
    within = np.arange(parts.sum()) - (np.cumsum(parts) - parts).repeat(parts)
    cells = np.append(table.left.repeat(parts) + within * ((table.right - table.left) / parts).repeat(parts), high)
    middle = table.at((cells[1:] + cells[:-1]) / 2)[0][0]

    if isinstance(baseline, Distribution):
        if method == "thinning" and parts_of(baseline).law.excess.power < 1 - 1e-3:
            raise InputError(
                "Thinning needs a bounded hazard, but this one starts at infinity; use method='inversion'."
            )
        spent = -baseline.logsf(np.max(start - last))
        baseline = HazardTables.of(baseline, float(np.clip(np.logaddexp(4.5 - middle.min(), np.log1p(spent)), 4, 600)))
    ages, hazards = baseline.bounds() if method == "thinning" else (np.zeros(2), np.zeros(1))
    bounds = as_floats(exp(middle + (variation / parts).repeat(parts) + 1e-9)), as_floats(ages), as_floats(hazards)
    tables = _panels(table), _panels(baseline.forward), _panels(baseline.inverse)
    state, unit, batches = (np.array(last), np.array(start), np.array(end)), 0, []
    while unit < end.size:
        times = np.empty(20_000)
        unit, filled = modulated_simulation.simulate(
            *tables, cells, bounds, method == "thinning", *state, unit, rng, times, counts
        )
        batches.append(times[:filled])
        refuse_too_many(len(batches) * times.size)
    return np.concatenate(batches), counts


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
        params = "".join(
            f", {name}={value:.6g}" for name, value in {"amplitude": self.amplitude, **self.params}.items()
        )
        return f"ModulatedProcess({self.gap!r}, {self.modulation.name!r}{params})"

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
        starts, ends = checked_limits(start, end, units)
        events = draw(
            self.gap,
            influence_of(self.modulation),
            self._log_z,
            starts,
            starts,
            ends,
            method,
            validation.generator(rng),
        )
        return histories_from(Records.unlabelled(*events, starts, ends))

"""A renewal process whose hazard is multiplied by a function of calendar time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Bools, Floats, Ints, Seed, as_floats
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.records import Records
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, parts_of
from renewal.errors import InputError
from renewal.kernels import modulated_simulation
from renewal.modulations.modulation import Influence, ModulationLike, as_modulation, influence_of
from renewal.numerics.curves import Curves, tabulate
from renewal.numerics.logspace import exp
from renewal.process.simulation_size import LEVELS, MASSES, Pace, distinct_windows, refuse_expected, refuse_too_many

_LOWEST = -36.0
#: The events that a pilot draws for one unit, and for all.
_PILOT_EVENTS, _PILOT_BUDGET = 200, 20_000
#: The mean gap is found at log modulations this far apart, down to this far below the highest, and interpolated.
_KNOT_SPACING, _KNOT_RANGE = 0.5, 60
#: The most by which the table of the log modulation may be off, on average over time.
_MISFIT = 1e-4
#: A table of the modulation starts from so many pieces, or that many times more if they prove too few.
_PIECES, _FINER = 256, 16
#: The log modulation changes by about this at most within a cell.
_VARIATION = 0.15
#: Up to so many pieces make one cell, if their values and slopes meet as closely as this.
_MOST_JOINED, _SMOOTH = 32, 1e-8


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

    def mean_gaps(self, log_z: Floats, longest: float) -> Floats:
        """Return the mean gap, cut off at `longest`, under each constant value of the modulation."""
        depth = min(log_z.max() - log_z.min(), _KNOT_RANGE)
        knots = log_z.max() - _KNOT_SPACING * np.arange(np.ceil(depth / _KNOT_SPACING), -1, -1)
        levels = LEVELS - knots[:, None]
        inside = np.clip(levels, self.inverse.left[0], self.inverse.right[-1])
        log_age, slope, _ = self.inverse.at(inside)[0].reshape(3, *levels.shape)
        gaps = np.maximum.accumulate(exp(log_age + slope * (levels - inside)), axis=1)
        means = [Pace(np.append(row, np.inf), MASSES).mean_up_to(np.array(longest)) for row in gaps]
        return exp(np.interp(log_z, knots, np.log(means), left=np.log(longest)))

    def bounds(self) -> tuple[Floats, Floats]:
        """Return edges in age, and a bound on the hazard between each pair."""
        top = self.forward.at(self.forward.right[-1:])[0][0, 0]
        edges = np.unique(self.inverse.at(np.append(_LOWEST, np.arange(min(-6, top - 12), top, 0.5)))[0][0])
        x = np.linspace(edges[:-1], edges[1:], 200).T
        log_hazard, slope, _ = self.forward.at(x)[0]
        bound = 1.02 * (slope * exp(log_hazard - x.ravel())).reshape(x.shape).max(axis=1)
        return np.concatenate([[0], np.exp(edges[1:-1]), [np.inf]]), bound


class _Clocks(NamedTuple):
    """For each unit, the time of its last event, the time that it has reached, and the end of its window."""

    last: Floats
    now: Floats
    end: Floats


#: The simulation kernel with its tables bound.
_Run = Callable[..., tuple[int, int]]


def _table(function: Callable[[Floats], Floats], edges: Floats, floor: float = -np.inf) -> Curves:
    return tabulate(lambda x: (function(x), np.zeros(x.size)), edges, 1e-10, floor, 1e-6)


def _panels(curves: Curves) -> modulated_simulation.Panels:
    return as_floats(curves.left), as_floats(curves.right), as_floats(curves.coefficients)


def _modulation_table(
    log_z: Callable[[Floats], Floats], breaks: Floats, low: float, high: float, pieces: int
) -> Curves:
    breaks = breaks[(breaks > low) & (breaks < high)]
    # The table is built on [0, 1] so that its accuracy does not depend on the unit of time.
    edges = np.append(np.linspace(0, 1, pieces + 1), (breaks - low) / (high - low))
    edges = np.delete(np.sort(edges), np.flatnonzero(np.diff(np.sort(edges)) < 1e-12))
    table = _table(lambda share: log_z(low + (high - low) * share), edges)
    table = table._replace(left=low + (high - low) * table.left, right=low + (high - low) * table.right)
    return table._replace(right=np.maximum(table.right, np.nextafter(table.left, np.inf)))


def _follows(table: Curves, log_z: Callable[[Floats], Floats]) -> bool:
    """Tell whether a table had room for all the swings of a modulation."""
    rough = table.error >= 1
    if not rough.any():
        return True
    width = (table.right - table.left)[rough]
    middle = table.left[rough] + width / 2
    with np.errstate(invalid="ignore"):
        misfit = np.fmin(np.abs(table.at(middle)[0][0] - log_z(middle)), 1)
    return bool(misfit @ width <= _MISFIT * (table.right[-1] - table.left[0]))


def _followed(log_z: Callable[[Floats], Floats], breaks: Floats, low: float, high: float) -> Curves:
    """Tabulate the log modulation, or refuse one that changes too often."""
    table = _modulation_table(log_z, breaks, low, high, _PIECES)
    if _follows(table, log_z):
        return table
    # The finer table takes seconds, so first see on a part of the time whether it will do.
    if _follows(_modulation_table(log_z, breaks, low, low + (high - low) / _FINER, _PIECES), log_z):
        table = _modulation_table(log_z, breaks, low, high, _FINER * _PIECES)
        if _follows(table, log_z):
            return table
    raise InputError(
        f"The modulation changes too often to be followed for a time of {high - low:g}, which is past the limit. "
        "Use less time, and check that the times are in the same unit as the modulation's parameters."
    )


def _opens_a_cell(table: Curves, variation: Floats) -> Bools:
    """Say which panels of the log modulation cannot share a cell with the one before. Each cell costs a quadrature."""
    degrees, width = np.arange(table.coefficients.shape[1]), table.right - table.left
    at_end = np.array([np.ones(degrees.size), degrees**2])  # The value and the slope of each polynomial.
    at_start = at_end * (-1.0) ** (degrees + np.arange(2)[:, None])
    is_joined = np.abs(table.coefficients[:-1] @ at_end.T - table.coefficients[1:] @ at_start.T).max(axis=1) < _SMOOTH
    is_plain = (width > 0.99 * width.max()) & (variation < _VARIATION / 4)
    is_near = np.diff(np.cumsum(variation) // (_VARIATION / 2)) == 0
    shares = np.append(False, is_joined & is_near & is_plain[1:] & is_plain[:-1])
    return ~shares | (np.arange(width.size) % _MOST_JOINED == 0)


def _refuse_large(run: _Run, cells: Floats, mean_gaps: Floats, clocks: _Clocks, copies: int) -> None:
    """Refuse to simulate `copies` of each unit, if they are expected to have too many events."""
    with np.errstate(over="ignore"):
        so_far = np.append(0, np.cumsum(np.minimum(np.diff(cells) / mean_gaps, 1e100)))

    def guess(start: Floats, end: Floats) -> Floats:
        return np.maximum(np.interp(end, cells, so_far) - np.interp(start, cells, so_far) - 1, 0)

    def pilot(units: Ints, rng: np.random.Generator) -> Floats:
        counts, drawn = [], 0
        for unit in units:
            own = _Clocks(*(times[[unit]] for times in clocks))
            finished, filled = run(*own, 0, rng, np.empty(_PILOT_EVENTS), np.zeros(1, np.int64))
            counts.append(filled + (0 if finished else guess(own.now, own.end)[0]))
            drawn += filled
            if drawn >= _PILOT_BUDGET:
                break
        return np.array(counts, float)

    refuse_expected(guess(clocks.now, clocks.end), copies, pilot)


def draw(
    baseline: "Distribution | HazardTables",
    influence: Influence,
    log_z: Callable[[Floats], Floats],
    last: Floats,
    start: Floats,
    end: Floats,
    method: str,
    rng: np.random.Generator,
    copies: int = 1,
) -> tuple[Floats, Ints]:
    """Return the times and counts of the events in (start, end] of units whose `last` event is given.

    Each unit is drawn `copies` times in a row.
    """
    validation.choice(method, "method of simulation", ("inversion", "thinning"))
    low, high = start.min(), end.max()
    if not high > low:
        return np.empty(0), np.zeros(end.size * copies, np.int64)
    influence.require_cover(low, high)
    table = _followed(log_z, influence.breaks, low, high)
    # No Chebyshev polynomial exceeds 1 in size, nor its slope the square of its degree.
    variation: Floats = np.abs(table.coefficients) @ np.arange(table.coefficients.shape[1]) ** 2.0
    parts = np.ceil(variation / _VARIATION).astype(int).clip(1, 1000)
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
    is_edge = np.append(_opens_a_cell(table, variation).repeat(parts), True) | (method == "thinning")
    run = partial(modulated_simulation.simulate, *tables, cells[is_edge], bounds, method == "thinning")
    clocks = _Clocks(as_floats(last), as_floats(start), as_floats(end))
    _refuse_large(run, cells, baseline.mean_gaps(middle, high - low), clocks, copies)
    clocks = _Clocks(*(times.repeat(copies) for times in clocks))
    unit, counts, batches = 0, np.zeros(clocks.end.size, np.int64), []
    while unit < counts.size:
        times = np.empty(20_000)
        unit, filled = run(*clocks, unit, rng, times, counts)
        batches.append(times[:filled])
        refuse_too_many((len(batches) - 1) * times.size + filled)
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
        starts, ends, copies = distinct_windows(start, end, units)
        events = draw(
            self.gap,
            influence_of(self.modulation),
            self._log_z,
            starts,
            starts,
            ends,
            method,
            validation.generator(rng),
            copies,
        )
        return histories_from(Records.unlabelled(*events, starts.repeat(copies), ends.repeat(copies)))

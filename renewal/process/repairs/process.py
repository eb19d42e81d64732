"""A unit whose repairs need not renew it."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats, Ints, Seed
from renewal.data.events.checks import checked_limits
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.maintenance import Maintenance
from renewal.data.events.records import Records
from renewal.distributions.distribution import DistributionLike, as_distribution, parts_of, rescaled
from renewal.distributions.effects import Effects
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.logspace import exp
from renewal.process.process import Process
from renewal.process.repairs.kijima import expected_failures
from renewal.process.repairs.paths import Repaired, States
from renewal.repairs.rule import RepairLike
from renewal.repairs.upkeep import Upkeep

_RTOL, _WORTH_SAYING = 1e-8, 1e-6
#: A few paths go first, which spares the rest any time by which some explode.
_PILOT, _AT_ONCE = 100, 100_000


class RepairProcess:
    """The failures of a unit that is new at time 0, and is repaired at once after each.

    Parameters
    ----------
    gap : distribution
        The life of a new unit.
    repair, maintenance : str or Repair
        The rules for a repair and for any preventive maintenance, as in `fit_repairs`. Maintenance has the
        repair's rule if only its parameters are given.
    **params : float
        The rules' parameters, such as ``q`` and ``maintenance_q``.

    Attributes
    ----------
    gap : Distribution
    params : mapping

    Examples
    --------
    >>> import renewal as rn
    >>> rn.RepairProcess(rn.distribution("weibull", shape=2), "kijima1", q=0.5).expected([1, 3]).round(6)
    array([0.873161, 5.711598])
    """

    #: For a fit's process, the law of a unit's effect.
    _effects: Effects | None = None

    def __init__(
        self,
        gap: DistributionLike,
        repair: RepairLike = "kijima1",
        *,
        maintenance: RepairLike | None = None,
        **params: float,
    ) -> None:
        if maintenance is None and any(name.startswith("maintenance_") for name in params):
            maintenance = repair
        self.gap, self._upkeep = as_distribution(gap), Upkeep.of(repair, maintenance)
        names = [parameter.name for parameter in self._upkeep.parameters]
        for name in params.keys() - set(names):
            raise validation.unknown(f"parameter of the rule {self._upkeep.label}", name, names)
        for name in (name for name in names if name not in params):
            raise InputError(f"The rule {self._upkeep.label} needs a value of {name}, as in {name}=0.5.")
        self._values = [
            0.0 if p.may_be_zero and np.array_equal(params[p.name], 0) else p.check(params[p.name])
            for p in self._upkeep.parameters
        ]

    @property
    def params(self) -> Mapping[str, float]:  # noqa: D102
        return MappingProxyType({p.name: value for p, value in zip(self._upkeep.parameters, self._values, strict=True)})

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:.6g}" for name, value in self.params.items())
        frailty = f", with a {self._effects.frailty.name} frailty" if self._effects else ""
        return f"RepairProcess({self.gap!r}, {self._upkeep.label}{values}{frailty})"

    @property
    def _repaired(self) -> Repaired:
        frailty = self._effects.frailty if self._effects else None
        return Repaired(parts_of(self.gap).law, self._upkeep, self._values, frailty)

    def _new(self, unit: Ints, end: Floats, rng: np.random.Generator) -> States:
        log_rate = np.full(unit.size, -parts_of(self.gap).log_scale * self._upkeep.power(self._values))
        effect = self._effects.draw(rng, unit.size) if self._effects else np.zeros(unit.size)
        return self._repaired.new(unit, end, log_rate, effect)

    def _planned(self, times: ArrayLike | Iterable[ArrayLike] | None, units: int) -> Maintenance | None:
        """Read the times of maintenance: one list for all units, or a list for each."""
        if times is None:
            return None
        given = list(times) if isinstance(times, Iterable) else [times]
        lists = given if any(np.ndim(each) for each in given) else [given] * units
        if len(lists) != units:
            raise InputError(f"maintenance must be one list of times, or one for each of the {units} units.")
        # A list that many units share is checked and sorted once.
        distinct = {id(one): one for one in lists}
        found = {key: np.sort(validation.non_negative(one, "maintenance"), axis=None) for key, one in distinct.items()}
        each = [found[id(one)] for one in lists]
        plan = Maintenance(np.arange(units).repeat([one.size for one in each]), np.concatenate(each))
        if plan.times.size and self._upkeep.maintenance is None:
            raise InputError("This process has no rule for maintenance; make it with one, as in maintenance='perfect'.")
        return plan

    def simulate(
        self,
        units: int | None = None,
        *,
        end: ArrayLike,
        maintenance: ArrayLike | Iterable[ArrayLike] | None = None,
        rng: Seed = None,
    ) -> Histories:
        """Draw the failures of independent units, each new at time 0.

        Parameters
        ----------
        units : int, optional
            By default one for each `end`.
        end : float or array
        maintenance : list, optional
            Its times: one list for all units, or a list for each.
        rng : int or Generator, optional
        """
        starts, ends = checked_limits(0, end, None if units is None else validation.size(units, "units"))
        plan, generator = self._planned(maintenance, ends.size), validation.generator(rng)
        owner, times = self._repaired.histories(self._new(np.arange(ends.size), ends, generator), plan, generator)
        records = Records.unlabelled(np.maximum(times, 5e-324), np.bincount(owner, minlength=ends.size), starts, ends)
        return histories_from(records.with_maintenance(plan and plan.keep(plan.times <= ends[plan.unit])))

    def expected(
        self,
        t: ArrayLike,
        *,
        maintenance: ArrayLike | None = None,
        error: bool = False,
        paths: int = 100_000,
        rng: Seed = 0,
    ) -> Elementwise | pd.DataFrame:
        """Return the expected number of failures in (0, t].

        With no maintenance it is exact for perfect and minimal repair, a trend, and Kijima's first model. Otherwise it
        is simulated. It is inf if a unit can have endless failures by then.

        Parameters
        ----------
        t : float or array
        maintenance : list, optional
            Its times.
        error : bool
            Return a DataFrame of ``expected`` and ``error``: the standard error of a simulation, or the estimated error
            of an exact result.
        paths, rng
            For a simulation.
        """
        times, plan = validation.non_negative(t, "t"), self._planned(maintenance, 1)
        distinct, inverse = np.unique(times, return_inverse=True)
        found, live = np.zeros((2, distinct.size)), distinct > 0
        if live.any():
            exact = None if self._effects or (plan and plan.times.size) else self._exact(distinct[live])
            paths = validation.size(paths, "paths", 2)
            if exact is None:
                found[:, live] = self._simulated(distinct[live], plan, paths, validation.generator(rng))
            else:
                found[:, live] = exact
        value, errors = found[:, inverse.ravel()]
        if error:
            return pd.DataFrame({"expected": value, "error": errors}, pd.Index(times.ravel(), name="time"))
        return value.reshape(times.shape)[()]

    def _exact(self, times: Floats) -> Floats | None:
        (law, log_scale), (_, rule, own) = parts_of(self.gap), self._upkeep.split(self._values)[0]
        if not rule.is_linear or self._upkeep.slowing(self._values)[1]:
            return None
        x, (older, recent) = (np.log(times) - log_scale) * self._upkeep.power(self._values), rule.factors(own)
        if recent == 0:
            value = Process(rescaled(self.gap, 0.0)).renewal_function(exp(x))
            return np.array([value, _RTOL * value])
        if older == recent == 1 or law.is_memoryless:
            return np.array([-law.log_sf(x), np.zeros(x.size)])
        if older != 1 or rule.memory > 1 or not law.is_unbounded:
            return None
        value, error = expected_failures(law, float(recent), x, _RTOL)
        if not np.all(error <= _WORTH_SAYING * np.maximum(value, 1e-4)):
            warn(f"These expected numbers have estimated errors up to {error.max():.1e}.", AccuracyWarning)
        return np.array([value, error])

    def _simulated(self, times: Floats, plan: Maintenance | None, paths: int, rng: np.random.Generator) -> Floats:
        """Return the mean count by each of some rising times, and its standard error."""
        sums, endless = np.zeros((2, times.size)), np.inf
        for size in np.diff(np.unique([0, *range(min(_PILOT, paths), paths, _AT_ONCE), paths])):
            if not (finite := times[times < endless]).size:
                break
            counts, latest, exploded = np.zeros(size), np.zeros(size), np.zeros(size, bool)
            states = self._new(np.zeros(size, int), np.full(size, finite[-1]), rng)
            for some, at in self._repaired.failures(states, plan, rng, exploded):
                cell = np.searchsorted(times, at)
                sums += np.bincount(cell, minlength=times.size), np.bincount(cell, 2 * counts[some] + 1, times.size)
                counts[some], latest[some] = counts[some] + 1, at
            endless = min(endless, latest[exploded].min(initial=np.inf))
        mean, square = np.cumsum(sums, axis=1) / paths
        if endless < np.inf:
            warn(
                f"The gaps shrink so fast that some units have endless failures by time {endless:.6g}.", AccuracyWarning
            )
        found = np.array([mean, np.sqrt(np.maximum(square - mean**2, 0) / (paths - 1))])
        return np.where(times >= endless, np.inf, found)


def fitted_process(
    gap: DistributionLike, upkeep: Upkeep, values: list[float], effects: Effects | None
) -> RepairProcess:
    """Return the process of a fit, which may have a frailty."""
    made = RepairProcess(gap, "perfect")
    made._upkeep, made._values, made._effects = upkeep, values, effects  # noqa: SLF001
    return made

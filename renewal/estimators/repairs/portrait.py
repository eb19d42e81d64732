"""A fit of repairs as the curves by which a likelihood-ratio test sees how one model lies in another.

They are the cumulative hazards of a new unit, and of the gap after each of a few failures. A renewal process has the
same after each.
"""

import numpy as np

from renewal.arrays import Floats, runs
from renewal.data.events.maintenance import Maintenance
from renewal.data.events.records import Records
from renewal.estimators.portraits import levelled, probes
from renewal.estimators.repairs.likelihood import RepairLikelihood
from renewal.estimators.repairs.spells import RepairSpells
from renewal.inference.layout import Layout
from renewal.inference.nesting import FrailtyTerm, Portrait

#: The gaps before, as multiples of a typical one. Maintenance comes halfway through the gap that follows an odd
#: number of them, and through the last of an even number, where it shows what a repair does to the age that it left.
_GAPS = np.array([1.0, 0.5, 1.5, 0.7, 1.2, 0.9])


def _histories(ages: Floats, is_maintained: bool) -> RepairSpells:
    """Return a unit for each number of failures and each log age of the gap that follows them."""
    times = np.append(0, np.cumsum(_GAPS)) * np.exp(np.quantile(ages, 0.75))
    counts, gaps = np.tile(np.arange(times.size), ages.size), np.exp(ages).repeat(times.size)
    records = Records.unlabelled(times[runs(counts)[1] + 1], counts, np.zeros(counts.size), times[counts] + gaps)
    halfway = np.where(counts % 2 == 1, times[counts] + gaps / 2, (times[counts - 1] + times[counts]) / 2)
    plan = Maintenance(np.flatnonzero(counts), halfway[counts > 0]) if is_maintained else None
    return RepairSpells(records.with_maintenance(plan), None, None, False)


def portrait_of_repairs(model: RepairLikelihood, linked: Floats) -> Portrait:
    """Portray the average unit."""
    spec, layout, upkeep = model.spec.plain, model.layout, model.upkeep
    linear = layout.linear_from(linked)
    by_name = {p.parameter.name: np.mean(value) for p, value in zip(layout.predictors, linear, strict=True)}
    rate, *shapes = spec.predictors(None, {})
    predictors = [*shapes, *(model.layout.predictors[index] for index in model.rule_places), rate]
    names = [p.parameter.name for p in predictors]
    plain = Layout(predictors, {name: layout.fixed[name] for name in names if name in layout.fixed})
    average, known = np.array([by_name[name] for name in plain.names]), dict[bytes, RepairSpells]()

    def curves(linked: Floats, ages: Floats, times: Floats) -> Floats:
        if (key := ages.tobytes()) not in known:
            known[key] = _histories(ages, bool(upkeep.maintenance))
        spells = known[key]
        values = [float(p.unlink(value)) for p, value in zip(upkeep.parameters, linked[len(shapes) : -1], strict=True)]
        aged = spells.aged(upkeep, values).faster(upkeep.power(values) * linked[-1])
        hazard = np.bincount(spells.gap, spec.law(linked[: len(shapes)]).hazard_over(aged.final, aged.growth))
        hazard = hazard[~spells.records.spells.complete].reshape(ages.size, -1)
        return levelled(np.array([hazard[:, 1:], hazard[:, :1].repeat(_GAPS.size, axis=1)]))

    law, frailty = spec.law(average[: len(shapes)]), model.spec.frailty
    term = FrailtyTerm(layout.names[-1], layout.fixed.get(layout.names[-1])) if frailty else None
    power = upkeep.power(plain.natural(average)[len(shapes) : -1].tolist())
    ages = probes(law, 0.0) / power - average[-1]
    return Portrait(plain, average, ages, curves, bool(law.dead_time), np.arange(_GAPS.size * 1.0), term)

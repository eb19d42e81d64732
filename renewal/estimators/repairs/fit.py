"""Fitting repairs that are not as good as new."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from renewal import validation
from renewal.data.events.changing import EARLIER_EVENTS
from renewal.data.events.covariates import designs_of
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import settle
from renewal.data.events.records import Records
from renewal.data.formula import with_offsets
from renewal.distributions.distribution import FamilyLike
from renewal.errors import InputError
from renewal.estimators.frailty_fit import require_groups
from renewal.estimators.history_model import fit_as_recorded
from renewal.estimators.repairs.grid import within_reach
from renewal.estimators.repairs.model import RepairModel
from renewal.estimators.repairs.result import RepairFit
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout, Predictor
from renewal.process.frail.given_effect import corners
from renewal.repairs.builtin import resolved
from renewal.repairs.rule import RepairLike
from renewal.repairs.upkeep import FAILURE, Upkeep


def fit_repairs(
    histories: Histories,
    family: FamilyLike = "weibull",
    repair: RepairLike = "kijima1",
    *,
    maintenance: RepairLike | None = None,
    formula: str | None = None,
    frailty: str | None = None,
    fixed: Mapping[str, float] | None = None,
    new_at: str | None = None,
    ties: str = "resolution",
    resolution: float | timedelta | None = None,
) -> RepairFit:
    """Fit the life of a new unit, and what a repair does to it, by maximum likelihood.

    A unit has the hazard of its virtual age, which grows with time and which each repair changes. The rule's parameters
    are profiled over all their range, and the highest maximum is kept.

    Parameters
    ----------
    histories : Histories
    family : str, Family or scipy.stats family
    repair : str or Repair
        "perfect", "minimal", "kijima1", "kijima2", "geometric", "trend", your own, or a `repair_with_memory`, which
        can be named as in "memory2".
    maintenance : str or Repair, optional
        The rule for the histories' preventive maintenance, with parameters of its own such as ``maintenance_q``.
        By default it is that for a repair. A failure at the very time of a maintenance comes before it.
    new_at : {"start", "zero"}, optional
        Whether each unit was new at its window's start or at time 0. It must be given if numbers or an `origin` put
        those apart and the repair is not minimal, since a virtual age depends on failures that were then not seen.
    formula, frailty, fixed, ties, resolution
        As in `fit_windows`.

    Returns
    -------
    RepairFit

    References
    ----------
    Kijima, "Some results for repairable systems with general repair". Doyen and Gaudoin, "Classes of imperfect repair
    models based on reduction of failure intensity or virtual age". Lindqvist, Elvebakk and Heggland, "The trend-renewal
    process for statistical analysis of repairable systems".
    """
    spec, given = Specification.of(family, "ordinary", frailty), records_of(histories)
    given.require_events()
    upkeep, texts = _upkeep_for(given, repair, maintenance), {} if formula is None else {"scale": formula}
    is_late = _is_late(given, upkeep, new_at)
    records, designs, changing = designs_of(given.at_risk(), texts)
    if changing and changing.most_events is not None:
        raise InputError(
            f"What each failure does is for the rule to say, so {EARLIER_EVENTS} has no place here. Try "
            "repair='geometric'."
        )
    recording = settle(records.with_maintenance(None), ties, resolution, fresh=not is_late).for_ageing_units()
    recording = replace(recording, records=recording.records.with_maintenance(records.maintenance))
    if changing:
        designs = designs_of(recording.records.with_maintenance_as_events()[0], texts).by_name
    predictors, own = spec.predictors_of_histories(designs), 1 + len(spec.plain.shapes)
    taken = {p.parameter.name for p in predictors}  # The generalized gamma has a q of its own.
    predictors[own:own] = (
        Predictor(replace(p, name=f"repair_{p.name}") if p.name in taken else p) for p in upkeep.parameters
    )
    layout = Layout(predictors, with_offsets(fixed, {"": designs.get("scale")}))
    exact = RepairModel(
        spec, recording.records, layout, None, recording.tie_length, upkeep=upkeep, is_late=is_late, changing=changing
    )
    _check(exact)
    exact = exact.with_layout(within_reach(exact))
    return RepairFit(*fit_as_recorded(exact, recording), texts, recording, given)


def _upkeep_for(records: Records, repair: RepairLike, maintenance: RepairLike | None) -> Upkeep:
    if records.maintenance is None and maintenance is not None:
        raise InputError(
            "These histories have no maintenance. Give its event code to Histories.from_table, or leave out its rule."
        )
    if records.maintenance and maintenance is None and resolved(repair).clock:
        raise InputError(
            f"These histories have maintenance, so with {resolved(repair).name} repairs it needs a rule, such as "
            "maintenance='kijima2'."
        )
    return Upkeep.of(repair, repair if records.maintenance and maintenance is None else maintenance)


def _is_late(records: Records, upkeep: Upkeep, new_at: str | None) -> bool:
    """Say whether units were new before they were first watched. Dates need an origin to have a time zero."""
    validation.choice(new_at, "value of `new_at`", (None, "start", "zero"))
    was_cut = records.cut_mid_gap is not None and records.cut_mid_gap.any()
    is_dated = records.axis.origin is not None and records.axis.origins is None
    if new_at == "start" or not records.start.any() or (new_at is None and is_dated and not was_cut):
        return False
    unit = int(np.argmax(np.abs(records.start)))
    if is_dated or not upkeep.is_minimal or records.start.min() < 0:
        raise InputError(
            f"Unit {records.units[unit]} is first watched at {records.start[unit]:.6g}, not from new. Its virtual age "
            "then depends on earlier failures, which are not known, so only minimal repair can be fitted, to times "
            "since new. If each unit was new at its start, set `new_at` to start."
        )
    return True


def _check(model: RepairModel) -> None:
    """Refuse a model whose parameters the data cannot show."""
    layout, spells = model.layout, model.spells
    law = model.repaired(model.parts(layout.usual())).law
    is_watched = (spells.lengths > 0) | spells.failed
    followed = spells.course.ending[:-1][is_watched[1:]]
    for index in model.free_rules:
        name, clock, ending = model.parameter(index).name, model.rule_at(index).clock, model.ending_of(index)
        if law.is_memoryless and not clock:
            raise InputError(
                f"The {model.spec.family.name} hazard is the same at every age, so {name} means nothing. Use another "
                "family, or the rule 'geometric' or 'trend'."
            )
        if clock != "trend" and not np.any(followed == ending):
            done = "repair" if ending == FAILURE else "maintenance"
            raise InputError(f"No unit is watched after a {done}, so the data say nothing of {name}.")
    if frailty := model.spec.frailty:
        require_groups(layout, model.unit_of_row, "unit")
        if not frailty.on_hazard and corners(law).size:
            raise InputError(
                "With repairs, a normal frailty needs a family with no dead time, longest gap or jump. Use a gamma "
                "frailty."
            )

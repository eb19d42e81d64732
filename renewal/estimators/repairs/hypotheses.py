"""Tests that a repair is one of its rule's special cases, such as "as good as new"."""

import numpy as np
from scipy import special

from renewal.arrays import Floats
from renewal.estimators.repairs import scan
from renewal.estimators.repairs.model import RepairModel
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.likelihood import REFIT_TOLERANCE, attempt
from renewal.numerics.parameter import AT_ZERO, Parameter
from renewal.repairs.upkeep import FAILURE

#: A hazard changes with age if it differs by so many standard errors between these log cumulative hazards.
_CLEARLY, _EARLY_AND_LATE = 2.5, np.array([-3.0, 0.5])
#: A statistic below this is zero, but for where the searches stopped.
_NO_GAIN = 1e-6
TOO_SMALL = ", whose p-value may be too small"


def special_cases(model: RepairModel, loglik: float) -> dict[str, HypothesisTest]:
    """Test each special value of the repair's first parameter, against a maximum of `loglik`."""
    index, rule, tests = model.rule_places.start, model.upkeep.repair, {}
    for name, value in rule.special_values.items() if index in model.free_rules else ():
        parameter = model.parameter(index)
        if null := attempt(scan.holding(model, index, _linked(parameter, value)), REFIT_TOLERANCE):
            statistic, is_on_bound = max(2 * (loglik - null.loglik), 0), value in (parameter.lower, parameter.upper)
            pvalue = 1.0 if statistic < _NO_GAIN else float(special.chdtrc(1, statistic)) / (1 + is_on_bound)
            name = model.upkeep.qualified(name, model.parts_at(null.linked).values, FAILURE)
            caveat = TOO_SMALL * (not rule.clock and not _shows_ageing(model, null))
            tests[name] = HypothesisTest(f"Likelihood-ratio test that a repair is {name}{caveat}", statistic, pvalue, 1)
    return tests


def _linked(parameter: Parameter, value: float) -> float:
    """Return the linked value nearest to one that may be a bound."""
    if value == 0 and parameter.may_be_zero:
        return AT_ZERO
    with np.errstate(divide="ignore"):
        return float(np.clip(parameter.link(value), *parameter.widest_range))


def _shows_ageing(model: RepairModel, null: Estimate) -> bool:
    """Say whether a fit's hazard clearly changes with age. If it does not, that hypothesis leaves q undefined."""

    def change(linked: Floats) -> Floats:
        law = model.repaired(model.parts_at(linked)).law
        ages = law.invert(_EARLY_AND_LATE)
        return np.diff(law.log_hazard(ages) - ages)

    found = null.mapped(change)
    return not abs(found.linked[0]) < _CLEARLY * np.sqrt(found.cov[0, 0])

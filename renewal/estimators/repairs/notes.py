"""What the summary of a fit of repairs says of its rules. Each note is empty if there is nothing to say."""

from collections.abc import Collection, Mapping

from renewal.estimators.repairs.hypotheses import TOO_SMALL
from renewal.estimators.repairs.landscape import Landscape
from renewal.estimators.repairs.model import RepairModel
from renewal.estimators.repairs.scan import CLOSE
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.report import p_value
from renewal.numerics.parameter import is_zero

#: A p-value that may be too small misleads nobody if it is above this.
_SUGGESTIVE = 0.1
_FLAT_HAZARD = " The hazard may be constant, which makes such p-values too small; use lr_test with replications."


def on_meaning(model: RepairModel, landscape: Landscape, unknown: Collection[int]) -> str:
    """Say what the rules' parameters mean here, and which are in doubt. The data set no limit to the `unknown` ones."""
    linked = landscape.estimate.linked
    meanings = model.upkeep.meanings(model.parts_at(linked).values)
    silent = [model.ending_of(index) for index in unknown]
    words = [said for ending, said in meanings.items() if ending not in silent]
    for index in model.free_rules:
        name = model.parameter(index).name
        if index in unknown:
            words.append(f"The data say next to nothing of {name}, as when the hazard hardly changes with age.")
        if is_zero(linked[model.entry(index)]):
            words.append(f"The likelihood is highest at {name} = 0, which the other errors take as known.")
        elif index in landscape.kinked:
            words.append(f"Kinks in the likelihood leave {name} no standard error, and may shrink the others.")
    return " ".join(words)


def on_tests(tests: Mapping[str, HypothesisTest]) -> str:
    """Give the p-values of the rule's special cases."""
    if not tests:
        return ""
    outcomes = "; ".join(f"{name}: {_p_is(test.pvalue)}" for name, test in tests.items())
    is_unsure = any(TOO_SMALL in test.name and test.pvalue < _SUGGESTIVE for test in tests.values())
    return f"Tests that a repair is {outcomes}.{_FLAT_HAZARD * is_unsure}"


def _p_is(pvalue: float) -> str:
    shown = p_value(pvalue)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"


def on_rivals(model: RepairModel, landscape: Landscape) -> str:
    """Say where the other maxima lie."""
    if not landscape.rivals:
        return ""
    others, are_close = [], True
    for rival in landscape.rivals:
        values, fall = model.layout.natural(rival.linked), landscape.estimate.loglik - rival.loglik
        where = ", ".join(f"{model.parameter(i).name} = {values[model.entry(i)]:.4g}" for i in model.free_rules)
        proviso = ", and level or still rising" if rival.problem else ""
        others.append(f"{where} ({fall:.2f} lower{proviso})")
        are_close = are_close and fall < CLOSE
    return f"The likelihood has other maxima{' that come close' if are_close else ''}: {'; '.join(others)}."

"""Renewal processes: count regression, event histories and study design for any gap distribution.

The public interface is the names in `__all__`; the submodules are private. Each name is imported on first
use, so that ``import renewal`` is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from renewal.distributions.conformance import check_family as check_family
    from renewal.distributions.decorator import family as family
    from renewal.distributions.distribution import Distribution as Distribution
    from renewal.distributions.distribution import distribution as distribution
    from renewal.distributions.distribution import families as families
    from renewal.distributions.family import Family as Family
    from renewal.errors import AccuracyWarning as AccuracyWarning
    from renewal.errors import ConvergenceWarning as ConvergenceWarning
    from renewal.errors import InputError as InputError
    from renewal.errors import PluginWarning as PluginWarning
    from renewal.estimators.counts.fit import fit_counts as fit_counts
    from renewal.estimators.counts.result import CountFit as CountFit
    from renewal.hookspecs import hookimpl as hookimpl
    from renewal.inference.comparison import HypothesisTest as HypothesisTest
    from renewal.inference.comparison import compare as compare
    from renewal.inference.comparison import lr_test as lr_test
    from renewal.inference.result import Fit as Fit
    from renewal.process.counts.distribution import Counts as Counts
    from renewal.process.counts.method import CountMethod as CountMethod
    from renewal.process.process import Process as Process

_EXPORTS = {
    "distributions.conformance": ["check_family"],
    "distributions.decorator": ["family"],
    "distributions.distribution": ["Distribution", "distribution", "families"],
    "distributions.family": ["Family"],
    "errors": ["AccuracyWarning", "ConvergenceWarning", "InputError", "PluginWarning"],
    "estimators.counts.fit": ["fit_counts"],
    "estimators.counts.result": ["CountFit"],
    "hookspecs": ["hookimpl"],
    "inference.comparison": ["HypothesisTest", "compare", "lr_test"],
    "inference.result": ["Fit"],
    "process.counts.distribution": ["Counts"],
    "process.counts.method": ["CountMethod"],
    "process.process": ["Process"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'renewal' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"renewal.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

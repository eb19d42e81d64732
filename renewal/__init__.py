"""Renewal processes: count regression, event histories and study design for any gap distribution.

The public interface is the names in `__all__`; the submodules are private. Each name is imported on first
use, so that ``import renewal`` is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from renewal.cli.reading import read_table as read_table
    from renewal.distributions.conformance import check_family as check_family
    from renewal.distributions.decorator import family as family
    from renewal.distributions.discrete import DiscreteDistribution as DiscreteDistribution
    from renewal.distributions.discrete import discrete as discrete
    from renewal.distributions.discrete import shifted_negative_binomial as shifted_negative_binomial
    from renewal.distributions.distribution import Distribution as Distribution
    from renewal.distributions.distribution import distribution as distribution
    from renewal.distributions.distribution import families as families
    from renewal.distributions.family import Family as Family
    from renewal.errors import AccuracyWarning as AccuracyWarning
    from renewal.errors import ConvergenceWarning as ConvergenceWarning
    from renewal.errors import InputError as InputError
    from renewal.errors import PluginWarning as PluginWarning
    from renewal.errors import TrialWarning as TrialWarning
    from renewal.estimators.counts.fit import fit_counts as fit_counts
    from renewal.estimators.counts.result import CountFit as CountFit
    from renewal.estimators.gaps.fit import fit_counts_nonparametric as fit_counts_nonparametric
    from renewal.estimators.gaps.result import NonparametricCountFit as NonparametricCountFit
    from renewal.estimators.modulated.fit import fit_modulated as fit_modulated
    from renewal.estimators.modulated.result import ModulatedFit as ModulatedFit
    from renewal.estimators.population.fit import fit_population as fit_population
    from renewal.estimators.population.fit import simulate_population as simulate_population
    from renewal.estimators.population.result import PopulationFit as PopulationFit
    from renewal.estimators.windows.design import WindowDesign as WindowDesign
    from renewal.estimators.windows.design import design_windows as design_windows
    from renewal.estimators.windows.fit import fit_windows as fit_windows
    from renewal.estimators.windows.information import fisher_information as fisher_information
    from renewal.estimators.windows.information import information_curves as information_curves
    from renewal.estimators.windows.information import plot_information_curves as plot_information_curves
    from renewal.estimators.windows.nonparametric import NonparametricWindowFit as NonparametricWindowFit
    from renewal.estimators.windows.nonparametric import fit_windows_nonparametric as fit_windows_nonparametric
    from renewal.estimators.windows.result import WindowFit as WindowFit
    from renewal.experiments.run import experiment as experiment
    from renewal.experiments.summary import summarize as summarize
    from renewal.hookspecs import hookimpl as hookimpl
    from renewal.inference.comparison import HypothesisTest as HypothesisTest
    from renewal.inference.comparison import compare as compare
    from renewal.inference.comparison import lr_test as lr_test
    from renewal.inference.result import Fit as Fit
    from renewal.modulations.log_linear import covariate_series as covariate_series
    from renewal.modulations.modulation import Modulation as Modulation
    from renewal.modulations.modulation import modulation as modulation
    from renewal.modulations.modulation import modulation_names as modulation_names
    from renewal.process.counts.distribution import Counts as Counts
    from renewal.process.counts.method import CountMethod as CountMethod
    from renewal.process.histories import Histories as Histories
    from renewal.process.modulated import ModulatedProcess as ModulatedProcess
    from renewal.process.process import Process as Process

_EXPORTS = {
    "cli.reading": ["read_table"],
    "distributions.conformance": ["check_family"],
    "distributions.decorator": ["family"],
    "distributions.discrete": ["DiscreteDistribution", "discrete", "shifted_negative_binomial"],
    "distributions.distribution": ["Distribution", "distribution", "families"],
    "distributions.family": ["Family"],
    "errors": ["AccuracyWarning", "ConvergenceWarning", "InputError", "PluginWarning", "TrialWarning"],
    "estimators.counts.fit": ["fit_counts"],
    "estimators.counts.result": ["CountFit"],
    "estimators.gaps.fit": ["fit_counts_nonparametric"],
    "estimators.gaps.result": ["NonparametricCountFit"],
    "estimators.modulated.fit": ["fit_modulated"],
    "estimators.modulated.result": ["ModulatedFit"],
    "estimators.population.fit": ["fit_population", "simulate_population"],
    "estimators.population.result": ["PopulationFit"],
    "estimators.windows.design": ["WindowDesign", "design_windows"],
    "estimators.windows.fit": ["fit_windows"],
    "estimators.windows.information": ["fisher_information", "information_curves", "plot_information_curves"],
    "estimators.windows.nonparametric": ["NonparametricWindowFit", "fit_windows_nonparametric"],
    "estimators.windows.result": ["WindowFit"],
    "experiments.run": ["experiment"],
    "experiments.summary": ["summarize"],
    "hookspecs": ["hookimpl"],
    "inference.comparison": ["HypothesisTest", "compare", "lr_test"],
    "inference.result": ["Fit"],
    "modulations.log_linear": ["covariate_series"],
    "modulations.modulation": ["Modulation", "modulation", "modulation_names"],
    "process.counts.distribution": ["Counts"],
    "process.counts.method": ["CountMethod"],
    "process.histories": ["Histories"],
    "process.modulated": ["ModulatedProcess"],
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

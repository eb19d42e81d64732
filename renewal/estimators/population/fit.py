"""Estimating the number of sources."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from renewal import validation
from renewal.arrays import Seed
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.sources import settle_sources
from renewal.distributions.distribution import FamilyLike
from renewal.errors import InputError, warn_if_ignored
from renewal.estimators.frailty_fit import require_groups
from renewal.estimators.history_model import fit_as_recorded
from renewal.estimators.population.frail import FrailPopulationModel
from renewal.estimators.population.nonparametric_fit import NonparametricPopulationFit
from renewal.estimators.population.parametric import PopulationModel
from renewal.estimators.population.parametric_fit import ParametricPopulationFit
from renewal.estimators.population.result import PopulationFit
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout
from renewal.process.process import GapLike, Process


def fit_population(
    histories: Histories,
    family: FamilyLike | None = None,
    method: str = "fixed_point",
    *,
    likelihood: str = "full",
    fixed: Mapping[str, float] | None = None,
    ties: str = "resolution",
    resolution: float | timedelta | None = None,
    frailty: str | None = None,
) -> PopulationFit:
    """Estimate how many sources there are, from the events of those seen so far.

    The sources are independent ordinary renewal processes with one gap distribution, all watched through
    the same window.

    Parameters
    ----------
    histories : Histories
        One unit for each source seen.
    family : str, Family or scipy.stats family, optional
        By default, or with "nonparametric", no form is assumed for the gaps.
    method : {"fixed_point", "profile", "adjusted"}
        For the nonparametric estimate: the largest fixed point of the paper's iteration, which is the least
        biased; the exact maximiser of its profile likelihood, which is biased low; or the maximiser of the
        variant that reproduces its tables.
    likelihood : {"full", "conditional"}
        For a family: maximise over the size too, or condition on the number seen.
    fixed : dict, optional
        Values at which to hold a family's parameters.
    ties, resolution
        As in `fit_windows`.
    frailty : {"gamma", "normal"}, optional
        For a family: let the sources differ, as in `fit_windows`. Ignoring that makes the estimate too low.

    Returns
    -------
    PopulationFit

    References
    ----------
    Dewanji, Kundu and Nayak, "Nonparametric estimation of the number of components of a superposition of
    renewal processes".
    """
    validation.choice(method, "method", ("fixed_point", "profile", "adjusted"))
    validation.choice(likelihood, "likelihood", ("full", "conditional"))
    recording = settle_sources(records_of(histories), ties, resolution)
    if family is None or (isinstance(family, str) and family == "nonparametric"):
        if fixed or likelihood != "full" or frailty is not None:
            raise InputError("fixed, likelihood and frailty are for a parametric fit; pass a family.")
        return NonparametricPopulationFit(recording, method)
    if method != "fixed_point":
        warn_if_ignored("method", "the nonparametric estimate, with no family")
    spec = Specification.of(family, "ordinary", frailty)
    layout = Layout(spec.predictors_of_histories({}), fixed)
    if spec.frailty:
        require_groups(layout, np.arange(len(recording.records)), "source")
    kind = FrailPopulationModel if spec.frailty else PopulationModel
    model = kind(spec, recording.records, layout, tie_length=recording.tie_length)
    if recording.is_binding:
        model = replace(model, rounding=recording.rounding)
    elif recording.rounding and model.records.times.size > len(model.records):
        model = fit_as_recorded(model, recording)[0]
    return ParametricPopulationFit(model, likelihood == "conditional", recording)


def simulate_population(gap: GapLike, size: int, end: float, rng: Seed = None) -> Histories:
    """Draw a study of `size` sources watched from 0 to `end`, and return the histories of those seen."""
    histories = Process(gap).simulate(validation.integer(size, "size"), end=validation.scalar(end, "end", 0), rng=rng)
    if not histories.counts.any():
        raise InputError("No source had an event in this draw; use a larger size or a longer time.")
    return histories.select(histories.counts > 0)

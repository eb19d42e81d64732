"""What doubt about the parameters does to the chance of an event."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from renewal import validation
from renewal.arrays import Floats, Ints, Seed
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.estimators.history_model import HistoryModel
from renewal.inference.estimate import Estimate
from renewal.inference.posterior import Effort, Evaluate, Posterior, sample
from renewal.inference.prior import Prior, PriorLike

#: Where many points are evaluated at once; where each is alone; and where each is costly.
_CHEAP = Effort((2048, 16384, 16384, 32768), 2e-4)
_USUAL = Effort((512, 1024, 2048, 4096, 8192), 1e-3)
_COSTLY = Effort((256, 512, 1024), 1.5e-3)
#: With more spells than these, the points are of the second kind, and of the third.
_MANY, _VERY_MANY = 300, 5000
#: A point whose log-likelihood is this far below the maximum cannot matter, unless a prior leads there.
_HOPELESS = 40.0
_ROUGH = 3e-3
#: The limits matter if halving one moves a chance by the first, or if its outer half holds the second share.
_MOVES, _HOLDS = 1e-3, 0.02
#: The likelihood does not fall off if the last quarter before a limit holds this share of the outer half.
_LEVEL = 0.3


class Doubt(NamedTuple):
    """Each unit's chance of an event, averaged over the parameters, and an interval for that chance."""

    predictive: Floats
    lower: Floats
    upper: Floats


def require_level(level: float | None, prior: PriorLike) -> None:
    """Refuse a prior that would not be used, and a bad level before any work is done."""
    if level is None and prior is not None:
        raise InputError("prior is for the predictive probability, which needs a level, as in level=0.9.")
    if level is not None:
        validation.scalar(level, "level", 0, 1)


def family_shapes(model: HistoryModel) -> Ints:
    """Return the places among the free linked values of the shapes that have no formula."""
    own = {parameter.name for parameter in model.spec.plain.shapes}
    free = [name for name in model.layout.names if name not in model.layout.fixed]
    return np.flatnonzero([name in own for name in free])


def one_by_one(model: HistoryModel, chances: Callable[[Floats], Floats], floor: float) -> Evaluate:
    """Evaluate any model, given each unit's chance as a function of the linked values."""
    shapes = np.flatnonzero(model.layout.free)[family_shapes(model)]

    def evaluate(points: Floats) -> tuple[Floats, Floats]:
        loglik, found = np.full(len(points), -np.inf), np.full((len(points), len(model.records)), np.nan, np.float32)
        for row in np.lexsort([np.arange(len(points)), *points.T[shapes]]):
            with suppress(InputError, OverflowError):  # A family may break down far from the estimate.
                loglik[row] = model.weights @ model.terms(model.layout.linear_from(points[row]), False).value
                if loglik[row] > floor:
                    found[row] = chances(points[row])
        return loglik, found

    return evaluate


def doubt(
    model: HistoryModel,
    estimate: Estimate,
    chances: Callable[[Floats], Floats],
    level: float,
    prior: PriorLike,
    rng: Seed,
    at_once: Evaluate | None = None,
) -> Doubt:
    """Average each unit's chance over the likelihood. `at_once` is a faster way to evaluate many points."""
    belief, generator = Prior.of(model, estimate, prior), validation.generator(rng)
    if not belief.centre.size:
        return Doubt(*[chances(estimate.linked)] * 3)
    is_costly = model.size > _VERY_MANY or model.spec.frailty
    effort = _COSTLY if is_costly else _CHEAP if at_once and model.size < _MANY else _USUAL
    floor = estimate.loglik - _HOPELESS - belief.centre.size if prior is None else -np.inf
    evaluate = at_once or one_by_one(model, chances, floor)

    def quietly(points: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return evaluate(points)

    posterior = sample(belief, quietly, family_shapes(model), effort, generator)
    if not _warn_of_limits(belief, posterior) and posterior.error > _ROUGH:
        size = f"by about {posterior.error:.1g}" if posterior.error < 1 else "altogether"
        warn(
            f"The likelihood is hard to average over, so the predictive chances may be off {size}. Give a narrower "
            "`prior`, or compare the forecasts for a few values of rng.",
            AccuracyWarning,
        )
    return Doubt(np.clip(posterior.mean, 0, 1), *posterior.quantiles([(1 - level) / 2, (1 + level) / 2]))


def _warn_of_limits(prior: Prior, posterior: Posterior) -> bool:
    """Warn of the limit that matters most, if any of our own does."""
    worst, mean = (1.0, 0, 0, 0.0, False), posterior.mean
    for side, place in zip(*np.nonzero(prior.is_arbitrary), strict=True):
        with np.errstate(invalid="ignore", divide="ignore"):
            way = (posterior.points[:, place] - prior.inner[side, place]) / (prior.limits - prior.inner)[side, place]
        outer, inner = posterior.weights[way > 0].sum(), posterior.weights * ~(way > 0)
        change = float(np.abs(inner @ posterior.values / inner.sum() - mean).max()) if inner.any() else np.nan
        if (weight := np.fmax(change / _MOVES, outer / _HOLDS)) > worst[0]:
            worst = weight, side, place, change, posterior.weights[way > 0.5].sum() > _LEVEL * outer
    weight, side, place, change, is_level = worst
    if weight == 1:
        return False
    layout = prior.model.layout
    entry = int(np.flatnonzero(layout.free)[place])
    ends = prior.linked(np.where(np.arange(prior.centre.size) == place, prior.limits, prior.centre))
    shown = [float(layout.natural(prior.model.reported(end))[entry]) for end in ends]
    name, way = layout.names[entry], "up" if shown[side] > shown[1 - side] else "down"
    cause = (
        f"The likelihood does not fall off as {name} goes {way}, so with a flat prior its average does not exist. The"
        if is_level
        else f"The data say so little of {name} that the"
    )
    moves = f"; halving that range moves a chance by {change:.2g}" * bool(change > _MOVES)
    warn(
        f"{cause} predictive chance and its interval hang on the prior's limits, here {min(shown):.3g} to "
        f"{max(shown):.3g}{moves}. Give a `prior` for {name}, such as a pair of limits.",
        AccuracyWarning,
    )
    return True

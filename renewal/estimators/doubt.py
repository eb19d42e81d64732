"""What doubt about the parameters does to the chance of an event."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from renewal import validation
from renewal.arrays import Floats, Ints, Seed
from renewal.data import defaults
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.estimators.history_model import HistoryModel
from renewal.inference.estimate import Estimate
from renewal.inference.likelihood import Model, attempt
from renewal.inference.posterior import Effort, Evaluate, Landmark, Posterior, sample
from renewal.inference.prior import Prior, PriorLike

#: Where many points are evaluated at once; where each is alone; where it is an integral too; and where it is costly.
_CHEAP = Effort((2048, 16384, 16384, 32768), 2e-4)
_USUAL = Effort((512, 1024, 2048, 4096, 8192), 1e-3)
_FRAIL = Effort((256, 512, 1024, 2048), 1e-3)
_COSTLY = Effort((256, 512, 1024), 1.5e-3)
#: With more spells than these, the points are of the second kind, and of the last.
_MANY, _VERY_MANY = 300, 5000
#: A point whose log-likelihood is this far below the maximum cannot matter, unless a prior leads there.
_HOPELESS = 40.0
#: A warning comes with a larger error, or with a larger share of the weight left out.
_ROUGH, _LOST = 3e-3, 3e-3
_MOST_WIDENINGS = 4
#: The limits matter if halving one moves a chance by the first, or if its outer half holds the second share.
_MOVES, _HOLDS = 1e-3, 0.02
#: The likelihood does not fall off if the last quarter before a limit holds this share of the outer half.
_LEVEL = 0.3
#: A profile is followed to this far below its top, and refitted to this tolerance.
_NEGLIGIBLE, _ROUGHLY = 15.0, 1e-5
#: Linked values this close differ only by rounding, as a limit does from a refit at that limit.
_ONE_PLACE = 1e-9
#: A frailty is profiled at these linked values, from its usual one. Further down the likelihood is level.
_SPREADS = np.array([-30, -20, -13, -8.5, -5.5, -3.5, -2.2, -1.2, -0.5, 0, 0.5, 1.2, 2.2, 3.5])


class Doubt(NamedTuple):
    """Each unit's chance of an event, averaged over the parameters, and an interval for that chance."""

    predictive: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, posterior: Posterior, level: float) -> "Doubt":
        """Summarise the chances at a posterior's points."""
        return cls(np.clip(posterior.mean, 0, 1), *posterior.quantiles([(1 - level) / 2, (1 + level) / 2]))


class Trail(NamedTuple):
    """A profile of one entry, in rising order: the linked values, (points, entries), and their log-likelihoods."""

    entry: int
    linked: Floats
    loglik: Floats


def level_of(level: float | None, prior: PriorLike) -> float | None:
    """Check a forecast's level before any work is done. A prior asks for doubt too, at the usual level."""
    if level is None:
        return None if prior is None else float(defaults.LEVEL)
    return validation.scalar(level, "level", 0, 1)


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
                    found[row] = np.inf  # This stays if the data are possible here, but a forecast is not.
                    found[row] = chances(points[row])
        return loglik, found

    return evaluate


def weighed_chances(
    model: HistoryModel,
    estimate: Estimate,
    chances: Callable[[Floats], Floats],
    prior: PriorLike,
    rng: Seed,
    at_once: Evaluate | None = None,
    trails: Sequence[Trail] = (),
    rivals: Sequence[Estimate] = (),
    effective: int = 0,
) -> Posterior:
    """Return each unit's chance at many values of the parameters, weighed by the likelihood and the prior.

    `at_once` is a faster way to evaluate many points. `trails` and `rivals` are the profiles and the other maxima that
    the fit has seen. A caller that will use the points for more than the chances can ask for so many `effective` ones.
    """
    belief, generator = Prior.of(model, estimate, prior), validation.generator(rng)
    if not belief.centre.size:
        return Posterior(np.empty((1, 0)), np.ones(1), chances(estimate.linked)[None], 0.0, estimate.linked[None])
    floor = estimate.loglik - _HOPELESS - belief.centre.size if prior is None else -np.inf
    evaluate = at_once or one_by_one(model, chances, floor)

    def quietly(points: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return evaluate(points)

    if model.spec.frailty and model.layout.free[-1]:
        trails = [*trails, _trail_of_frailty(belief)]
    landmarks = [landmark for trail in trails for landmark in _along(trail, belief, prior)]
    landmarks += [Landmark(each.centre, each.cov) for each in (Prior.of(model, rival, prior) for rival in rivals)]
    shapes, effort = family_shapes(model), _effort(model, at_once)
    effort = effort._replace(effective=max(effort.effective, effective))
    for spare in range(_MOST_WIDENINGS * (prior is not None), -1, -1):
        widened = partial(_widened, belief) if spare else None
        posterior = sample(belief, quietly, shapes, effort, generator, landmarks, widened)
        if not (widened and (wider := widened(posterior))):
            break
        belief = wider
    if posterior.lost > _LOST:
        warn(
            f"Parameters with {posterior.lost:.1%} of the weight give no forecast, as when a modulation does not stay "
            "positive. They were left out, which biases the predictive chance and the intervals. Shorten the horizon, "
            "or write the model so that it holds throughout.",
            AccuracyWarning,
        )
    if limit := _worst_limit(belief, posterior):
        _warn_of_limit(belief, limit)
    elif posterior.error > _ROUGH:
        size = f"by about {posterior.error:.1g}" if posterior.error < 1 else "altogether"
        warn(
            f"The likelihood is hard to average over, so the predictive chances may be off {size}. Give a narrower "
            "`prior`, or compare the forecasts for a few values of rng.",
            AccuracyWarning,
        )
    return posterior


def _effort(model: HistoryModel, at_once: Evaluate | None) -> Effort:
    if model.size > _VERY_MANY:
        return _COSTLY
    if model.spec.frailty:
        return _FRAIL
    return _CHEAP if at_once and model.size < _MANY else _USUAL


def _held(model: Model, entry: int, value: float, near: Floats) -> tuple[Model, Estimate | None]:
    """Return the model with one entry held at a linked value, and its nearest maximum if that can be found."""
    held, start = model.held_at(entry, value), np.where(np.arange(near.size) == entry, value, near)
    return held, attempt(held, _ROUGHLY, held.layout.linear_from(start))


def _trail_of_frailty(belief: Prior) -> Trail:
    """Profile the frailty, outwards from its estimate, for as long as the likelihood matters."""
    model, parameter, entry = belief.model, belief.model.layout.parameters[-1], belief.estimate.linked.size - 1
    grid = np.unique(np.clip(parameter.link(parameter.start) + _SPREADS, *belief.limits[:, -1]))
    found, is_below = [belief.estimate], grid < belief.estimate.linked[entry]
    for values in (grid[is_below][::-1], grid[~is_below]):
        near = belief.estimate
        for value in values:
            found.append(near := _held(model, entry, value, near.linked)[1] or near)
            if near.loglik < belief.estimate.loglik - _NEGLIGIBLE:
                break
    found.sort(key=lambda each: each.linked[entry])
    return Trail(entry, np.array([each.linked for each in found]), np.array([each.loglik for each in found]))


def _along(trail: Trail, belief: Prior, prior: PriorLike) -> Iterator[Landmark]:
    """Cover a profile with landmarks, within the prior's limits.

    As a q or a frailty goes to 0 the likelihood levels off, at values of the other parameters that may be far from
    their estimates. Each landmark has the spread that those have there, and stretches towards its neighbours.
    """
    model, entry, is_known = belief.model, trail.entry, np.isfinite(trail.loglik)
    if not is_known.any():
        return
    place, linked = int(model.layout.free[:entry].sum()), trail.linked[is_known]
    at = np.unique(np.clip([-np.inf, *linked[:, entry], np.inf], *belief.limits[:, place]))
    at = at[np.diff(at, prepend=-np.inf) > _ONE_PLACE]
    loglik = np.interp(at, linked[:, entry], trail.loglik[is_known])
    others = {k: v for k, v in prior.items() if k != model.layout.names[entry]} if isinstance(prior, Mapping) else None
    centres, covs = [], []
    for value in at[loglik > loglik.max() - _NEGLIGIBLE]:
        held, best = _held(model, entry, value, linked[np.argmin(np.abs(linked[:, entry] - value))])
        if best is not None:
            guess = Prior.of(held, best, others)
            centres.append(np.insert(guess.centre, place, value))
            covs.append(np.insert(np.insert(guess.cov, place, 0, axis=0), place, 0, axis=1))
    if len(centres) > 1:
        for centre, cov, stride in zip(centres, covs, np.gradient(centres, axis=0), strict=True):
            yield Landmark(centre, cov + np.outer(stride, stride) / 4)


class _Limit(NamedTuple):
    """One end of the prior's range for the free value at `place`: `side` is 0 for the lower, and 1 for the upper.

    Attributes
    ----------
    change : float
        The most that halving the range moves a chance.
    is_level : bool
        Whether the likelihood does not fall off towards it.
    """

    side: int
    place: int
    change: float
    is_level: bool


def _worst_limit(prior: Prior, posterior: Posterior) -> _Limit | None:
    """Find the limit that matters most, if any of our own does."""
    worst, most, mean = None, 1.0, posterior.mean
    for side, place in zip(*np.nonzero(prior.is_arbitrary), strict=True):
        with np.errstate(invalid="ignore", divide="ignore"):
            way = (posterior.points[:, place] - prior.inner[side, place]) / (prior.limits - prior.inner)[side, place]
        outer, inner = posterior.weights[way > 0].sum(), posterior.weights * ~(way > 0)
        change = float(np.abs(inner @ posterior.values / inner.sum() - mean).max()) if inner.any() else np.nan
        if (weight := np.fmax(change / _MOVES, outer / _HOLDS)) > most:
            is_level = posterior.weights[way > 0.5].sum() > _LEVEL * outer
            worst, most = _Limit(side, place, change, is_level), weight
    return worst


def _widened(prior: Prior, posterior: Posterior) -> Prior | None:
    """Move out a limit that matters, if it can be. A prior on one parameter can lead another far from its estimate."""
    limit = _worst_limit(prior, posterior)
    return limit and prior.widened(limit.side, limit.place, posterior.weights @ posterior.points)


def _warn_of_limit(prior: Prior, limit: _Limit) -> None:
    side, place, change, is_level = limit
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

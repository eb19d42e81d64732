"""A conformance check that plugin authors run in their own tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, Values
from renewal.distributions.custom.derived import Recipe
from renewal.distributions.distribution import Distribution, FamilyLike, as_family, distribution, parts_of, shapes_of
from renewal.distributions.family import Family, definition_of
from renewal.errors import InputError
from renewal.numerics.logspace import exp
from renewal.numerics.quadrature import log_integral_up_to
from renewal.numerics.rules import tanh_sinh

_LEVELS = np.array([0.001, 0.01, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 0.999])
_DRAWS = 20_000
#: A sound sampler strays so many standard errors, at one of the levels, in only a few of a million checks.
_MOST_ERRORS = 5.5
#: The step in a shape, on its link scale, over which its effect on the log quantiles is taken.
_STEP = 1e-3


class ConformanceError(InputError, AssertionError):
    """A family failed `check_family`; the message lists each fault."""


def check_family(family: FamilyLike, at: Sequence[Mapping[str, float]] | None = None, rtol: float = 1e-6) -> None:
    """Check that a family is sound, and raise an error that lists in plain words whatever is not.

    The survival function must start at 1, never rise, end at 0, and be finite. The density, mean,
    quantile, sampler and closed-form counts, where given, must agree with it. And no shape may merely
    repeat what ``scale`` or the other shapes do.

    Parameters
    ----------
    family : str, Family or scipy.stats family
    at : list of dict, optional
        The shapes to check at. By default the start, and each shape moved both ways towards its bounds.
    rtol : float
        How closely the parts must agree.

    Raises
    ------
    InputError
        It is also an `AssertionError`, so a test that calls this fails in the usual way.
    """
    resolved = as_family(family)
    points = list(_spread(resolved)) if at is None else list(at)
    faults: dict[str, str] = {}
    for index, shapes in enumerate(points):
        gap = distribution(resolved, **shapes)
        try:
            for kind, fault in [*_disagreements(gap, rtol), *(_redundancies(gap) if index == 0 else ())]:
                faults.setdefault(kind, f"For {gap!r}: {fault}")
        except InputError as error:
            faults.setdefault("function", str(error))
    if faults:
        listed = "".join(f"\n- {fault}" for fault in faults.values())
        raise ConformanceError(f"Family {resolved.name!r} fails its check:{listed}")


def _spread(family: Family) -> Iterator[dict[str, float]]:
    yield {}
    for parameter in definition_of(family).parameters:
        for step in (-1, 1, -2.5, 2.5):
            yield {parameter.name: float(parameter.unlink(parameter.link(parameter.start) + step))}


def _bare(gap: Distribution) -> Distribution:
    """Return the same distribution with everything derived from its survival function."""
    recipe = definition_of(gap.family).law
    if not isinstance(recipe, Recipe):
        return gap
    kept = {name: extra for name, extra in recipe.extras.items() if name == "support"}
    return Distribution(replace(gap.family, _law=replace(recipe, extras=kept)), shapes_of(gap))


def _disagreements(gap: Distribution, rtol: float) -> Iterator[tuple[str, str]]:
    bare = _bare(gap)
    times = bare.ppf(_LEVELS)
    if parts_of(bare).law.log_sf(np.array([1e4]))[0] > -7:
        yield "limit", f"the survival function must fall to 0, but stays near {bare.sf(1e300):.3g}."
        return

    def worst(given: Values, expected: Values) -> int | None:
        with np.errstate(invalid="ignore"):
            miss = np.where(given == expected, 0, np.abs(given / expected - 1))
        return None if np.all(miss <= rtol) else int(np.argmax(np.nan_to_num(miss, nan=np.inf)))

    law = parts_of(gap).law
    excess, usable = law.excess, (times > law.dead_time * (1 + 1e-6)) & (times < np.inf)
    x = np.log(times[usable] - law.dead_time)
    integral, cdf = exp(log_integral_up_to(excess.log_density, x, excess.breaks)), bare.cdf(times[usable])
    if (i := worst(integral, cdf)) is not None:
        where = f"up to t = {times[usable][i]:.4g} it integrates to {integral[i]:.7g}, but 1 − S is {cdf[i]:.7g}."
        yield "density", f"the density (logpdf) disagrees with the survival function: {where}"
    if worst(np.array([gap.mean()]), bare.mean()) is not None:
        yield "mean", f"the mean is given as {gap.mean():.7g}, but the survival function implies {bare.mean():.7g}."
    if (i := worst(gap.ppf(_LEVELS), times)) is not None:
        yield "ppf", f"the quantile (ppf) at {_LEVELS[i]} is {gap.ppf(_LEVELS[i]):.7g}, but S implies {times[i]:.7g}."
    yield from _sampler_disagreements(gap, times[usable], _LEVELS[usable])
    yield from _count_disagreements(gap, bare, rtol)


def _sampler_disagreements(gap: Distribution, times: Floats, expected: Floats) -> Iterator[tuple[str, str]]:
    """Check that the `expected` shares of the draws fall below some times, and that a seed repeats them."""
    draws = gap.rvs(_DRAWS, rng=0)
    shares = np.mean(draws[:, None] <= times, axis=0)
    z = np.abs(shares - expected) / np.sqrt(expected * (1 - expected) / _DRAWS)
    if z.max(initial=0) > _MOST_ERRORS:
        i = int(np.argmax(z))
        where = f"{shares[i]:.1%} of its draws are below t = {times[i]:.4g}, not {expected[i]:.1%}."
        yield "sampler", f"the sampler (rvs) disagrees with the survival function: {where}"
    if not np.array_equal(draws, gap.rvs(_DRAWS, rng=0)):
        yield "seed", "the sampler (rvs) gives other draws for the same seed; it must use only the rng it is passed."


def _count_disagreements(gap: Distribution, bare: Distribution, rtol: float) -> Iterator[tuple[str, str]]:
    """Check closed-form counts against the recursion P(n + 1, t) = ∫ P(n, t − u) dF(u)."""
    law, time = parts_of(gap).law, float(2.2 * bare.ppf(0.6))
    # The tanh-sinh rule in F(u), which does not mind singular ends.
    share, weights = tanh_sinh(1201)
    x = np.log(np.maximum(time - bare.ppf(share * bare.cdf(time)), 1e-12 * time))
    for tail, option in ((False, "count_logpmf"), (True, "count_logsf")):
        previous = np.ones(x.size) if tail else exp(parts_of(bare).law.log_sf(x))
        for count in (1, 2, 3):
            closed = law.closed_counts(np.full(x.size + 1, float(count)), np.append(x, np.log(time)), tail)
            if closed is None:
                break
            given, expected = exp(closed[0][-1]), bare.cdf(time) * np.average(previous, weights=weights)
            if not abs(given - expected) <= max(rtol, 1e-3) * expected + 1e-6:
                event = f"P(N {'≥' if tail else '='} {count}) at t = {time:.4g}"
                yield option, f"the closed form ({option}) gives {given:.7g} for {event}, but S implies {expected:.7g}."
                break
            previous = exp(closed[0][:-1])


def _redundancies(gap: Distribution) -> Iterator[tuple[str, str]]:
    """Find shapes whose effect on the log quantiles the scale, or the shapes before them, already have."""
    gap = _bare(gap)
    effects = [np.ones(_LEVELS.size)]
    for index, parameter in enumerate(definition_of(gap.family).parameters):
        ends = []
        for step in (_STEP, -_STEP):
            shapes = list(shapes_of(gap))
            shapes[index] = float(parameter.unlink(parameter.link(shapes[index]) + step))
            ends.append(np.log(Distribution(gap.family, tuple(shapes)).ppf(_LEVELS)))
        effect, basis = (ends[0] - ends[1]) / (2 * _STEP), np.column_stack(effects)
        if not np.isfinite(effect).all():
            continue
        shares = np.linalg.lstsq(basis, effect)[0]
        if np.abs(effect).max() < 1e-7:
            yield parameter.name, f"{parameter.name} has no effect, so it is not identifiable; remove it."
        elif np.abs(effect - basis @ shares).max() < 1e-5 * np.abs(effect).max():
            names = ["scale", *gap.family.shapes[:index]]
            others = " and ".join(name for name, share in zip(names, shares, strict=True) if abs(share) > 1e-5)
            fault = f"{parameter.name} only repeats what {others} can do"
            yield parameter.name, f"{fault}, so it is not identifiable; remove it."
        effects.append(effect)

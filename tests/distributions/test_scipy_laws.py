import pickle

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats._distr_params import distcont

import renewal as rn
from renewal.distributions.distribution import rescaled

LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.8, 0.95, 0.999])
# SciPy takes seconds over these, or has no mean for them.
LEFT_OUT = {"gausshyper", "kappa3", "ksone", "kstwo", "studentized_range"}
POSITIVE = [
    pytest.param(getattr(stats, name), shapes, id=name)
    for name, shapes in distcont
    if name not in LEFT_OUT and getattr(stats, name).support(*shapes)[0] >= 0
]
needs_objects = pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")


def assert_same_law(gap, twin):
    t = twin.ppf(LEVELS)
    np.testing.assert_allclose([gap.pdf(t), gap.sf(t), gap.ppf(LEVELS)], [twin.pdf(t), twin.sf(t), t], rtol=1e-8)
    assert gap.mean() == pytest.approx(twin.mean(), rel=1e-8)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("family", "shapes"), POSITIVE)
def test_every_positive_law_with_and_without_loc(family, shapes):
    for twin in (family(*shapes), family(*shapes, loc=0.7, scale=2)):
        assert_same_law(rn.distribution(twin), twin)


@pytest.mark.parametrize(
    "twin",
    [stats.gengamma(4, -3, loc=0.5), stats.lognorm(0.1, loc=1000), stats.pareto(3, loc=-1), stats.triang(0),
     stats.triang(1, loc=1), stats.trapezoid(0, 1), stats.rice(0), stats.foldnorm(0), stats.truncnorm(0, np.inf),
     stats.truncnorm(-2, np.inf, loc=2), stats.truncnorm(-1 / 0.3, np.inf, loc=1, scale=0.3)],
    ids=lambda twin: twin.dist.name,
)  # fmt: skip
def test_steep_starts_and_closed_bounds(twin):
    assert_same_law(rn.distribution(twin), twin)


@pytest.mark.parametrize("twin", [stats.gamma(0), stats.gamma(np.inf), stats.triang(1.5), stats.truncnorm(2, 1)])
def test_shapes_that_make_no_law(twin):
    with pytest.raises(rn.InputError, match=twin.dist.name):
        rn.distribution(twin).sf(1)


def test_a_users_family_that_falls_faster_than_a_power_at_its_dead_time():
    family = rn.family(
        lambda t: special.log1p(-np.exp(-((t - 0.5) ** -3.0))),
        name="steep",
        given="logsf",
        logpdf=lambda t: np.log(3) - 4 * np.log(t - 0.5) - (t - 0.5) ** -3.0,
        support=(0.5, np.inf),
        register=False,
    )
    assert_same_law(rn.distribution(family), stats.invweibull(3, loc=0.5))


def test_loc_is_shown_and_stretches_with_the_law():
    gap = rn.distribution(stats.gamma(1, loc=0.3, scale=7))
    assert repr(gap) == "gamma(a=1, loc=0.3, scale=7)"
    assert gap.pdf(0.3) == pytest.approx(1 / 7)
    for family in (stats.gamma, gap.family):
        assert rn.distribution(family, **gap.params).params == {"a": 1, "loc": 0.3, "scale": 7}
    for stretched in (rescaled(gap, np.log(14)), rn.distribution(gap.family, a=1, scale=14)):
        assert stretched.params["loc"] == pytest.approx(0.6)
        assert_same_law(stretched, stats.gamma(**stretched.params))
    assert "loc" not in rn.distribution(stats.gamma(2)).params


def test_the_information_of_a_law_with_a_dead_time():
    gap = stats.gamma(5, loc=1)
    simulated, se = rn.fisher_information(gap, 3, "simulation", se=True)
    assert list(simulated) == ["a", "scale"]
    assert np.all(np.abs(rn.fisher_information(gap, 3) - simulated) < 4 * se)
    assert "held" in str(rn.design_windows(gap, 100))


def test_study_design_holds_a_shape_on_its_bound():
    information = rn.fisher_information(stats.rice(0), 3)
    assert information.to_numpy() == pytest.approx(rn.fisher_information(stats.rayleigh(), 3).to_numpy())


def gamma(a):
    return stats.make_distribution(stats.gamma)(a=a)


OBJECTS = {
    "made": lambda: (gamma(2), stats.gamma(2)),
    "shifted and scaled": lambda: (3 * gamma(0.4) + 1, stats.gamma(0.4, loc=1, scale=3)),
    "uniform": lambda: (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
    "reflected": lambda: (5 - stats.Uniform(a=1, b=2), stats.uniform(3, 1)),
    "truncated": lambda: (stats.truncate(stats.Normal(mu=1, sigma=2), lb=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    "exp": lambda: (stats.exp(stats.Normal(mu=3, sigma=0.1)) + 1, stats.lognorm(0.1, 1, np.exp(3))),
    "abs": lambda: (abs(stats.Normal()), stats.halfnorm()),
    "reciprocal": lambda: (1 / gamma(3), stats.invgamma(3)),
    "least of two": lambda: (stats.order_statistic(gamma(1), r=1, n=2), stats.expon(scale=0.5)),
}


@needs_objects
@pytest.mark.parametrize("kind", OBJECTS)
def test_distribution_objects_also_after_pickling(kind):
    law, twin = OBJECTS[kind]()
    gap = pickle.loads(pickle.dumps(rn.Process(law))).gap
    assert_same_law(gap, twin)
    assert rn.distribution(gap.family, **gap.params).params == gap.params


@needs_objects
def test_a_mixture():
    law = stats.Mixture([gamma(2), stats.Uniform(a=2, b=3)], weights=[0.3, 0.7])
    gap, t = rn.distribution(law), np.array([1e-3, 1, 2.5, 4, 30])
    np.testing.assert_allclose([gap.pdf(t), gap.sf(t), gap.cdf(t)], [law.pdf(t), law.ccdf(t), law.cdf(t)], rtol=1e-8)
    assert gap.mean() == pytest.approx(0.3 * 2 + 0.7 * 2.5)


@needs_objects
def test_a_class_is_a_family():
    histories = rn.Process(gamma(2)).simulate(30, end=10, rng=0)
    made, built_in = (rn.fit_windows(histories, family) for family in (type(gamma(2)), "gamma"))
    np.testing.assert_allclose(made.params, built_in.params, rtol=1e-5)


@needs_objects
def test_objects_that_cannot_be_gaps():
    for law, message in ((stats.Normal(), "Truncate"), (gamma([1, 2]), "single number"), (gamma(-1), "positive")):
        with pytest.raises(rn.InputError, match=message):
            rn.distribution(law).sf(1)
    with pytest.raises(rn.InputError, match="continuous"):
        rn.discrete(gamma(2))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_discrete_object():
    counts = rn.Process(stats.make_distribution(stats.geom)(p=0.3)).counts(5)
    assert counts.pmf(2) == pytest.approx(stats.binom.pmf(2, 5, 0.3))

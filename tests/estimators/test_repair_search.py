"""The highest maximum of repairs, and its intervals, where there are many peaks."""

import numpy as np
import pytest
from scipy import optimize

import renewal as rn


def power_law(ages, gaps, failed):
    """Return the highest Weibull log-likelihood of spells that begin at some ages."""
    top = np.max(ages + gaps)
    end, events = (ages + gaps) / top, failed.sum()

    def loss(shape):
        exposure = np.sum(end**shape * -np.expm1(-shape * np.log1p(gaps / np.maximum(ages, 1e-200))))
        return -events * (np.log(shape * events / exposure / top) - 1) - (shape - 1) * np.log(end[failed]).sum()

    return -optimize.minimize_scalar(loss, bounds=(0.05, 20), options={"xatol": 1e-7}).fun


def loglik(table, repair, maintenance=None):
    gaps = (table["time"] - table.groupby("id")["time"].shift(fill_value=0.0)).to_numpy()
    events, ages = table["event"].to_numpy(), [0.0]
    for gap, event in zip(gaps[:-1], events, strict=False):
        ages.append({1: repair, 2: maintenance}[event](ages[-1], gap) if event else 0.0)
    watched = gaps > 0
    return power_law(np.array(ages)[watched], gaps[watched], events[watched] == 1)


def kijima2(q):
    return lambda age, gap: q * (age + gap)


def fleet(shape, q, maintenance_q, units, seed):
    life = rn.distribution("weibull", shape=shape, scale=100)
    process = rn.RepairProcess(life, "kijima2", q=q, maintenance_q=maintenance_q)
    return process.simulate(units, end=500, maintenance=[150, 300, 450], rng=seed)


def test_two_parameters_have_their_highest_maximum_far_from_the_start():
    histories = fleet(0.6, 0.24, 0.2, 3, 103)
    with pytest.warns(rn.ConvergenceWarning, match="maintenance_q runs to its lower bound"):
        fit = rn.fit_repairs(histories, "weibull", "kijima2")
    table = histories.to_table()
    grid = [
        loglik(table, kijima2(q), kijima2(m)) for q in np.geomspace(0.01, 300, 12) for m in np.geomspace(1e-12, 9, 9)
    ]
    assert max(grid) <= fit.loglik < max(grid) + 0.5


@pytest.mark.parametrize("truth", [(1.3, 0.3, 0.75, 6, 121), (0.7, 0.32, 0.15, 10, 27)])
def test_an_interval_ends_where_no_value_of_the_other_parameter_fits(truth):
    histories = fleet(*truth)
    fit, table = rn.fit_repairs(histories, "weibull", "kijima2"), histories.to_table()
    upper = fit.conf_int(params="maintenance_q")["upper"].item()

    def loss(log_q):
        return fit.loglik - loglik(table, kijima2(np.exp(log_q)), kijima2(upper))

    near = min(np.arange(-25, 7, 0.1), key=loss)
    assert optimize.minimize_scalar(loss, bounds=(near - 0.1, near + 0.1)).fun == pytest.approx(1.920729, abs=1e-4)


def test_a_rule_with_a_kink(data):
    @rn.repair
    def back(age, gap, d=1.0):
        return np.maximum(age + gap - d, 0)

    table = data("halfbeak")
    fit = rn.fit_repairs(rn.Histories.from_table(table), "weibull", back, resolution=0)
    grid = [loglik(table, lambda age, gap, d=d: max(age + gap - d, 0)) for d in np.linspace(0.7, 1.1, 201)]
    assert max(grid) - 1e-3 < fit.loglik < max(grid) + 0.05
    assert np.isnan(fit.se["d"])
    assert "Kinks" in fit.summary()


def test_a_smooth_rule_keeps_its_standard_error(data):
    @rn.repair
    def fading(age, gap, rate=0.1):
        return (age + gap) * np.exp(-rate * gap)

    assert rn.fit_repairs(rn.Histories.from_table(data("trucks")), "weibull", fading).se["rate"] > 0


def test_an_unbounded_likelihood_still_lists_its_proper_maximum(data):
    with pytest.warns(rn.ConvergenceWarning, match="q runs to its upper bound"):
        fit = rn.fit_repairs(rn.Histories.from_table(data("amc_ambassador")), "lognormal")
    # By Nelder and Mead's search on a likelihood from SciPy's lognormal.
    assert fit.maxima().iloc[1].tolist() == pytest.approx([0.354631, 130.1799, 0.0797349, -92.440746], rel=1e-4)


def test_wald_s_interval_is_given_when_it_is_asked_for():
    fit = rn.fit_repairs(fleet(2.5, 0.4, 0.2, 8, 0), "weibull", "kijima2")
    q, se = fit.params["q"], fit.se["q"]
    wald = q * np.exp(np.array([-1.959964, 1.959964]) * se / q)
    assert fit.conf_int(method="wald").loc["q"].tolist() == pytest.approx(wald)
    assert fit.conf_int().loc["q"].tolist() == fit.conf_int(method="profile", params="q").loc["q"].tolist()

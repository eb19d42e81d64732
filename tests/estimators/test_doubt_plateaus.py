"""The predictive chance where the likelihood levels off, as a repair's q or a frailty goes to 0."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import renewal as rn


def midpoints(low, high, count):
    return low * (high / low) ** ((np.arange(count) + 0.5) / count)


def kijima2_on_a_grid(gaps, limits, ahead):
    """Given the shape and q, the Weibull's rate has a gamma law. Each unit's last gap is open."""
    shape, q = midpoints(0.6, 8, 80)[:, None], midpoints(*limits, 200)
    hazard, log_ages, now, failures = 0, 0, [], sum(each.size - 1 for each in gaps)
    for each in gaps:
        age = 0 * q
        for gap in each[:-1]:
            hazard, log_ages = hazard + (age + gap) ** shape - age**shape, log_ages + np.log(age + gap)
            age = q * (age + gap)
        hazard = hazard + (age + each[-1]) ** shape - age**shape
        now.append(age + each[-1])
    weights = special.softmax((failures - 1) * np.log(shape) + (shape - 1) * log_ages - failures * np.log(hazard))
    return [np.sum(weights * (1 - (1 + ((age + ahead) ** shape - age**shape) / hazard) ** -failures)) for age in now]


@pytest.fixture
def trucks(data):
    table = data("trucks")
    gaps = [np.diff([0, *unit["time"][unit["event"] == 1], unit["time"].max()]) for _, unit in table.groupby("id")]
    return rn.fit_repairs(rn.Histories.from_table(table), "weibull", "kijima2", resolution=0), gaps


@pytest.mark.parametrize("limits", [(0.01, 1), (1e-8, 1)])
def test_a_plateau_of_q_far_from_the_maximum(trucks, limits):
    fit, gaps = trucks
    found = fit.forecast(2, 0.9, prior={"q": limits})["predictive"]
    assert found.tolist() == pytest.approx(kijima2_on_a_grid(gaps, limits, 2), abs=1e-3)


def test_such_a_plateau_leaves_no_average_under_a_flat_prior(trucks):
    with pytest.warns(rn.AccuracyWarning, match="does not fall off as q goes down"):
        trucks[0].forecast(2, 0.9)


def test_a_plateau_of_the_frailty():
    rng, limits, gaps = np.random.default_rng(2), (1e-10, 10), []
    for factor in rng.gamma(2, 0.5, 25):
        times = np.cumsum((rng.exponential(size=200) / factor) ** 0.4)
        gaps.append(np.diff([0, *times[times < 3], 3]))
    shape, scale = midpoints(1, 6, 40)[:, None, None], midpoints(0.5, 2, 50)[:, None]
    size, loglik, chances = 1 / midpoints(*limits, 100), 0, []
    for each in gaps:
        events, hazard = each.size - 1, sum((gap / scale) ** shape for gap in each)
        loglik += sum(np.log(shape * (gap / scale) ** shape * (1 + n / size)) for n, gap in enumerate(each[:-1]))
        loglik = loglik - (size + events) * np.log1p(hazard / size)
        further = ((each[-1] + 0.4) / scale) ** shape - (each[-1] / scale) ** shape
        chances.append(-np.expm1(-(size + events) * np.log1p(further / (size + hazard))))
    exact = np.tensordot(chances, special.softmax(loglik), 3)

    rows = [(unit, t, n < each.size) for unit, each in enumerate(gaps) for n, t in enumerate(each.cumsum(), 1)]
    histories = rn.Histories.from_table(pd.DataFrame(rows, columns=["id", "time", "event"]))
    fit = rn.fit_windows(histories, "weibull", "ordinary", frailty="gamma", resolution=0)
    found = fit.forecast(0.4, 0.9, prior={"frailty_variance": limits})["predictive"]
    assert found.tolist() == pytest.approx(exact, abs=1e-3)

import numpy as np
import pytest
from scipy import stats

import renewal as rn
from renewal.distributions.distribution import parts_of
from renewal.estimators.spell_likelihood import Clocked, in_event, with_event_inside, without_event
from renewal.numerics.logspace import log


@pytest.mark.parametrize("age", [None, np.array([0.0, 0.4, 7.0])])
def test_each_ending_against_scipy(age):
    law, twin = parts_of(rn.distribution("gamma", shape=2.5)).law, stats.gamma(2.5)
    length, rate = np.array([0.1, 2.0, 5.0]), np.array([3.0, 1.0, 0.2])
    spells = Clocked(log(length), log(rate), None if age is None else log(age))
    begin = 0 if age is None else age
    survival = twin.sf(begin + length) / twin.sf(begin)
    np.testing.assert_allclose(np.exp(without_event(law, spells)), survival)
    np.testing.assert_allclose(np.exp(with_event_inside(law, spells)), 1 - survival)
    np.testing.assert_allclose(np.exp(in_event(law, spells)), rate * twin.pdf(begin + length) / twin.sf(begin))

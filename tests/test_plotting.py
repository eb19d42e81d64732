import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import renewal as rn

LABELS = ["US$ 5_$ 10", "$x^2$", r"a\$b", "_hidden", "_$a$ and $"]


def drawn(figure):
    """Return the texts in a figure's SVG. Mathematics is written there a glyph at a time, and so is not found."""
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    return re.findall(r">([^<>]+)</text>", picture.getvalue())


def named(name):
    return rn.family(lambda t, _k=1.0: -(t**_k), name=name, given="logsf", register=False)


@pytest.mark.parametrize("parse_math", [True, False])
def test_units_are_plain_text(parse_math):
    with plt.rc_context({"text.parse_math": parse_math}):
        assert set(LABELS) <= set(drawn(rn.Histories([[1]] * len(LABELS), end=2, units=LABELS).plot()))


@pytest.mark.parametrize("name", ["_$a_$", "_child0"])
def test_a_familys_name_is_plain_text_in_a_legend(name):
    histories = rn.Process(rn.distribution("weibull", shape=2)).simulate(10, end=5, rng=0)
    assert name in drawn(rn.fit_windows(histories, named(name), first="ordinary").plot("cdf").figure)


def test_information_curves_keep_the_mathematics_of_their_log_axis():
    ax = rn.plot_information_curves(rn.distribution(named("$a_$"), _k=2), np.geomspace(0.1, 10, 4))
    assert {"$a_$(_k=2, scale=1)", "_k"} <= set(drawn(ax.figure))
    assert not any("mathdefault" in text for text in drawn(ax.figure))
    assert isinstance(ax, plt.Axes)


def test_the_users_own_texts_stay_mathematics():
    _, ax = plt.subplots()
    ax.plot([0, 1], label=r"$\alpha$")
    ax.plot([1, 0], label="_mine")
    ax.text(0.5, 0.5, r"$\beta$")
    fit = rn.fit_counts("y ~ 1", {"y": [0, 1, 2, 2]}, "exponential")
    assert fit.plot("rootogram", ax) is ax
    ax.set_title(r"$\gamma$")
    assert not any("\\" in text or "_" in text for text in drawn(ax.figure))
    assert ax.get_legend().get_texts()[0].get_text() == r"$\alpha$"
    assert not ax.use_sticky_edges

import numpy as np
import pytest

import renewal as rn

GOOD = """
import numpy as np, renewal as rn
@rn.family(register=False)
def {name}(t, shape=1.0):
    return np.exp(-t**shape)
@rn.hookimpl
def renewal_families():
    return [{name}]
"""
DECORATOR_ONLY = "import renewal as rn\n@rn.family\ndef bare(t):\n    return 1 / (1 + t)**3\n"
METHOD = """
import numpy as np, renewal as rn
from scipy import stats
def poisson(gap, first, counts, times, *, tail, rtol, error=0.0):
    rate = times / gap.mean()
    return stats.poisson.logsf(counts - 1, rate) if tail else stats.poisson.logpmf(counts, rate), error + 0 * rate
@rn.hookimpl
def renewal_count_methods():
    return [rn.CountMethod("poisson", poisson)]
"""
SCRIPT = """
import sys, warnings, renewal as rn
assert "good" not in sys.modules
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    print(rn.families())
print(*[w.message for w in caught if w.category is rn.PluginWarning], sep="\\n")
assert abs(rn.distribution("weibull", shape=2).sf(1) - rn.distribution("fine", shape=2).sf(1)) < 1e-12
fit = rn.fit_counts("k ~ 1", {"k": [1, 2, 6]}, "exponential", method="poisson", error=1e-12)
assert abs(fit.params.iloc[0] - 1.0986123) < 1e-6
"""


def test_plugins_load_through_entry_points_and_fail_alone(python, tmp_path):
    modules = {
        "broken": "raise RuntimeError('no licence')",
        "clash": GOOD.format(name="weibull"),
        "good": GOOD.format(name="fine"),
        "misspelt": GOOD.format(name="lost").replace("renewal_families", "renewal_familys"),
        "plain": DECORATOR_ONLY,
        "method": METHOD,
    }
    for name, code in modules.items():
        (tmp_path / f"{name}.py").write_text(code)
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[renewal]\n{name} = {name}\n")
    names, broken, clash, misspelt = python(SCRIPT).splitlines()
    assert "'fine'" in names
    assert "'bare'" in names
    assert "'broken'" in broken
    assert "no licence" in broken
    assert "'clash'" in clash
    assert "'weibull'" in clash
    assert "renewal_familys" in misspelt


def test_a_name_replaces_the_users_own_but_not_a_built_in():
    for rate in (1, 2):
        rn.family(lambda t, *, _rate=1.0, rate=rate: np.exp(-rate * t), name="mine")
        assert rn.distribution("mine").mean() == pytest.approx(1 / rate)
    with pytest.raises(rn.InputError, match="built-in"):
        rn.family(lambda t: np.exp(-t), name="weibull")
    with pytest.raises(rn.InputError, match=r"Did you mean 'weibull'.*gengamma.*mine"):
        rn.distribution("weibul")


def test_nothing_compiles_on_import_in_a_second_process_or_for_a_new_family(python):
    script = """
from numba.core import event
import numpy as np
with event.install_recorder("numba:compile") as compiled:
    import renewal as rn
    [getattr(rn, name) for name in rn.__all__]
    assert not compiled.buffer
    rn.fit_counts("k ~ 1", {"k": [0, 1, 2, 2, 3, 5]})
    before = len(compiled.buffer)
    rn.fit_counts("k ~ 1", {"k": [0, 1, 2, 2, 3, 5]}, rn.family(lambda t, a=1.0: np.exp(-t**a), name="new"))
print(before, len(compiled.buffer))
"""
    before, after = python(script).split()
    assert before == after
    assert python(script).split() == ["0", "0"]

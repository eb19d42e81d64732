"""Run a fit from the installed wheels, and find the plugins through their entry points."""

from importlib.resources import files

import renewal as rn

assert "site-packages" in rn.__file__, rn.__file__
assert files("renewal").joinpath("py.typed").is_file()
assert {"gompertz", "brownian_passage"} <= set(rn.families())
assert "rate_state" in rn.modulation_names()
assert {"paired_counts", "matches"} <= set(rn.estimator_names())
table = {"children": range(12), "women": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
fit = rn.fit_counts("children ~ 1", table, "weibull", weights="women")
assert abs(fit.loglik + 2180.35729) < 1e-5, fit.loglik
print("The installed wheels work.")

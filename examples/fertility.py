"""Fit and compare gap families on the numbers of children of 1,243 German women.

The frequencies are Table 1 of Baker and Kharrat, "Event count distributions from renewal processes".
"""

import pandas as pd

import renewal as rn

table = pd.DataFrame({"children": range(12), "women": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]})

print("The first fit ever compiles the kernels, which takes some seconds.\n")
fits = {
    family: rn.fit_counts("children ~ 1", table, family, weights="women")
    for family in ("exponential", "weibull", "gamma", "lognormal", "gengamma")
}
fits["weibull, delayed"] = rn.fit_counts("children ~ 1", table, "weibull", first="delayed", weights="women")

print(rn.compare(fits).round(2).to_string(), end="\n\n")
print(fits["gengamma"].summary(), end="\n\n")
print(fits["gengamma"].frequencies(top=7).round(1), end="\n\n")
print(fits["gengamma"].chi2_test(top=7))
print("Weibull against Poisson.", rn.lr_test(fits["exponential"], fits["weibull"]))

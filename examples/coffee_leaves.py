"""The time between leaves of coffee trees, from counts alone.

The counts are of new leaf pairs on 200 axes, recorded by Christian Cilas and analysed by Guédon and
Cocozza-Thivent. If the axes are alike, the first 40 days should predict the counts over all 80.
"""

import renewal as rn

early = rn.fit_counts_nonparametric([1, 2, 3], time=40, weights=[33, 149, 18])
whole = rn.fit_counts_nonparametric([1, 2, 3, 4, 5], time=80, weights=[5, 11, 41, 118, 24])
print(early, early.conf_int().round(2), sep="\n\n", end="\n\n")
for name, fit in (("predicted from days 1 to 40", early), ("fitted to days 1 to 80", whole)):
    print(f"Leaves in 80 days, {name}: mean {fit.counts(80).mean():.2f}, variance {fit.counts(80).var():.2f}")
early.plot().savefig("coffee_leaves.png")

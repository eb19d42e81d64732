"""Two renewal counts joined by Frank's copula, and the football model that is built on them."""

import renewal as rn

# Named, not imported: this module is loaded whenever any name is looked up, and should cost nothing.
paired_counts = rn.estimator("renewal_paired.pairs:fit_pairs", name="paired_counts", register=False)
matches = rn.estimator("renewal_paired.football:fit_matches", name="matches", register=False)


@rn.hookimpl
def renewal_estimators() -> list[rn.Estimator]:
    """Offer both models."""
    return [paired_counts, matches]

"""The plugin that registers the built-in families."""

from renewal.distributions import burr, exponential, gamma, gengamma, lognormal, weibull
from renewal.distributions.family import Family
from renewal.hookspecs import hookimpl


@hookimpl
def renewal_families() -> list[Family]:
    """Return the built-in families."""
    return [module.FAMILY for module in (exponential, weibull, gamma, lognormal, gengamma, burr)]

"""The built-in families, one module each, and the plugin that registers them."""

from renewal.distributions.builtin import burr, exponential, gamma, gengamma, lognormal, weibull
from renewal.distributions.family import Family
from renewal.hookspecs import hookimpl


@hookimpl
def renewal_families() -> list[Family]:
    """Return the built-in families."""
    return [module.FAMILY for module in (exponential, weibull, gamma, lognormal, gengamma, burr)]

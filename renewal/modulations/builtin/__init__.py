"""The built-in modulations, one module each, and the plugin that registers them."""

from renewal.hookspecs import hookimpl
from renewal.modulations.builtin import constant, omori, periodic, trend
from renewal.modulations.modulation import Modulation


@hookimpl
def renewal_modulations() -> list[Modulation]:
    """Return the built-in modulations."""
    return [omori.omori, periodic.periodic, trend.trend, constant.constant]

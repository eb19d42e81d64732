"""The plugin that registers the built-in modulations."""

from renewal.hookspecs import hookimpl
from renewal.modulations.log_linear import constant, trend
from renewal.modulations.modulation import Modulation
from renewal.modulations.omori import omori
from renewal.modulations.periodic import periodic


@hookimpl
def renewal_modulations() -> list[Modulation]:
    """Return the built-in modulations."""
    return [omori, periodic, trend, constant]

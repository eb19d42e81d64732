"""The hooks that a plugin may implement. Built-ins use the same ones."""

from collections.abc import Iterable
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("renewal")
hookimpl = pluggy.HookimplMarker("renewal")


@hookspec
def renewal_families() -> Iterable[Any]:
    """Return gap families, as made by `renewal.family`."""
    return ()


@hookspec
def renewal_modulations() -> Iterable[Any]:
    """Return modulations, as made by `renewal.modulation`."""
    return ()


@hookspec
def renewal_count_methods() -> Iterable[Any]:
    """Return ways to compute count probabilities, each a `renewal.CountMethod`."""
    return ()

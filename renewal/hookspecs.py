"""The hooks that a plugin may implement. Built-ins use the same ones."""

from collections.abc import Iterable
from typing import Protocol

import pluggy

hookspec = pluggy.HookspecMarker("renewal")
hookimpl = pluggy.HookimplMarker("renewal")


class Named(Protocol):
    """What a plugin can offer."""

    @property
    def kind(self) -> str:
        """Such as "family"."""

    @property
    def name(self) -> str:
        """What users call it by."""


@hookspec
def renewal_families() -> Iterable[Named]:
    """Return gap families, as made by `renewal.family`."""
    return ()


@hookspec
def renewal_modulations() -> Iterable[Named]:
    """Return modulations, as made by `renewal.modulation`."""
    return ()


@hookspec
def renewal_repairs() -> Iterable[Named]:
    """Return repair rules, as made by `renewal.repair`."""
    return ()


@hookspec
def renewal_count_methods() -> Iterable[Named]:
    """Return ways to compute count probabilities, each a `renewal.CountMethod`."""
    return ()


@hookspec
def renewal_estimators() -> Iterable[Named]:
    """Return estimators, as made by `renewal.estimator`."""
    return ()

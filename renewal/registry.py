"""Families, estimators and every other kind of plugin by name: built in, from plugins, or the user's own."""

import importlib
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from renewal import hookspecs
from renewal.errors import InputError, PluginWarning, warn
from renewal.hookspecs import Named
from renewal.validation import unknown

BUILT_IN = "renewal"
USER = "user"

_HOOKS = {
    "family": "renewal_families",
    "modulation": "renewal_modulations",
    "repair": "renewal_repairs",
    "count method": "renewal_count_methods",
    "estimator": "renewal_estimators",
}
# Named, not imported: these lie above the registry and are loaded like any other plugin.
_BUILT_IN_PLUGINS = (
    "renewal.distributions.builtin",
    "renewal.modulations.builtin",
    "renewal.repairs.builtin",
    "renewal.process.counts.builtin",
    "renewal.estimators.named",
)


@dataclass(frozen=True)
class Entry:
    """A registered object and the package that it came from."""

    item: Named
    source: str


def _collect(plugin: object) -> list[Named]:
    """Call one plugin's hooks, through a manager of its own so that its faults stay its own."""
    manager = pluggy.PluginManager("renewal")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    items = []
    for kind, hook in _HOOKS.items():
        for result in getattr(manager.hook, hook)():
            for item in result:
                if getattr(item, "kind", None) != kind:
                    raise TypeError(f"{hook} returned {item!r}, which is not a{'n' * (kind[0] in 'aeiou')} {kind}")
                items.append(item)
    return items


class Registry:
    """The names in use. Each object has a `name`, and a `kind` that is a key of `_HOOKS`."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], Entry] = {}
        self._failures: dict[str, str] = {}
        self._lock = threading.RLock()
        self._has_built_ins = self._has_plugins = False
        self._loading: str | None = None

    def lookup(self, kind: str, name: object) -> Any:
        """Return the object of that name."""
        entries = self.entries(kind)
        if not isinstance(name, str) or name not in entries:
            raise unknown(kind, name, entries)
        return entries[name].item

    def entries(self, kind: str) -> dict[str, Entry]:
        """Return all entries of one kind, by name."""
        with self._lock:
            self._load_built_ins()
            if not self._has_plugins:
                self._has_plugins = True
                for point in sorted(entry_points(group="renewal"), key=lambda point: point.name):
                    self._load_plugin(point)
            return {name: entry for (its_kind, name), entry in self._entries.items() if its_kind == kind}

    def failures(self) -> dict[str, str]:
        """Return what went wrong with each plugin that did not load whole."""
        self.entries("family")
        return dict(self._failures)

    def define(self, item: Named) -> None:
        """Register a user's object, in place of their earlier one of that name."""
        with self._lock:
            # Plugins stay unloaded: this may be running inside the import of one.
            self._load_built_ins()
            if self._loading is not None:
                self._offer(item, self._loading)
                return
            taken = self._entries.get((item.kind, item.name))
            if taken is not None and taken.source == BUILT_IN:
                raise InputError(f"{item.name!r} is a built-in {item.kind}; give yours another name.")
            self._entries[item.kind, item.name] = Entry(item, USER)
            if taken is not None and taken.source != USER:
                warn(f"Your {item.kind} {item.name!r} hides that of plugin {taken.source}.", PluginWarning)

    def users_own(self) -> list[Named]:
        """Return what the user defined, which a worker process cannot find for itself."""
        with self._lock:
            return [entry.item for entry in self._entries.values() if entry.source == USER]

    def adopt(self, items: Iterable[Named]) -> None:
        """Take over, in a worker, what `users_own` returned in the parent."""
        with self._lock:
            self.entries("family")
            self._entries.update({(item.kind, item.name): Entry(item, USER) for item in items})

    def _load_built_ins(self) -> None:
        if not self._has_built_ins:
            modules = [importlib.import_module(name) for name in _BUILT_IN_PLUGINS]
            self._has_built_ins = True
            for module in modules:
                for item in _collect(module):
                    self._offer(item, BUILT_IN)

    def _load_plugin(self, point: EntryPoint) -> None:
        package = point.dist.name if point.dist else point.module
        source = f"{point.name!r} ({package})"
        reported = set(self._failures)
        self._loading = source
        try:
            for item in _collect(point.load()):
                self._offer(item, source)
        except (Exception, SystemExit) as error:
            self._failures[source] = f"failed to load: {type(error).__name__}: {error}"
        finally:
            self._loading = None
        if source in self._failures.keys() - reported:
            self._report(source)

    def _report(self, source: str) -> None:
        try:
            warn(f"Plugin {source} {self._failures[source]}.", PluginWarning)
        except PluginWarning:
            # Warnings are errors here; the next look-up goes on with the remaining plugins.
            self._has_plugins = False
            raise

    def _offer(self, item: Named, source: str) -> None:
        taken = self._entries.get((item.kind, item.name))
        if taken is None or (taken.item is item and taken.source == USER):
            self._entries[item.kind, item.name] = Entry(item, source)
        elif taken.item is not item:
            clash = f"offers the {item.kind} {item.name!r}, a name in use by {taken.source}; it is skipped"
            earlier = self._failures.get(source, clash)
            self._failures[source] = earlier if clash in earlier else f"{earlier}; it {clash}"


registry = Registry()

"""The command that lists what is registered."""

import json
import warnings

import typer

import renewal as rn
from renewal.cli.options import Json, Load, load_scripts


def plugins(as_json: Json = False, load: Load = None) -> None:
    """What is registered, by which package, and what failed to load."""
    from renewal.registry import registry

    load_scripts(load)
    with warnings.catch_warnings(action="ignore", category=rn.PluginWarning):
        kinds = {
            "families": "family",
            "modulations": "modulation",
            "repairs": "repair",
            "count_methods": "count method",
            "estimators": "estimator",
        }
        found = {
            title: {name: entry.source for name, entry in registry.entries(kind).items()}
            for title, kind in kinds.items()
        }
    found["failures"] = registry.failures()
    sections = (
        title.replace("_", " ").capitalize()
        + "".join(f"\n  {name:<23} {source}" for name, source in (entries or {"none": ""}).items()).rstrip()
        for title, entries in found.items()
    )
    typer.echo(json.dumps(found, indent=2) if as_json else "\n\n".join(sections))

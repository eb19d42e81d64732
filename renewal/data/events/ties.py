"""What to do with events of one unit at the same time."""

from dataclasses import dataclass

import numpy as np

from renewal import validation
from renewal.data.events.records import Records


@dataclass(frozen=True)
class Ties:
    """The number of gaps of zero length, the resolution that they are taken to be below, and a note on it."""

    count: int = 0
    resolution: float | None = None
    note: str = ""

    @property
    def facts(self) -> dict[str, str]:
        """The line for a summary, if there are ties."""
        return {"Ties": self.note} if self.note else {}


def resolve(records: Records, ties: str, resolution: float | None, from_event: bool) -> tuple[Records, Ties]:
    """Check the histories and apply the user's choice. If they start `from_event`, an event then is a tie."""
    validation.choice(ties, "treatment of ties", ("resolution", "merge"))
    given = None if resolution is None else validation.scalar(resolution, "resolution", 0)
    records.require_events()
    spells = records.spells
    zero = (spells.finish == spells.begin) & (from_event | ~spells.first)
    count = int(np.sum(zero & spells.complete))
    if not count:
        return records, Ties(0, given)
    if ties == "merge":
        merged = records.keep(~zero[spells.complete])
        merged.require_events()
        return merged, Ties(0, given, f"{count:,} merged with the event before")
    step = given or records.resolution
    source = "as given" if given else "inferred from the times"
    return records, Ties(
        count,
        step,
        f"{count:,} gap{'s' * (count > 1)} of zero, taken as shorter than {step:g} (the resolution, {source})",
    )

"""What to do with events of one unit at the same time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renewal import validation
from renewal.process.histories import Histories, as_histories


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


def resolve(histories: Any, ties: str, resolution: float | None, from_event: bool) -> tuple[Histories, Ties]:
    """Check the histories and apply the user's choice. If they start `from_event`, an event then is a tie."""
    validation.choice(ties, "treatment of ties", ("resolution", "merge"))
    given = None if resolution is None else validation.scalar(resolution, "resolution", 0)
    checked = as_histories(histories)
    spells = checked._spells()
    zero = (spells.finish == spells.begin) & (from_event | ~spells.first)
    count = int(np.sum(zero & spells.complete))
    if not count:
        return checked, Ties(0, given)
    if ties == "merge":
        merged = checked._keep(~zero[spells.complete], checked.start, checked.end)
        return as_histories(merged), Ties(0, given, f"{count:,} merged with the event before")
    step = given or checked.resolution
    source = "as given" if given else "inferred from the times"
    return checked, Ties(
        count,
        step,
        f"{count:,} gap{'s' * (count > 1)} of zero, taken as shorter than {step:g} (the resolution, {source})",
    )

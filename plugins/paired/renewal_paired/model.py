"""The joint law of two counts, as a likelihood, a simulator and a grid of probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import renewal as rn
from renewal_paired import frank
from renewal_paired.frank import Floats, Step, Values

#: Enough for the differences around one point in three shapes.
_KEPT = 64
#: A grid leaves out no more than this of each count's law, unless it is told where to end.
_LEFT_OUT = 1e-10
_LARGEST_GRID = 3000


class Side(NamedTuple):
    """The column of one count, the parameter that is its rate, and for each shape of the family its parameter."""

    column: str
    rate: str
    shapes: Mapping[str, str]


def shape_names(family: Any, side: str, same_shapes: bool) -> dict[str, str]:
    """Name one side's parameter for each shape of the family."""
    return {shape: shape if same_shapes else f"{side}_{shape}" for shape in family.shapes}


@dataclass(frozen=True)
class Pair:
    """A family, a kind of first gap and two sides. Calling it gives each row's log-likelihood."""

    family: Any
    first: str
    sides: tuple[Side, Side]
    #: A difference in one side's rate, or in θ, leaves the other side as it was.
    _known: dict[tuple[bytes, ...], Step] = field(default_factory=dict, repr=False, compare=False)

    def __reduce__(self) -> tuple[object, ...]:
        return Pair, (self.family, self.first, self.sides)

    @property
    def shapes(self) -> dict[str, str]:
        """Which of the family's shapes each parameter is, for those that are one."""
        return {name: shape for side in self.sides for shape, name in side.shapes.items()}

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's range, as `renewal.fit_likelihood` takes them."""
        rates = {side.rate: "positive" for side in self.sides}
        shapes = {name: self.family.bounds[shape] for name, shape in self.shapes.items()}
        return {**rates, **shapes, "theta": "real"}

    def start(self, gap: rn.Distribution, table: pd.DataFrame) -> dict[str, float]:
        """Return the shapes of a law, and for each side a rate at which such gaps give about the mean count."""
        typical = min(gap.mean(), 3 * gap.ppf(0.5))
        shapes = {name: gap.params[shape] for name, shape in self.shapes.items()}
        return shapes | {side.rate: float(table[side.column].mean() * typical) for side in self.sides}

    def _law(self, side: Side, values: Mapping[str, Values]) -> rn.RowCounts:
        shapes = {shape: values[name] for shape, name in side.shapes.items()}
        return rn.RowCounts(self.family, values[side.rate], self.first, **shapes)

    def _step(self, side: Side, counts: Floats, values: Mapping[str, Values]) -> Step:
        key = (counts.tobytes(), *(np.asarray(values[name]).tobytes() for name in (side.rate, *side.shapes.values())))
        if (step := self._known.get(key)) is None:
            law = self._law(side, values)
            step = Step(-np.expm1(law.logsf(counts - 1)), law.logpmf(counts))
            if len(self._known) >= _KEPT:
                self._known.clear()
            self._known[key] = step
        return step

    def __call__(self, data: pd.DataFrame, /, **values: Values) -> Floats:
        """Return the log probability of each row's pair."""
        first, second = (self._step(side, data[side.column].to_numpy(float), values) for side in self.sides)
        return frank.log_mass(first, second, values["theta"])

    def simulate(self, data: pd.DataFrame, rng: np.random.Generator, /, **values: Values) -> dict[str, Floats]:
        """Draw both counts of each row."""
        levels = zip(self.sides, frank.draw(values["theta"], len(data), rng), strict=True)
        return {side.column: np.maximum(self._law(side, values).ppf(level), 0).astype(int) for side, level in levels}

    def grid(self, values: Mapping[str, float], most: int | None) -> pd.DataFrame:
        """Return the probability of each pair of counts, for one row."""
        if not (most is None or (isinstance(most, int | np.integer) and most >= 0)):
            raise rn.InputError(f"most must be a whole number that is not negative, not {most!r}.")
        tops = [int(self._law(side, values).ppf(1 - _LEFT_OUT)) if most is None else most for side in self.sides]
        if max(tops) > _LARGEST_GRID:
            raise rn.InputError(f"A grid up to {max(tops):,} is too large; pass a smaller `most`.")
        first, second = (
            self._step(side, np.arange(top + 1.0), values) for side, top in zip(self.sides, tops, strict=True)
        )
        masses = np.exp(frank.log_mass(Step(first.below[:, None], first.log_mass[:, None]), second, values["theta"]))
        index, columns = (pd.RangeIndex(top + 1, name=side.column) for side, top in zip(self.sides, tops, strict=True))
        return pd.DataFrame(masses, index, columns)


def shares_shapes(given: object) -> bool:
    """Check the argument `same_shapes`, for which any text would count as true."""
    if isinstance(given, str):
        raise rn.InputError(f"same_shapes must be True or False, not {given!r}.")
    return bool(given)


def read_counts(frame: Any, columns: tuple[str, str]) -> pd.DataFrame:
    """Return a copy of the table, with its counts checked. They may be missing."""
    table = rn.as_frame(frame).copy()
    if columns[0] == columns[1]:
        raise rn.InputError(f"The two counts must be different columns, but both are {columns[0]!r}.")
    for name in columns:
        if list(table.columns).count(name) != 1:
            raise rn.InputError(f"The counts must be one column, {name!r}; there are {', '.join(map(str, table))}.")
        values = pd.to_numeric(table[name], errors="coerce").astype(float)
        is_bad = table[name].notna() & ~((values >= 0) & (values % 1 == 0))
        for label, value in table.loc[is_bad, name].head(1).items():
            raise rn.InputError(
                f"Column {name!r} must hold counts, but row {label} has {value!r}. Correct or remove it."
            )
        if not values.sum():
            raise rn.InputError(f"Column {name!r} has no events at all, so there is no rate to estimate.")
        table[name] = values
    return table

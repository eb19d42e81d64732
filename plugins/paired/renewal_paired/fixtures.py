"""A table of matches: its columns, its weights, and what it can tell of each team."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

import renewal as rn
from renewal_paired.frank import Floats

#: A team with less than this share of the heaviest team's weight has faded from the record.
_FADED = 0.1
#: After so many half-lives a match counts for nothing.
_FORGOTTEN = 10
#: A team with less than this share of the heaviest team's weight moves the likelihood by little more than rounding.
_VANISHED = 1e-8
#: A strength that rests on fewer goals than the first may have none in a bootstrap sample. It stands out if that is
#: also less than the second, as a share of the median team's.
_FEW_GOALS, _FEW_BESIDE_OTHERS = 10, 0.25


def two_columns(given: Sequence[str], name: str, table: pd.DataFrame) -> tuple[str, str]:
    """Check an argument that names a column for each side."""
    if isinstance(given, str) or len(given) != 2 or given[0] == given[1] or any(each not in table for each in given):
        raise rn.InputError(
            f"{name} must name the hosts' column and the visitors', not {given!r}. The table has "
            f"{', '.join(map(str, table))}."
        )
    return given[0], given[1]


def with_teams_read(table: pd.DataFrame, teams: tuple[str, str]) -> pd.DataFrame:
    """Give each team one label in both columns. One blank turns a column's 3 into 3.0, and one word into "3"."""
    seen = [team for name in teams for team in table[name].dropna().unique().tolist()]
    if all(isinstance(team, str) for team in seen):
        return table
    labels = {team: int(team) if isinstance(team, float | np.floating) and team.is_integer() else team for team in seen}
    labels |= {str(label): label for label in labels.values() if not isinstance(label, str)}
    table = table.copy()
    for name in teams:
        table[name] = np.array([labels.get(team) for team in table[name]], object)
    return table


def decay(table: pd.DataFrame, played: pd.Series, date: str | None, half_life: float | timedelta | None) -> pd.Series:
    """Return weights that halve with each half-life before the last match that was played."""
    if date is None or half_life is None or date not in table:
        raise rn.InputError("Weights that decay need both `half_life` and `date`, the name of a column of the table.")
    half_life = pd.Timedelta(half_life) if isinstance(half_life, np.timedelta64) else half_life
    times, days = table[date], half_life / timedelta(days=1) if isinstance(half_life, timedelta) else half_life
    if not (isinstance(days, int | float | np.number) and days > 0):
        raise rn.InputError(f"half_life must be a positive number of days, or a duration, not {half_life!r}.")
    if pd.api.types.is_numeric_dtype(times) and times.dropna().between(18000101, 22001231).all():
        written = pd.to_datetime(times.astype(float).map("{:.0f}".format), format="%Y%m%d", errors="coerce")
        times = written if written.count() == times.count() else times  # Such as 20150808.
    if pd.api.types.is_numeric_dtype(times):
        if isinstance(half_life, timedelta):
            raise rn.InputError(f"Column {date!r} holds numbers, so half_life must be a number in the same unit.")
    else:
        try:
            dates = pd.to_datetime(times, format="ISO8601", utc=True)
        except (ValueError, TypeError):
            raise rn.InputError(
                f"Column {date!r} must hold dates, or text such as 2015-08-08; convert it first."
            ) from None
        times = (dates - dates.min()) / timedelta(days=1)
    ages = (times[played].max() - times).clip(lower=0) / days
    if ages[played & (ages > 0)].min() > _FORGOTTEN:
        raise rn.InputError(
            f"With a half_life of {days:g}, only the last matches have any weight. Is it in the unit of {date!r}?"
        )
    return 0.5**ages


def as_numbers(table: pd.DataFrame, weights: Any) -> Floats:
    """Return each match's weight."""
    weight = table.get(weights, 1) if isinstance(weights, str) else weights
    # Weights that are unsound are left for the fit to refuse.
    if not isinstance(weight, pd.Series):
        weight = pd.Series(list(weight) if np.shape(weight) == (len(table),) else 1, table.index)
    weight = weight if weight.index.equals(table.index) else weight.groupby(level=0).first().reindex(table.index)
    return pd.to_numeric(weight, errors="coerce").astype(float).to_numpy()


def sides_of(table: pd.DataFrame, teams: tuple[str, str], goals: tuple[str, str], weight: Floats) -> pd.DataFrame:
    """Return two rows for each match that counts, one for each side."""
    counts = table[[*teams, *goals]].notna().all(axis=1).to_numpy() & (weight > 0)
    names, scores = table.loc[counts, list(teams)].map(str).to_numpy(), table.loc[counts, list(goals)].to_numpy()
    columns = {"team": names, "other": names[:, ::-1], "attack": scores, "defence": scores[:, ::-1]}
    sides = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return sides.assign(weight=weight[counts].repeat(2), is_home=np.arange(len(sides)) % 2 == 0)


def vanished(sides: pd.DataFrame) -> list[str]:
    """Name the teams whose weight is too small for any strength to be found."""
    totals = sides.groupby("team")["weight"].sum()
    return totals.index[totals < _VANISHED * totals.max()].tolist() if np.isfinite(totals).all() else []


def require_enough(sides: pd.DataFrame, fixed: Mapping[str, float] | None) -> None:
    """Refuse matches from which the strengths cannot be told apart, unless the user has fixed some."""
    if sides.empty or any(str(name).startswith(("attack", "defence", "home")) for name in fixed or ()):
        return
    own, other = (pd.factorize(sides[name], sort=True)[0] for name in ("team", "other"))
    teams = np.eye(own.max() + 1)
    design = np.column_stack([teams[own], teams[other], sides["is_home"]])
    if np.linalg.matrix_rank(design.T @ design, hermitian=True) < 2 * len(teams):
        raise rn.InputError(
            f"These {len(sides) // 2:,} matches cannot tell the strengths of {len(teams)} teams apart: they are too "
            "few, or some groups of teams never meet. Add matches, or fit each league alone."
        )


def centres(sides: pd.DataFrame, is_weighted: bool) -> tuple[list[list[str] | str], list[str]]:
    """Return the attacks and the defences that sum to zero, and those that are left aside.

    The doubt about a team that has faded, or has hardly scored, would otherwise spread through the sum to all the rest.
    """
    totals = sides.groupby("team")[["weight", "attack", "defence"]].sum()
    is_current = totals["weight"] >= _FADED * totals["weight"].max() * is_weighted
    centred, aside = [], []
    for kind in ("attack", "defence"):
        names, goals = np.array([f"{kind}[{team}]" for team in totals.index]), totals[kind]
        is_known = is_current & (goals > 0) & (goals >= min(_FEW_GOALS, _FEW_BESIDE_OTHERS * goals.median()))
        centred.append(names[is_known].tolist())
        aside += names[~is_known].tolist()
    return [names or kind for names, kind in zip(centred, ("attack", "defence"), strict=True)], aside


def without_goals(sides: pd.DataFrame) -> list[str]:
    """Name the strengths that rest on no goals at all, and whose estimates are therefore minus infinity."""
    totals = sides.groupby("team")[["attack", "defence"]].sum()
    return [f"{kind}[{team}]" for kind in totals for team in totals.index[totals[kind] == 0]]

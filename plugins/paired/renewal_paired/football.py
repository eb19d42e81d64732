"""Boshnakov, Kharrat and McHale, "A bivariate Weibull count model for forecasting association football scores"."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

import renewal as rn
from renewal_paired.model import Pair, Side, read_counts, start_rate
from renewal_paired.pairs import PairedFit


class MatchFit(PairedFit):
    """A fit of matches. Its kinds of plot are "strengths" and "rows"."""

    #: The columns of the hosts and of the visitors.
    team_columns: tuple[str, str]

    @property
    def teams(self) -> list[Hashable]:
        """The teams that were seen, in the order of their coefficients."""
        seen = {str(team): team for name in self.team_columns for team in self.data[name].unique()}
        return [seen[name.removeprefix("attack[")[:-1]] for name in self.params.index if name.startswith("attack[")]

    def strengths(self) -> pd.DataFrame:
        """Return each team's ``attack`` and ``defence``, with their errors, best first. A low defence is a good one."""
        teams, columns = self.teams, dict[str, Any]()
        for kind in ("attack", "defence"):
            names = [f"{kind}[{team}]" for team in teams]
            columns |= {kind: self.params[names].to_numpy(), f"{kind}_se": self.se[names].to_numpy()}
        table = pd.DataFrame(columns, pd.Index(teams, name="team"))
        return table.iloc[np.argsort((table["defence"] - table["attack"]).to_numpy(), kind="stable")]

    def scores(self, home: Hashable, away: Hashable, most: int | None = None, *, neutral: bool = False) -> pd.DataFrame:
        """Return the probability of each score of a coming match, with a row for each number of the hosts' goals.

        The grid goes up to `most`, or by default until less than 1e-10 is left out. On `neutral` ground there is no
        home advantage.
        """
        teams = self.teams
        for team in (team for team in (home, away) if team not in teams):
            raise rn.InputError(f"The team {team!r} was never seen. Those that were: {', '.join(map(str, teams))}.")
        if home == away:
            raise rn.InputError(f"{home!r} cannot play itself.")
        values = self.predict(dict(zip(self.team_columns, (home, away), strict=True))).iloc[0].to_dict()
        values["home_rate"] /= np.exp(self.params["home"] * neutral)
        return self.pair.grid(values, most)

    def outcome(self, home: Hashable, away: Hashable, *, neutral: bool = False) -> pd.Series:
        """Return the chances of the hosts' ``win``, a ``draw`` and their ``loss``."""
        grid = self.scores(home, away, neutral=neutral).to_numpy()
        return pd.Series({"win": np.tril(grid, -1).sum(), "draw": np.trace(grid), "loss": np.triu(grid, 1).sum()})

    def extra_facts(self) -> Mapping[str, str]:
        """Count the teams."""
        return {"Teams": str(len(self.teams))}

    def extra_notes(self) -> Sequence[str]:
        """Say how the coefficients add up."""
        rates = "A side's log rate is base, its attack and the other side's defence; the hosts add home."
        return [f"{rates} Attacks sum to zero, and so do defences.", *super().extra_notes()]

    def extra_plots(self) -> Mapping[str, Callable[[Any], object]]:
        """Add the map of the teams."""

        def strengths(ax: Any) -> None:
            table = self.strengths()
            ax.plot(table["attack"], table["defence"], "o", markersize=4)
            for team, row in table.iterrows():
                ax.annotate(
                    str(team), (row["attack"], row["defence"]), xytext=(3, 3), textcoords="offset points", size=7
                )
            ax.margins(0.12)
            ax.invert_yaxis()
            ax.set(xlabel="attack", ylabel="defence (better upwards)", title="Strengths")

        return {"strengths": strengths}


def _two_columns(given: Sequence[str], name: str, table: pd.DataFrame) -> tuple[str, str]:
    if isinstance(given, str) or len(given) != 2 or given[0] == given[1] or any(each not in table for each in given):
        raise rn.InputError(
            f"{name} must name the hosts' column and the visitors', not {given!r}. The table has "
            f"{', '.join(map(str, table))}."
        )
    return given[0], given[1]


def _decay(table: pd.DataFrame, played: pd.Series, date: str | None, half_life: float | timedelta | None) -> pd.Series:
    """Return weights that halve with each half-life before the last match that was played."""
    if date is None or half_life is None or date not in table:
        raise rn.InputError("Weights that decay need both `half_life` and `date`, the name of a column of the table.")
    times, days = table[date], half_life / timedelta(days=1) if isinstance(half_life, timedelta) else half_life
    if not (isinstance(days, int | float | np.number) and days > 0):
        raise rn.InputError(f"half_life must be a positive number of days, or a duration, not {half_life!r}.")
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
    return 0.5 ** ((times[played].max() - times).clip(lower=0) / days)


def fit_matches(
    frame: Any,
    teams: Sequence[str] = ("home", "away"),
    goals: Sequence[str] = ("home_goals", "away_goals"),
    family: Any = "weibull",
    weights: Any = None,
    *,
    date: str | None = None,
    half_life: float | timedelta | None = None,
    same_shapes: bool = True,
    fixed: Mapping[str, float] | None = None,
) -> MatchFit:
    """Fit attack and defence strengths to the scores of some matches.

    Parameters
    ----------
    frame : DataFrame
        A row for each match. Those with no score yet are dropped.
    teams, goals : pair of str
        The hosts' column, and the visitors'.
    family : str or Family
        That of the times between a side's goals. ``"exponential"`` with ``fixed={"theta": 0}`` is Maher's model.
    weights : array or column name, optional
    date, half_life : optional
        In place of `weights`: a column, and the days over which a match's weight halves.
    same_shapes : bool
        Whether hosts and visitors share them. If not, they are named as in ``"home_shape"``.
    fixed : dict, optional
        As in `renewal.fit_likelihood`.
    """
    whole, gap = rn.as_frame(frame), rn.distribution(family)
    (hosts, visitors), scores = _two_columns(teams, "teams", whole), _two_columns(goals, "goals", whole)
    table = read_counts(whole, scores)
    is_itself = (table[hosts].astype(object) == table[visitors].astype(object)) & table[hosts].notna()
    for label, team in table.loc[is_itself, hosts].head(1).items():
        raise rn.InputError(f"In row {label}, {team!r} plays itself. Correct or remove it.")
    if date is not None or half_life is not None:
        if weights is not None:
            raise rn.InputError("Give `weights`, or `date` and `half_life`, but not both.")
        weights = _decay(table, table[list(scores)].notna().all(axis=1), date, half_life).to_numpy(float)
    home, away = (
        Side(column, f"{side}_rate", {s: s if same_shapes else f"{side}_{s}" for s in gap.family.shapes})
        for side, column in zip(("home", "away"), scores, strict=True)
    )
    pair, own = (
        Pair(gap.family, "ordinary", (home, away)),
        {n: s for side in (home, away) for s, n in side.shapes.items()},
    )
    fit = rn.fit_likelihood(
        pair,
        table,
        {
            home.rate: "positive",
            away.rate: "positive",
            **{n: gap.family.bounds[s] for n, s in own.items()},
            "theta": "real",
        },
        shared={
            "base": {home.rate: 1, away.rate: 1},
            "home": {home.rate: 1},
            "attack": {home.rate: f"C({hosts})", away.rate: f"C({visitors})"},
            "defence": {home.rate: f"C({visitors})", away.rate: f"C({hosts})"},
        },
        constraints=["attack", "defence"],
        start={n: gap.params[s] for n, s in own.items()}
        | {s.rate: start_rate(gap, table[s.column]) for s in (home, away)},
        weights=weights,
        fixed=fixed,
        columns=scores,
        simulate=pair.simulate,
        name=f"matches, {gap.family.name} gaps",
        result=MatchFit,
    )
    fit.pair, fit.team_columns = pair, (hosts, visitors)
    return fit

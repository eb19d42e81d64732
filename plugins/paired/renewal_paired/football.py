"""Boshnakov, Kharrat and McHale, "A bivariate Weibull count model for forecasting association football scores"."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

import renewal as rn
from renewal_paired.fixtures import (
    as_numbers,
    centres,
    decay,
    require_enough,
    sides_of,
    two_columns,
    vanished,
    with_teams_read,
    without_goals,
)
from renewal_paired.labels import write_names
from renewal_paired.model import Pair, Side, read_counts, shape_names, shares_shapes
from renewal_paired.pairs import PairedFit


def _warn_of_goalless(names: Sequence[str], outcome: str) -> None:
    if names:
        message = (
            f"There are no goals behind {', '.join(names)}, so {outcome}. Add matches, or hold those with `fixed`."
        )
        warnings.warn(message, rn.ConvergenceWarning, stacklevel=3)


class MatchFit(PairedFit):
    """A fit of matches. Its kinds of plot are "strengths" and "rows"."""

    #: The columns of the hosts and of the visitors.
    team_columns: tuple[str, str]
    #: The strengths that are left out of the sums to zero, since the matches say little of them.
    aside: list[str]
    #: The names of the teams that have no strengths, since their matches have next to no weight.
    dropped: list[str]
    #: The free strengths that rest on no goals.
    goalless: list[str]

    @property
    def teams(self) -> list[Hashable]:
        """The teams that were seen, in the order of their coefficients."""
        seen = {str(team): team for name in self.team_columns for team in self.data[name].unique()}
        return [seen[name.removeprefix("attack[")[:-1]] for name in self.params.index if name.startswith("attack[")]

    def strengths(self) -> pd.DataFrame:
        """Return each team's ``attack`` and ``defence``, with their errors, best first. A low defence is a good one.

        A strength that rests on no goals has no estimate, and its team comes last.
        """
        teams, columns = self.teams, dict[str, Any]()
        for kind in ("attack", "defence"):
            names = [f"{kind}[{team}]" for team in teams]
            known = np.where(np.isin(names, self.goalless), np.nan, 1)
            columns |= {kind: known * self.params[names].to_numpy(), f"{kind}_se": known * self.se[names].to_numpy()}
        table = pd.DataFrame(columns, pd.Index(teams, name="team"))
        return table.iloc[np.argsort((table["defence"] - table["attack"]).to_numpy(), kind="stable")]

    def scores(self, home: Hashable, away: Hashable, most: int | None = None, *, neutral: bool = False) -> pd.DataFrame:
        """Return the probability of each score of a coming match, with a row for each number of the hosts' goals.

        The grid goes up to `most`, or by default until less than 1e-10 is left out. On `neutral` ground there is no
        home advantage.
        """
        teams = self.teams
        by_name = {str(team): team for team in teams}
        home, away = (by_name.get(str(team), team) for team in (home, away))
        for team in (team for team in (home, away) if team not in teams):
            if str(team) in self.dropped:
                raise rn.InputError(f"The team {team!r} has no strengths, since its matches have next to no weight.")
            raise rn.InputError(f"The team {team!r} was never seen. Those that were: {', '.join(map(str, teams))}.")
        if home == away:
            raise rn.InputError(f"{home!r} cannot play itself.")
        sides = teams[teams.index(home)], teams[teams.index(away)]
        playing = [f"{kind}[{team}]" for team in sides for kind in ("attack", "defence")]
        goalless = [name for name in playing if name in self.goalless]
        _warn_of_goalless(goalless, "this forecast takes none to be possible")
        values = self.predict(dict(zip(self.team_columns, (home, away), strict=True))).iloc[0].to_dict()
        if neutral and self.pair.sides[0].shapes != self.pair.sides[1].shapes:
            raise rn.InputError("Neutral ground needs same_shapes=True, or the hosts keep shapes of their own.")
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
        aside = f", leaving aside {', '.join(self.aside)}" * bool(self.aside)
        dropped = f" The matches of {', '.join(self.dropped)} have next to no weight, and are left out."
        sums = f"Attacks sum to zero, and so do defences{aside}."
        return [f"{rates} {sums}{dropped * bool(self.dropped)}", *super().extra_notes()]

    def extra_plots(self) -> Mapping[str, Callable[[Any], object]]:
        """Add the map of the teams."""

        def strengths(ax: Any) -> None:
            table = self.strengths()
            is_aside = [f"attack[{team}]" in self.aside or f"defence[{team}]" in self.aside for team in table.index]
            shown = table if all(is_aside) else table[~np.array(is_aside)]
            hidden = len(table) - len(shown) + len(self.dropped)
            remark = f" ({hidden} team{'s' * (hidden > 1)} left aside)" * bool(hidden)
            ax.plot(shown["attack"], shown["defence"], "o", markersize=4)
            ax.margins(0.22, 0.1)
            ax.invert_yaxis()
            ax.set(xlabel="attack", ylabel="defence (better upwards)", title=f"Strengths{remark}")
            write_names(ax, list(map(str, shown.index)), shown[["attack", "defence"]].to_numpy())

        return {"strengths": strengths}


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
    (hosts, visitors), scores = two_columns(teams, "teams", whole), two_columns(goals, "goals", whole)
    table = with_teams_read(read_counts(whole, scores), (hosts, visitors))
    is_itself = (table[hosts].astype(object) == table[visitors].astype(object)) & table[hosts].notna()
    for label, team in table.loc[is_itself, hosts].head(1).items():
        raise rn.InputError(f"In row {label}, {team!r} plays itself. Correct or remove it.")
    if date is not None or half_life is not None:
        if weights is not None:
            raise rn.InputError("Give `weights`, or `date` and `half_life`, but not both.")
        weights = decay(table, table[list(scores)].notna().all(axis=1), date, half_life).to_numpy(float)
    same_shapes = shares_shapes(same_shapes)
    home, away = (
        Side(column, f"{side}_rate", shape_names(gap.family, side, same_shapes))
        for side, column in zip(("home", "away"), scores, strict=True)
    )
    pair = Pair(gap.family, "ordinary", (home, away))
    weight = as_numbers(table, weights)
    played = sides_of(table, (hosts, visitors), scores, weight)
    if dropped := vanished(played):
        is_dropped = table[[hosts, visitors]].map(str).isin(dropped).any(axis=1).to_numpy()
        weights = np.where(is_dropped & (weight > 0), 0, weight)
        played = sides_of(table, (hosts, visitors), scores, weights)
    require_enough(played, fixed)
    centred, aside = centres(played, weights is not None)
    fit = rn.fit_likelihood(
        pair,
        table,
        pair.parameters,
        shared={
            "base": {home.rate: 1, away.rate: 1},
            "home": {home.rate: 1},
            "attack": {home.rate: f"C({hosts})", away.rate: f"C({visitors})"},
            "defence": {home.rate: f"C({visitors})", away.rate: f"C({hosts})"},
        },
        constraints=centred,
        start=pair.start(gap, table),
        weights=weights,
        fixed=fixed,
        columns=scores,
        simulate=pair.simulate,
        name=f"matches, {gap.family.name} gaps",
        result=MatchFit,
    )
    fit.pair, fit.team_columns, fit.aside, fit.dropped = pair, (hosts, visitors), aside, dropped
    fit.goalless = [name for name in without_goals(played) if name not in (fixed or {})]
    _warn_of_goalless(fit.goalless, "the likelihood keeps rising as each falls")
    return fit

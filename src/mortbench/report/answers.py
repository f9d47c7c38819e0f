"""The report's opening: which model to use and how far ahead to trust it, in sentences made from the results."""

import numpy as np
import pandas as pd

from mortbench.evaluation.content import content_functions, content_horizon

TOLERABLE_ERROR = 0.10
FEW_COUNTRIES = 8


def overall(board: pd.DataFrame, by_horizon: pd.DataFrame, baseline: str, countries: int) -> dict[str, str]:
    """Answer for one age range, from its rows of the leaderboard and of the table by horizon."""
    ages, ranked = f"{board['age_min'].iloc[0]}-{board['age_max'].iloc[0]}", board[board["rank"].notna()]
    if ranked.empty:
        return {"ages": ages, "model": "", "why": "No forecast could be scored at these ages.", "trust": ""}
    best = ranked.iloc[0]
    if best["model"] == baseline:
        why = [f"No other model had a lower error over {_count(best['tasks'], 'backtest')}."]
    else:
        bounds = f" (95% interval {best['skill_lo']:.0%} to {best['skill_hi']:.0%})" * bool(pd.notna(best["skill_lo"]))
        why = [f"Its error was {_gap(best['skill'], baseline)}{bounds} over {_count(best['tasks'], 'backtest')}."]
    peers = ranked.loc[ranked["confidence_set_p"] >= 0.05, "model"].tolist()[1:]
    if peers:
        more = f" and {len(peers) - 3} more" * (len(peers) > 3)
        why.append(f"The data cannot separate it from {', '.join(peers[:3])}{more}.")
    elif pd.notna(best["confidence_set_p"]) and len(ranked) > 1:
        why.append("Its lead over every other model is beyond chance.")
    if countries < FEW_COUNTRIES:
        why.append(f"With {_count(countries, 'population')}, treat the ranking as a hint.")
    if best["scored"] < best["tasks"]:
        why.append(f"It gave no forecast in {best['tasks'] - best['scored']} of the backtests.")
    rows = by_horizon[(by_horizon["model"] == best["model"]) & (by_horizon["sex"] == "all")]
    trust = _trust(rows["mae_log_m"].to_numpy(), rows["content_last"].to_numpy(), best["coverage95"])
    return {"ages": ages, "model": best["model"], "why": " ".join(why), "trust": trust}


def local(name: str, leader: str, baseline: str, standings: pd.DataFrame, yearly: pd.DataFrame) -> str:
    """Answer for one population, from its rows of `summarise` and its errors by horizon."""
    standings = standings[standings["scored"] > 0].set_index("model")
    if standings.empty:
        return f"No forecast could be scored for {name}."
    best = standings["skill"].idxmax()
    if leader not in standings.index:
        model, text = best, f"The overall leader, {leader}, gave no forecast for {name}. Use {best}."
    elif best == leader:
        model, text = leader, f"For {name}, use {leader}: it leads here too."
    else:
        model, tasks = leader, _count(standings.loc[best, "tasks"], "backtest")
        text = (
            f"For {name}, {best} did best ({standings.loc[best, 'skill']:.0%} skill), but on only {tasks}. "
            f"The overall leader, {leader}, rests on more evidence."
        )
    if model != baseline:
        text += f" The error of {model} here was {_gap(standings.loc[model, 'skill'], baseline)}."
    rows = yearly[yearly["model"] == model]
    errors = rows.groupby("horizon")["mae_log_m"].mean().to_numpy()
    return (
        f"{text} {_trust(errors, content_functions(rows, [])['last'].to_numpy(), standings.loc[model, 'coverage95'])}"
    )


def _trust(errors: np.ndarray, content: np.ndarray, coverage: float) -> str:
    """Say how the error in log m grows, how long the model beats "no change", and whether its intervals hold."""
    typical, known = np.expm1(errors), np.flatnonzero(~np.isnan(errors))
    marks = dict.fromkeys(known[[0, (len(known) - 1) // 2, -1]])
    steps = [f"{typical[step]:.0%} after {_count(step + 1, 'year')}" for step in marks]
    parts = [f"Its death rates were typically off by {' and '.join(filter(None, [', '.join(steps[:-1]), steps[-1]]))}."]
    beyond = np.flatnonzero(typical > TOLERABLE_ERROR)
    if not beyond.size:
        parts.append(f"For errors within {TOLERABLE_ERROR:.0%}, trust it as far ahead as that.")
    elif beyond[0] > 0:
        parts.append(f"For errors within {TOLERABLE_ERROR:.0%}, trust it {_count(beyond[0], 'year')} ahead.")
    elif (doubled := np.flatnonzero(typical > 2 * typical[known[0]])).size:
        parts.append(f"The error stays within twice that of the first year for {_count(doubled[0], 'year')}.")
    reached = content_horizon(content, 0.0)
    if reached.startswith("beyond"):
        parts.append("It still beat assuming no change at the longest horizon tested.")
    elif reached:
        parts.append(f"It was no better than assuming no change{f' beyond {reached} years' * (reached != '0')}.")
    if pd.notna(coverage):
        verdict = (
            ", so they are too narrow"
            if coverage < 0.90
            else ", so they are wider than needed"
            if coverage > 0.985
            else ""
        )
        parts.append(f"Its 95% intervals held {coverage:.0%} of the observed rates{verdict}.")
    return " ".join(parts)


def _gap(skill: float, baseline: str) -> str:
    return f"{abs(skill):.0%} {'lower' if skill >= 0 else 'higher'} than that of {baseline}"


def _count(number: int, noun: str) -> str:
    return f"{int(number)} {noun}{'s' * bool(number != 1)}"

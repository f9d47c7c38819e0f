"""The leaderboard, as pure functions of score rows.

A task is one population, sex, age range and origin. A model without a score on a task takes the baseline's, so failing
never lifts it above the baseline. A task on which the baseline has no score cannot be compared, and is counted apart.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortbench.arrays import Array
from mortbench.evaluation.resampling import MIN_COUNTRIES, confidence_set, country_weights

RANGE = ["age_min", "age_max"]
TASK = ["population", "sex", *RANGE, "origin"]
ERROR = "mae_log_m"
MEANS = [ERROR, "mape_q", "mae_e", "bias_log_m", "coverage80", "coverage95", "width95", "interval_score95", "crps"]
_SMALLEST_ERROR = 1e-12


def task_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the out-of-sample scores with a row for each task and model, and a column for each metric."""
    rows = scores[(scores["sample"] == "forecast") & scores["metric"].isin(MEANS)]
    table = rows.pivot(index=[*TASK, "model"], columns="metric", values="value")
    return table.reindex(columns=MEANS).astype(float).reset_index()


def against_baseline(
    table: pd.DataFrame, baseline: str, keys: list[str] = TASK, entrants: pd.DataFrame | None = None, error: str = ERROR
) -> pd.DataFrame:
    """Return a row for each model and each of the baseline's tasks, with `log_ratio` of the errors and `scored`.

    `entrants` lists the models of each age range. The default is those that have a score somewhere in it.
    """
    scored = table[np.isfinite(table[error])].reindex(columns=[*keys, "model", *MEANS])
    base = scored[scored["model"] == baseline].drop(columns="model")
    if entrants is None:
        entrants = scored.merge(base[keys], on=keys)[[*RANGE, "model"]].drop_duplicates()
    full = base.merge(entrants, on=RANGE).merge(scored, on=[*keys, "model"], how="left", suffixes=("_base", ""))
    full["scored"] = full[error].notna()
    for metric in MEANS:
        # A model that gives no intervals does not borrow the baseline's where it fails.
        offers = full.groupby([*RANGE, "model"])[metric].transform("count") > 0
        full[metric] = full[metric].where(full["scored"] | ~offers, full[f"{metric}_base"])
    own, reference = (np.log(np.maximum(full[name], _SMALLEST_ERROR)) for name in (error, f"{error}_base"))
    return full.assign(log_ratio=own - reference)[[*keys, "model", "scored", "log_ratio", *MEANS]]


def summarise(compared: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return skill, mean metrics and the number of tasks for each age range, model and value of `by`."""
    groups = compared.groupby([*RANGE, "model", *by])
    table = groups[MEANS].mean()
    table.insert(0, "skill", 0.0 - np.expm1(groups["log_ratio"].mean()))
    return table.assign(tasks=groups.size(), scored=groups["scored"].sum()).reset_index()


@dataclass(frozen=True, eq=False)
class Contest:
    """One age range: log error ratios as tasks by models, and the weight of each task in each resample of countries."""

    ratios: pd.DataFrame
    countries: Array
    weights: Array

    @classmethod
    def of(cls, compared: pd.DataFrame, seed: int) -> "Contest":
        ratios = compared.pivot(index=TASK, columns="model", values="log_ratio")
        countries = pd.factorize(ratios.index.get_level_values("population"), sort=True)[0]
        return cls(ratios, countries, country_weights(np.bincount(countries), seed))

    def resampled(self, values: Array) -> Array:
        """Return the mean of each column of `values` in each resample."""
        totals = np.zeros((self.weights.shape[1], values.shape[1]))
        np.add.at(totals, self.countries, values)
        return self.weights @ totals

    def standings(self) -> pd.DataFrame:
        ratios = self.ratios.to_numpy()
        columns = self._estimate("skill", ratios) | self._estimate("win_rate", _wins(ratios))
        columns |= self._estimate("mean_rank", self.ratios.rank(axis=1).to_numpy())
        columns["confidence_set_p"] = confidence_set(ratios.mean(axis=0), self.resampled(ratios), self.weights.shape[1])
        return pd.DataFrame({"model": self.ratios.columns, **columns})

    def pairwise(self) -> pd.DataFrame:
        ratios, models, tables = self.ratios.to_numpy(), self.ratios.columns, []
        for position, model in enumerate(models):
            gaps = ratios[:, [position]] - ratios
            columns = self._estimate("skill", gaps) | self._estimate("win_rate", _wins(gaps))
            tables.append(pd.DataFrame({"model": model, "against": models, **columns}).drop(position))
        return pd.concat(tables, ignore_index=True)

    def _estimate(self, name: str, values: Array) -> dict[str, Array]:
        mean, draws = values.mean(axis=0), self.resampled(values)
        if name == "skill":
            mean, draws = 0.0 - np.expm1(mean), 0.0 - np.expm1(draws)
        low, high = np.quantile(draws, [0.025, 0.975], axis=0) * (
            1 if self.weights.shape[1] >= MIN_COUNTRIES else np.nan
        )
        return {name: mean, f"{name}_lo": low, f"{name}_hi": high}


def _wins(log_ratios: Array) -> Array:
    return (1 - np.sign(log_ratios)) / 2


def leaderboard(
    compared: pd.DataFrame, failures: pd.DataFrame, entries: pd.DataFrame, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the leaderboard, with a row for each age range and model in `entries`, and the pairwise comparisons."""
    keys = [*RANGE, "model"]
    contests = {ages: Contest.of(rows, seed) for ages, rows in compared.groupby(RANGE)}
    standings, pairs = (
        [table(contest).assign(age_min=low, age_max=high) for (low, high), contest in contests.items()]
        for table in (Contest.standings, Contest.pairwise)
    )
    board = entries[keys].merge(pd.concat(standings), on=keys, how="left")
    board = board.merge(summarise(compared, []).drop(columns="skill"), on=keys, how="left")
    index = pd.MultiIndex.from_frame(board[keys])
    for status in ("failed", "skipped"):
        board[status] = (
            failures[failures["status"] == status].groupby(keys).size().reindex(index, fill_value=0).to_numpy()
        )
    board[["tasks", "scored"]] = board[["tasks", "scored"]].fillna(0).astype(int)
    board.insert(3, "rank", board.groupby(RANGE)["skill"].rank(ascending=False, method="min").astype("Int64"))
    order = board.groupby(RANGE, sort=False).ngroup()
    board = board.assign(order=order).sort_values(["order", "rank", "model"]).drop(columns="order")
    pairwise = pd.concat(pairs, ignore_index=True)
    return board.reset_index(drop=True), pairwise[[*RANGE, *pairwise.columns[:-2]]]

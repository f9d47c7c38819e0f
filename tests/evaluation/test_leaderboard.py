import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortbench.evaluation.leaderboard import TASK, against_baseline, leaderboard, task_table


def rank(errors):
    """Rank models from their errors, given as countries by origins. NaN is a failure."""
    rows = [
        (f"P{country}", "female", 60, 89, origin, model, "forecast", "mae_log_m", value)
        for model, grid in errors.items()
        for (country, origin), value in np.ndenumerate(np.array(grid, dtype=float))
    ]
    scores = pd.DataFrame(rows, columns=[*TASK, "model", "sample", "metric", "value"])
    failures = scores[scores["value"].isna()].assign(status="failed")
    entries = pd.DataFrame({"age_min": 60, "age_max": 89, "model": list(errors)})
    board, pairwise = leaderboard(against_baseline(task_table(scores), "lc"), failures, entries, seed=1)
    return board.set_index("model"), pairwise.set_index(["model", "against"])


def test_skill_wins_and_ranks_of_a_case_worked_by_hand():
    board, pairwise = rank({"lc": [[1, 2], [1, 2]], "a": [[0.5, 1], [0.5, 4]], "b": [[2, 4], [2, 8]]})
    assert board.loc["a", ["rank", "skill", "win_rate", "mean_rank"]].tolist() == pytest.approx(
        [1, 1 - 0.25**0.25, 0.75, 1.25]
    )
    assert board.index.tolist() == ["a", "lc", "b"]
    assert board["skill_lo"].isna().all(), "two countries are too few for an interval"
    assert pairwise.loc[("a", "b"), "skill"] == pytest.approx(1 - (0.25**3 * 0.5) ** 0.25)


@given(st.lists(st.sampled_from([1.0, 1.5, 9.0, np.nan, np.inf]), min_size=6, max_size=6))
def test_failing_never_lifts_a_model_above_the_baseline(errors):
    board, _ = rank({"lc": np.ones((3, 2)), "worse": np.reshape(errors, (3, 2))})
    assert not board.loc["worse", "skill"] > 0
    assert board.loc["worse", "failed"] == np.isnan(errors).sum()
    assert board.loc["lc", "rank"] == 1


def test_a_model_without_a_score_has_no_rank():
    board, _ = rank({"lc": [[1], [1]], "broken": [[np.nan], [np.nan]], "bad": [[5], [5]]})
    assert board.index.tolist() == ["lc", "bad", "broken"]
    assert pd.isna(board.loc["broken", "rank"])


def test_intervals_resample_countries_so_repeating_their_tasks_adds_no_certainty():
    errors = np.exp(np.random.default_rng(0).normal(-0.2, 0.3, (40, 1)))
    once, often = (rank({"lc": np.ones((40, n)), "a": errors.repeat(n, axis=1)})[0].loc["a"] for n in (1, 6))
    assert often[["skill_lo", "skill_hi"]].tolist() == pytest.approx(once[["skill_lo", "skill_hi"]].tolist())
    width = np.log((1 - once["skill_lo"]) / (1 - once["skill_hi"]))
    assert width == pytest.approx(2 * 1.96 * np.log(errors).std() / np.sqrt(40), rel=0.1)


def test_the_confidence_set_keeps_equals_and_drops_a_clear_loser():
    kept = []
    for seed in range(40):
        noise = np.exp(np.random.default_rng(seed).normal(0, 0.1, (3, 30, 1)))
        p_values = rank({"lc": noise[0], "equal": noise[1], "loser": 1.5 * noise[2]})[0]["confidence_set_p"]
        kept.append((p_values >= 0.05).to_dict())
    shares = pd.DataFrame(kept).mean()
    assert shares["loser"] == 0
    assert shares[["lc", "equal"]].min() >= 0.85

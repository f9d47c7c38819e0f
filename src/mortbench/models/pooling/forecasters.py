"""Rules that turn signals into future log rates, as members by horizons by ages."""

import numpy as np

from mortbench.arrays import Array
from mortbench.models.pooling.signals import Signals, long_run_trend

OWN_SHARE = 0.25
CONVERGENCE = 0.012
FADE_YEARS = 40


def elapsed(horizon: int, life: float = np.inf) -> Array:
    """Return a column of the years elapsed at each horizon, each discounted as a trend of this life fades."""
    return np.cumsum(np.exp(-np.arange(horizon) / life))[:, None]


def follow_leaders(signals: Signals, horizon: int) -> Array:
    s, long_run = signals, long_run_trend(signals.ages)
    trend = s.leaders + OWN_SHARE * (s.trend - s.peer_trend + s.slope - s.peer_slope)
    cohort = s.cohorts.changes(s.effects, horizon) - s.cohorts.changes(s.peer_effects, horizon) @ s.ages.smoother(20)
    return (
        s.start[:, None]
        + long_run * elapsed(horizon)
        + (trend - long_run)[:, None] * elapsed(horizon, FADE_YEARS)
        + cohort
        + s.gap[:, None] * np.expm1(-CONVERGENCE * elapsed(horizon))
    )


def own_course(signals: Signals, horizon: int) -> Array:
    s, long_run = signals, long_run_trend(signals.ages)
    return s.start[:, None] + long_run * elapsed(horizon) + (s.trend - long_run)[:, None] * elapsed(horizon, FADE_YEARS)

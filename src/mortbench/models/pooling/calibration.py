"""Sizing the intervals by the errors that a forecaster made from earlier origins."""

from dataclasses import dataclass

import numpy as np

from mortbench.arrays import Array, ratio
from mortbench.models.pooling.counts import Counts
from mortbench.models.pooling.denoise import USUAL_VOLATILITY, History
from mortbench.models.pooling.spread import TAIL_DF, Spread, growth

HORIZONS = np.array([1, 2, 3, 5, 7, 10, 13, 16, 20])
USUAL_SIZES = np.array([0.015, 0.012, 0.006]) ** 2
ERROR_MEMORY = 15
PRIOR_MEMBER = 15.0
PRIOR_PANEL = 5.0
PRIOR_AGE = 20.0
WIDTH = 1.0


@dataclass(frozen=True, eq=False)
class Errors:
    """Past errors of log m, as members by origins by `HORIZONS` by ages. Cells without an outcome have no weight."""

    values: Array
    noise: Array
    """The variance that sampling noise and the uncertain start account for."""
    weights: Array


def past_errors(counts: Counts, history: History, origins: Array, forecasts: Array) -> Errors:
    last, years = len(counts.years) - 1, origins[:, None] + HORIZONS
    deaths, exposure = (values[:, np.minimum(years, last)] for values in (counts.deaths, counts.exposure))
    expected = exposure * np.exp(forecasts)
    experienced = (counts.seen.cumsum(axis=1) >= 8) & counts.seen
    # The logarithm of a handful of deaths says little about the underlying rate.
    known = (years <= last)[:, :, None] & experienced[:, origins, None, None] & (expected >= 5)
    values = np.where(known, np.log(ratio(deaths + 0.5, expected, 1.0)), 0.0)
    noise = ratio(2, deaths + expected, 1.0) + history.variance[:, origins, None]
    return Errors(values, noise, known * np.exp((np.minimum(years, last) - last) / ERROR_MEMORY)[:, :, None])


def calibrate(counts: Counts, history: History, errors: Errors) -> list[Spread]:
    ages = counts.ages
    shapes = growth(HORIZONS[-1])[:, HORIZONS - 1]
    usual_by_age = np.exp(np.interp(ages.middles, (20, 70, 100), np.log((5, 1, 0.6))))
    usual_by_member = history.volatility[:, -1] / USUAL_VOLATILITY
    parts, by_age, by_member = np.ones(3), np.ones(len(ages)), np.ones(len(counts.deaths))
    squares, smoother = errors.values**2, ages.smoother(4)
    for step in range(18):
        terms = (USUAL_SIZES * parts)[:, None] * shapes
        member, age = by_member * usual_by_member, by_age * usual_by_age
        own = member[:, None, None, None] * (terms.sum(axis=0)[:, None] * age)
        total = own + errors.noise
        share = own / total
        held = errors.weights * share**2
        surprise = squares / total
        found = held + errors.weights * share * ((TAIL_DF + 1) * surprise / (TAIL_DF + surprise) - 1)
        found, held = found.sum(axis=1), held.sum(axis=1)
        if step % 3 == 0:
            split = terms / terms.sum(axis=0)
            f, h = (split @ v.sum(axis=0).mean(axis=1) for v in (found, held))
            parts = parts * np.clip((f + PRIOR_PANEL / parts) / (h + PRIOR_PANEL), 0.3, 3)
        elif step % 3 == 1:
            f, h = (v.sum(axis=(0, 1)) @ smoother for v in (found, held))
            by_age = by_age * np.clip((f + PRIOR_AGE / by_age) / (h + PRIOR_AGE), 0.3, 3)
        else:
            f, h = (v.sum(axis=1).mean(axis=1) for v in (found, held))
            by_member = by_member * np.clip((f + PRIOR_MEMBER / by_member) / (h + PRIOR_MEMBER), 0.3, 3)
    sizes = WIDTH**2 * np.outer(USUAL_SIZES * parts, by_age * usual_by_age)
    idle = counts.idle[:, -1]
    return [
        Spread(ages, history.variance[i, -1 - idle[i]], factor * sizes, 40.0, int(idle[i]))
        for i, factor in enumerate(by_member * usual_by_member)
    ]

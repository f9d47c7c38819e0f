"""Inference by resampling countries. Tasks of one country share their history, so they are not independent."""

import numpy as np

from mortbench.arrays import Array, ratio

RESAMPLES = 2000
MIN_COUNTRIES = 5
"""With fewer countries than this, intervals and confidence sets would rest on a handful of distinct resamples."""


def country_weights(tasks: Array, seed: int) -> Array:
    """Return, for each resample and country, the weight of one of its tasks. All models share these resamples."""
    draws = np.random.default_rng(seed).multinomial(len(tasks), np.full(len(tasks), 1 / len(tasks)), size=RESAMPLES)
    return draws / (draws @ tasks)[:, None]


def confidence_set(losses: Array, resampled: Array, countries: int) -> Array:
    """Return each model's p-value in Hansen, Lunde and Nason's model confidence set, by the range statistic.

    The models with p of 0.05 or more form the set that holds the best one with 95% confidence.
    """
    if countries < MIN_COUNTRIES:
        return np.full(len(losses), np.nan)
    noise = (resampled - losses)[:, :, None] - (resampled - losses)[:, None, :]
    spread = np.sqrt((noise**2).mean(axis=0)) + 1e-12
    gaps, noise = ratio(losses[:, None] - losses, spread), np.abs(noise) / spread
    alive, order, statistics = list(range(len(losses))), [], []
    while alive:
        worst = gaps[np.ix_(alive, alive)].max(axis=1)
        statistics.append(worst.max())
        order.append(alive.pop(worst.argmax()))
    # The sets are nested, so each one's resampled statistic builds on that of the next smaller one.
    own = np.array([noise[:, model, order[step:]].max(axis=1) for step, model in enumerate(order)])
    resampled_statistics = np.maximum.accumulate(own[::-1])[::-1]
    p_values = np.empty(len(losses))
    p_values[order] = np.maximum.accumulate((resampled_statistics >= np.array(statistics)[:, None]).mean(axis=1))
    return p_values

"""Single-age rates from the rates of age groups."""

import numpy as np

from mortbench.arrays import Array

STEEPEST = 0.3


def single_ages(rates: Array, starts: Array, spans: Array) -> Array:
    """Spread each closed group's rate over its ages, which run along the last axis.

    Within a group, log m follows the slope between its neighbours, at the level that gives the group its own rate. A
    staircase of repeated rates would hide the slope from the closure, and add years to life expectancy.
    """
    spans = spans.astype(int)
    if len(spans) < 2 or np.all(spans == 1):
        return np.repeat(rates, spans, axis=-1)
    slopes = np.gradient(np.log(np.maximum(rates, 1e-7)), starts + spans / 2, axis=-1)
    slopes = np.clip(np.nan_to_num(slopes), -STEEPEST, STEEPEST)
    group, firsts = np.repeat(np.arange(len(spans)), spans), spans.cumsum() - spans
    offsets = np.arange(len(group)) - firsts[group]
    shape, lived = np.exp(slopes[..., group] * offsets), np.exp(-np.minimum(rates[..., group], 2) * offsets)
    mean = np.add.reduceat(shape * lived, firsts, axis=-1) / np.add.reduceat(lived, firsts, axis=-1)
    return shape * (rates / mean)[..., group]

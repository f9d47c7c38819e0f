"""Carrying a table on beyond its last age. Ages run along the last axis."""

from typing import Literal

import numpy as np

from mortbench.arrays import Array, ratio
from mortbench.errors import MortbenchError

Closure = Literal["kannisto", "linear", "open"]
LAST_AGES = {"kannisto": 130, "linear": 118, "open": 130}
KANNISTO_FROM = 100
"""Kannisto's curve replaces the given rates from this age on, where they rest on a handful of deaths."""


def can_fit_kannisto(first_age: int, top: int) -> bool:
    return top >= 75 and top - first_age >= 4


def kannisto(rates: Array, first_age: int, last_age: int) -> Array:
    """Return rates for the ages after the given ones, from logit m = a + b x.

    The curve is fitted from age 80, or to the last ten ages if that is more. The fit is by Poisson quasi-likelihood
    with the table's own person-years as exposure. Unlike a regression on logits, it is continuous at m = 0 and m = 1.
    """
    top = first_age + rates.shape[-1] - 1
    if not can_fit_kannisto(first_age, top):
        raise MortbenchError(
            f"Kannisto's closure needs five ages or more, up to at least 75, but the table has ages {first_age}-{top}. "
            "Use closure=None for values with a term that ends within the table."
        )
    m = np.minimum(rates[..., -max(top - 79, 10) :], 2.0)
    x = np.arange(1 - m.shape[-1], 1.0)
    weight = np.exp(m / 2 - m.cumsum(axis=-1))
    level, slope = np.full((*m.shape[:-1], 1), -1.0), np.full((*m.shape[:-1], 1), 0.1)
    for _ in range(40):
        fitted = 1 / (1 + np.exp(-level - slope * x))
        score, information = weight * (m - fitted) * (1 - fitted), weight * fitted * (1 - fitted) ** 2
        s0, s1, i0, i1, i2 = (
            (values @ x**power)[..., None]
            for values, power in ((score, 0), (score, 1), (information, 0), (information, 1), (information, 2))
        )
        # The bounds keep noise from giving a curve that falls with age. The level is then solved given the slope.
        change = np.clip(slope + ratio(i0 * s1 - i1 * s0, i0 * i2 - i1**2, 0.0), 0.0, 0.3) - slope
        step = np.clip(ratio(s0 - i1 * change, i0, 0.0), -1.0, 1.0)
        level, slope = np.clip(level + step, -12.0, 6.0), slope + change
        if np.abs(step).max() < 1e-10:
            break
    return 1 / (1 + np.exp(-level - slope * np.arange(1, last_age - top + 1)))


def matched(tail: Array, open_rate: Array) -> Array:
    """Scale a tail so that its life expectancy is 1 / the rate of the open group, where that is known."""
    known = (open_rate > 0)[..., None]
    for _ in range(80):
        expectancy = (np.exp(tail - tail.cumsum(axis=-1)) * -np.expm1(-tail) / tail).sum(axis=-1, keepdims=True)
        gap = np.where(known, expectancy * open_rate[..., None], 1.0)
        tail = np.maximum(tail * gap, 1e-9)
        if np.abs(gap - 1).max() < 1e-9:
            break
    return tail


def linear(last_q: Array, steps: int) -> Array:
    """Return q for `steps` more ages, over which the chance of surviving a year falls in a straight line to zero."""
    return 1 - (1 - last_q[..., None]) * (1 - np.arange(1, steps + 1) / steps)

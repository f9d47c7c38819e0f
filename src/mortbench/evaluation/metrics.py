"""Errors of predicted rates, and scores of their intervals. docs/campaigns.md defines each metric."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.special import ndtr

from mortbench.arrays import Array, finite_mean, ratio
from mortbench.data.surface import Surface

LEVELS = (80, 95)
IMPROVEMENT_AGE = 65


@dataclass(frozen=True, eq=False)
class Errors:
    """Each metric's term for each cell, NaN where there is no observation, and the error in life expectancy by year."""

    cells: dict[str, Array]
    expectancy: Array

    @classmethod
    def of(cls, truth: Surface, predicted: Array, bounds: Mapping[int, tuple[Array, Array]] | None = None) -> "Errors":
        """Compare rates, and the bounds of the observed rate for each level, with what was observed."""
        observed = truth.positive_rates()[0]
        q, predicted_q = -np.expm1(-observed), -np.expm1(-predicted)
        error = np.log(predicted) - np.log(observed)
        cells = {
            "mae_log_m": np.abs(error),
            "mse_log_m": error**2,
            "bias_log_m": error,
            "mse_q": (predicted_q - q) ** 2,
            "mape_q": 100 * np.abs(predicted_q - q) / q,
            "mape_q_forecast": 100 * np.abs(predicted_q - q) / predicted_q,
        }
        blank, y = 0 * error, np.log(observed)
        for level, (lower, upper) in (bounds or {}).items():
            low, high = np.log(lower) + blank, np.log(upper) + blank
            miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
            cells[f"coverage{level}"] = (miss == 0) + blank
            cells[f"width{level}"] = high - low
            cells[f"interval_score{level}"] = high - low + 2 / (1 - level / 100) * miss
        if bounds:
            level = min(bounds)
            below, above = (
                np.abs(np.log(bound / predicted)) / NormalDist().inv_cdf(0.5 + level / 200) for bound in bounds[level]
            )
            cells["crps"] = split_normal_crps(-error, below, above)
        # A missing cell takes the predicted rate on both sides, so that it adds no error of its own.
        filled = np.where(np.isnan(observed), predicted, observed)
        gap = temporary_expectancy(predicted, truth.spans) - temporary_expectancy(filled, truth.spans)
        return cls(cells, np.where(np.isnan(error).all(axis=0), np.nan, gap))

    def overall(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._means(None).items()}

    def by_year(self) -> dict[str, Array]:
        return self._means(0)

    def by_age(self) -> dict[str, Array]:
        return self._means(1)

    def _means(self, axis: int | None) -> dict[str, Array]:
        means = {name: finite_mean(values, axis) for name, values in self.cells.items()}
        if axis != 1:
            gaps = self.expectancy[None]
            means |= {"mae_e": finite_mean(np.abs(gaps), axis), "bias_e": finite_mean(gaps, axis)}
        return means | {"rmse_log_m": np.sqrt(means["mse_log_m"])}


def split_normal_crps(outcome: Array, below: Array, above: Array) -> Array:
    """Return the CRPS of a distribution with median zero whose halves are normal, with these standard deviations."""
    own = np.maximum(np.where(outcome < 0, below, above), 1e-12)
    z = outcome / own
    normal = own * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi))
    # The far half's share of the score is linear in its scale.
    return normal + (np.where(outcome < 0, above, below) - own) * (np.sqrt(2) - 1) / (2 * np.sqrt(np.pi))


def temporary_expectancy(rates: Array, spans: Array) -> Array:
    """Return the years lived within the age range for each column, under a constant force in each age group."""
    hazard = np.minimum(rates * spans[:, None], 700.0)
    alive = np.exp(hazard - hazard.cumsum(axis=0))
    return spans @ (alive * np.where(hazard == 0, 1.0, ratio(-np.expm1(-hazard), hazard)))


def improvement_row(ages: Array) -> int:
    """Return the row at which improvement is measured: age 65, or the nearest."""
    return int(np.abs(ages - IMPROVEMENT_AGE).argmin())


def improvement(base_rate: float, rates: Array) -> Array:
    """Return Cadena's cumulative improvement in percent, -100 log(q / q observed at the origin)."""
    return -100 * (np.log(-np.expm1(-rates)) - np.log(-np.expm1(-base_rate)))


def improvement_mape(observed: Array, projected: Array) -> float:
    """Return the error in the last two years, in percent of the observed improvement, as in Cadena's Table 5."""
    return float(finite_mean(100 * ratio(np.abs(observed - projected), np.abs(observed))[-2:]))

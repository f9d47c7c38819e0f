"""A Kalman filter that separates a surface into level, cohort effects, trend and noise.

log m(x, t) = level(x, t) + cohort(t - x, t) + shock(x, t), seen through Poisson deaths
level(x, t + 1) = level(x, t) + drift + slope(x, t) + step(x, t)

Slopes and cohort effects fade, and a shock lasts one year. The state in a year depends on no later year, so one pass
gives the starting point of a forecast from every past origin.
"""

from dataclasses import dataclass

import numpy as np

from mortbench.arrays import Array, ratio
from mortbench.models.pooling.ages import Ages, distances, matern
from mortbench.models.pooling.counts import Counts

USUAL_VOLATILITY = 0.015


@dataclass(frozen=True)
class Dynamics:
    """Standard deviations on the log scale, reaches in years of age, and lives in calendar years.

    The defaults are rounded maximum-likelihood estimates from 14 countries in 1960-1989.
    """

    shock: float = 0.013
    shock_reach: float = 45
    step: float = 0.004
    step_reach: float = 10
    rough_step: float = 0.003
    slope: float = 0.004
    slope_reach: float = 20
    slope_life: float = 8
    cohort: float = 0.12
    cohort_reach: float = 35
    rough_cohort: float = 0.02
    cohort_life: float = 60
    unrest: tuple[float, float, float] = (4, 1, 2)
    """Steps and slopes are this many times as large at ages 20, 70 and 100."""


@dataclass(frozen=True, eq=False)
class Cohorts:
    """How cohort effects, held by single age, move on by a year."""

    entry: Array
    """The weights that predict the entering cohort's effect from those of the cohorts before it."""
    keep: float
    grouping: Array

    def advance(self, effects: Array) -> Array:
        """Age by a year the effects along the first axis."""
        return self.keep * np.concatenate([(self.entry @ effects[:-1])[None], effects[:-1]])

    def changes(self, effects: Array, horizon: int) -> Array:
        """Turn members by single ages into the change that cohorts bring: members by horizons by age groups."""
        path = [effects.T]
        for _ in range(horizon):
            path.append(self.advance(path[-1]))
        return (np.array(path[1:]) - path[0]).transpose(2, 0, 1) @ self.grouping


@dataclass(frozen=True, eq=False)
class History:
    """What was known of each member at the end of each year, as members by years by ages. Zero before its data."""

    log_rates: Array
    variance: Array
    trend: Array
    """The yearly change of the level, which leaves out the change that cohorts bring."""
    effects: Array
    cohorts: Cohorts
    volatility: Array


class Filter:
    """The state holds the level by age group, the cohort effect by single age, the slope at knots, and the drift."""

    def __init__(self, ages: Ages, dynamics: Dynamics) -> None:
        from scipy.linalg import block_diag

        d, positions = dynamics, ages.positions
        knots = np.linspace(positions[0], positions[-1], min(int(np.ptp(positions) / 8) + 2, len(ages)))
        basis = np.column_stack([np.interp(positions, knots, unit) for unit in np.eye(len(knots))])
        unrest = np.exp(np.interp(ages.middles, (20, 70, 100), np.log(d.unrest)))
        at_knots = np.interp(knots, positions, unrest)
        slopes = d.slope**2 * np.outer(at_knots, at_knots) * matern(distances(knots), d.slope_reach)
        apart = distances(np.arange(ages.spans.sum()))
        effects = d.cohort**2 * matern(apart, d.cohort_reach) + d.rough_cohort**2 * (apart == 0)
        entry, keep = np.linalg.solve(effects[1:, 1:], effects[1:, 0]), np.exp(-1 / d.cohort_life)
        renewal = (1 - keep**2) * effects
        renewal[0, 0] += keep**2 * (effects[0, 0] - entry @ effects[1:, 0])

        self.ages, self.cohorts = ages, Cohorts(entry, keep, ages.grouping)
        self.level, self.effect = slice(len(ages)), slice(len(ages), len(ages) + len(apart))
        self.trend, self.basis = slice(self.effect.stop, None), np.column_stack([basis, np.ones(len(ages))])
        self.fade = np.append(np.full(len(knots), np.exp(-1 / d.slope_life)), 1.0)
        self.shocks = d.shock**2 * matern(ages.distances, d.shock_reach)
        self.steps = d.step**2 * np.outer(unrest, unrest) * matern(ages.distances, d.step_reach)
        self.renewal = block_diag(np.diag((d.rough_step * unrest) ** 2), renewal, (1 - self.fade[0] ** 2) * slopes, 0)
        vague = 0.1**2 * matern(ages.distances, 10) + 0.03**2 * np.eye(len(ages))
        self.first_covariance = block_diag(vague, effects, slopes, 0.01**2)
        self.grouped = len(apart) > len(ages)

    def advance(self, state: Array) -> Array:
        level, trend = state[self.level], state[self.trend]
        return np.concatenate(
            [level + self.basis @ trend, self.cohorts.advance(state[self.effect]), (self.fade * trend.T).T]
        )

    def observe(self, state: Array) -> Array:
        effects = state[self.effect]
        return state[self.level] + (self.cohorts.grouping.T @ effects if self.grouped else effects)

    def first_state(self, deaths: Array, exposure: Array) -> Array:
        """Start each age from its first five years with data, helped by its neighbours where deaths are few."""
        early = np.cumsum(exposure > 0, axis=0) <= 5
        deaths, exposure = (deaths * early).sum(axis=0) + 0.5, (exposure * early).sum(axis=0)
        own, trust = np.log(deaths / exposure), deaths / (deaths + 20)
        state = np.zeros(len(self.renewal))
        state[self.level] = trust * own + (1 - trust) * (own @ self.ages.smoother(2))
        state[-1] = -0.012
        return state

    def run(self, deaths: Array, exposure: Array, volatility: Array) -> tuple[Array, Array]:
        """Return the state after each year, and the variance of the log rates that it implies."""
        from scipy.linalg import cholesky, solve_triangular

        states, variances = np.zeros((len(deaths), len(self.renewal))), np.zeros(deaths.shape)
        state, covariance = self.first_state(deaths, exposure), self.first_covariance
        for year in range(np.argmax(exposure.any(axis=1)), len(deaths)):
            scale = volatility[year] / USUAL_VOLATILITY
            expected = np.maximum(exposure[year] * np.exp(self.observe(state)), 1e-9)
            residual = np.where(exposure[year] > 0, log_residual(deaths[year], expected), 0.0)
            link = self.observe(covariance)
            before = self.observe(link.T)
            root = cholesky(before + scale * self.shocks + np.diag(1 / expected), lower=True, check_finite=False)
            whitened = solve_triangular(root, np.column_stack([link, residual]), lower=True, check_finite=False)
            gain = whitened[:, :-1]
            states[year] = state + whitened[:, -1] @ gain
            variances[year] = before.diagonal() - (self.observe(gain.T) ** 2).sum(axis=1)
            state = self.advance(states[year])
            covariance = self.advance(self.advance(covariance - gain.T @ gain).T) + self.renewal
            covariance[self.level, self.level] += scale * self.steps
        return states, variances


def denoise(counts: Counts, dynamics: Dynamics) -> History:
    kalman, volatility = Filter(counts.ages, dynamics), trailing_volatility(counts)
    runs = [kalman.run(*member) for member in zip(counts.deaths, counts.exposure, volatility, strict=True)]
    states, variance = (np.array(values) for values in zip(*runs, strict=True))
    effects = states[..., kalman.effect]
    log_rates = states[..., kalman.level] + effects @ kalman.cohorts.grouping
    return History(log_rates, variance, states[..., kalman.trend] @ kalman.basis.T, effects, kalman.cohorts, volatility)


def log_residual(deaths: Array, expected: Array) -> Array:
    """Return log(deaths / expected) for large counts, and for small ones its linear form, which is unbiased."""
    return np.log((deaths + 10) / (expected + 10)) * (expected + 10) / expected


def trailing_volatility(counts: Counts) -> Array:
    """Return the standard deviation of recent yearly changes common to all ages, net of Poisson noise."""
    deaths, exposure = counts.deaths, counts.exposure
    changes = np.diff(np.log(ratio(np.maximum(deaths, 0.5), exposure)), axis=1)
    noise = 4 / np.maximum(deaths[:, 1:] + deaths[:, :-1], 1e-3)
    weights = np.where(np.isnan(changes), 0.0, 1 / (noise + 0.02))
    known = weights.any(axis=2)
    weights = ratio(weights, weights.sum(axis=2, keepdims=True), 0.0)
    common, noise = (weights * np.nan_to_num(changes)).sum(axis=2), (weights**2 * noise).sum(axis=2)
    memory = np.triu(0.93 ** distances(np.arange(common.shape[1])))
    years = known @ memory
    excess = (common**2 - noise) @ memory - ratio((common @ memory) ** 2, years, 0.0)
    variance = (np.maximum(excess, 0.0) + 3 * USUAL_VOLATILITY**2) / (years + 3)
    return np.pad(np.sqrt(variance), ((0, 0), (1, 0)), constant_values=USUAL_VOLATILITY)

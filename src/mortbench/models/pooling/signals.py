"""What a panel says, at one origin, about where each member's mortality is heading."""

from dataclasses import dataclass, fields, replace

import numpy as np

from mortbench.arrays import Array, ratio
from mortbench.models.core.model import MIN_YEARS
from mortbench.models.pooling.ages import Ages
from mortbench.models.pooling.counts import Counts
from mortbench.models.pooling.denoise import Cohorts, History

TREND_MEMORY = 10
"""A year's weight in a trend falls by a factor e in this many years."""
LEADER_MARGIN = 0.004
"""A population that improves faster by this much a year has e times the say in the leaders' trend."""
STALE_YEARS = 5
"""A member whose data end more than this long before the others' has no say in the panel's averages."""


@dataclass(frozen=True, eq=False)
class Signals:
    """Arrays are members by ages, on the log scale. Trends are yearly changes. Peers are members of the same sex."""

    ages: Ages
    cohorts: Cohorts
    start: Array
    leaders: Array
    trend: Array
    peer_trend: Array
    slope: Array
    peer_slope: Array
    gap: Array
    """How far the member lies above its peers."""
    effects: Array
    peer_effects: Array

    def of(self, member: int) -> "Signals":
        arrays = {item.name: getattr(self, item.name) for item in fields(self)[2:]}
        return replace(self, **{name: values[[member]] for name, values in arrays.items()})


def long_run_trend(ages: Ages) -> Array:
    """Return the trend assumed where data say nothing: a fall of 2% a year up to age 75, tapering to none at 105."""
    return np.interp(ages.middles, (75, 105), (-0.02, 0.0))


def voices(counts: Counts, origin: int) -> Array:
    """Return each member's say in the panel's averages, which is full from twenty years of data."""
    years, idle = counts.seen[:, : origin + 1].sum(axis=1), counts.idle[:, origin]
    ready = years >= MIN_YEARS
    fresh = idle <= idle.min(where=ready, initial=origin) + STALE_YEARS
    return ready * fresh * np.minimum(years / 20, 1.0)


def read_signals(counts: Counts, history: History, origin: int) -> Signals:
    """Return the signals at the end of the year with index `origin`, from no later data."""
    ages, say = counts.ages, voices(counts, origin)
    start, slope, effects = (values[:, origin] for values in (history.log_rates, history.trend, history.effects))
    trend = recent_trend(counts, history, origin)
    groups = [group for sex in np.unique(counts.sexes) if say[group := counts.sexes == sex].any()]

    def peers(values: Array) -> Array:
        means = values.copy()
        for group in groups:
            means[group] = np.average(values[group], axis=0, weights=say[group])
        return means

    # The leaders are chosen over broad bands of age, so that noise at one age cannot make a population lead.
    merit = say[:, None] * np.exp(np.clip(-trend @ ages.smoother(20) / LEADER_MARGIN, -100, 100))
    leading = np.mean([np.average(trend[group], axis=0, weights=merit[group]) for group in groups], axis=0)
    populations = max(say[group].sum() for group in groups)
    leaders = (populations * leading + long_run_trend(ages)) / (populations + 1)
    return Signals(
        ages=ages,
        cohorts=history.cohorts,
        start=start,
        leaders=np.broadcast_to(leaders, start.shape),
        trend=trend,
        peer_trend=peers(trend),
        slope=slope,
        peer_slope=peers(slope),
        gap=(start - peers(start)) @ ages.smoother(3),
        effects=effects,
        peer_effects=peers(effects),
    )


def recent_trend(counts: Counts, history: History, origin: int) -> Array:
    """Return the slope of a line through the denoised log rates, weighted to recent years and smoothed over age."""
    time = np.arange(-origin, 1)
    weights = counts.seen[:, : origin + 1] * np.exp(time / TREND_MEMORY)
    centred = time - ratio(weights @ time, weights.sum(axis=1), 0.0)[:, None]
    rise = np.einsum("mt,mta->ma", weights * centred, history.log_rates[:, : origin + 1])
    # The long-run trend counts for as much as a line through seven years, which steadies short histories.
    prior = 20.0
    trend = (rise + prior * long_run_trend(counts.ages)) / ((weights * centred**2).sum(axis=1)[:, None] + prior)
    return trend @ counts.ages.smoother(3)

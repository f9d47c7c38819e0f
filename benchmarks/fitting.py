"""Time our fits beside pystmomo 0.1.1 on the England and Wales data, and at ten times the years.

python benchmarks/fitting.py
"""

import sys
import tracemalloc
import warnings
from functools import partial

from harness import best_times, england_and_wales, verdict

# isort: split
import numpy as np
import pystmomo

import mortbench as mb

# Our name, the ages, and how many times faster we mean to be.
CASES = [
    ("lc_poisson", (0, 100), 30),
    *((name, (55, 89), 20) for name in ("cbd", "apc", "m7", "plat")),
    ("rh", (55, 89), 300),
]
MAX_GROWTH = 13


def peer(name: str) -> pystmomo.StMoMo:
    if name == "plat":
        # pystmomo has no Plat model, so it is put together from its parts.
        period = (pystmomo.ConstantAgeFun(), pystmomo.LinearAgeFun())
        return pystmomo.StMoMo("log", True, period, pystmomo.ConstantAgeFun())
    return getattr(pystmomo, name.removesuffix("_poisson"))()


def against_pystmomo(whole: mb.Surface) -> bool:
    print("model       ours (ms)  pystmomo (ms)   ratio  target  converged (ours, theirs)")
    met = True
    for name, ages, target in CASES:
        data, model = whole.select(ages=ages), mb.model(name, clip=0)
        deaths, exposure = (values.copy() for values in data.counts())
        exposure += deaths / 2 * (model.link == "logit")
        theirs = partial(peer(name).fit, deaths, exposure, ages=data.ages, years=data.years)
        with warnings.catch_warnings(action="ignore"):
            own, other = best_times(partial(model.fit, data), theirs, rounds=2 if name == "rh" else 9)
            fit, rival = model.fit(data), theirs()
        met &= (passed := other / own >= target and fit.converged)
        print(
            f"{name:11}{own * 1e3:10.2f}{other * 1e3:15.0f}{other / own:8.0f}{target:8}  "
            f"{fit.converged!s:6}{rival.converged!s:20}{verdict(passed)}"
        )
    return met


def simulated(ages: tuple[int, int], years: int) -> mb.Surface:
    rng, x = np.random.default_rng(1), np.arange(ages[0], ages[1] + 1)
    # The index wanders as far over the long series as over the short one, so that the counts stay alike.
    index = np.cumsum(rng.normal(-1 / years, 0.15 / np.sqrt(years), years))
    cohort = rng.normal(0, 0.02, years + len(x))[np.arange(years) + np.arange(len(x))[::-1, None]]
    rates = np.exp((-9.5 + 0.085 * x)[:, None] + np.outer(1 + 0.4 * np.sin(x / 8), index) + cohort)
    exposure = np.full(rates.shape, 2e5)
    return mb.Surface.from_counts(rng.poisson(rates * exposure), exposure, x, 1500 + np.arange(years))


def growth() -> bool:
    print("\nFrom 51 years to 510:\nmodel       time (ms)   times   memory (MB)   times")
    met = True
    for name, ages, _ in CASES:
        calls, peaks = [partial(mb.model(name).fit, simulated(ages, years)) for years in (51, 510)], []
        short, long = best_times(*calls)
        for call in calls:
            tracemalloc.start()
            converged = call().converged
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        met &= (passed := converged and max(long / short, peaks[1] / peaks[0]) <= MAX_GROWTH)
        memory = f"{peaks[1]:14.1f}{peaks[1] / peaks[0]:8.1f}"
        print(f"{name:11}{long * 1e3:10.1f}{long / short:8.1f}{memory}   {verdict(passed)}")
    return met


if __name__ == "__main__":
    sys.exit(not all([against_pystmomo(mb.read(england_and_wales()).select()), growth()]))

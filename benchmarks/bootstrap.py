"""Time a bootstrap replicate beside pystmomo 0.1.1, and Brouhns's 10,000 replicates for each sex.

python benchmarks/bootstrap.py
"""

import resource
import sys
import time
from functools import partial

from harness import best_times, england_and_wales, hmd_folder, verdict

# isort: split
import pystmomo

import mortbench as mb
from mortbench.reruns import brouhns

REPLICATES, TARGET, MAX_SECONDS, MAX_MEGABYTES = 40, 20, 25, 1000


def against_pystmomo() -> bool:
    data = mb.read(england_and_wales()).select()
    theirs = pystmomo.lc().fit(*(values.copy() for values in data.counts()), ages=data.ages, years=data.years)
    calls = mb.model("lc_poisson").fit(data).bootstrap, partial(pystmomo.semiparametric_bootstrap, theirs)
    own, other = (t / REPLICATES for t in best_times(*(partial(call, REPLICATES, seed=1) for call in calls), rounds=5))
    met = other / own >= TARGET
    print(f"A replicate: {own * 1e3:.2f} ms, pystmomo {other * 1e3:.1f} ms, ratio {other / own:.0f}: {verdict(met)}")
    return met


def as_published(sex: str) -> bool:
    data, started = mb.read(hmd_folder() / "BEL").select(sex=sex), time.perf_counter()
    values = brouhns.values(brouhns.bootstrap_paths(brouhns.fit_as_published(data), seed=1))
    seconds, megabytes = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    met = seconds <= MAX_SECONDS and megabytes <= MAX_MEGABYTES
    print(f"Brouhns, {sex}: {len(values['a65'])} annuities in {seconds:.1f} s, peak {megabytes:.0f} MB: {verdict(met)}")
    return met


if __name__ == "__main__":
    sys.exit(not all([against_pystmomo(), as_published("female"), as_published("male")]))

"""What the timing benchmarks share. Import this first: it gives the numerical libraries one thread."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


def hmd_folder() -> Path:
    if not os.environ.get("MORTBENCH_DATA"):
        sys.exit("Set MORTBENCH_DATA to a folder of HMD data. The England and Wales data are in ../reference/ew_male.")
    return Path(os.environ["MORTBENCH_DATA"]).resolve()


def england_and_wales() -> Path:
    return hmd_folder().parent / "reference" / "ew_male" / "data.csv"


def best_times(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """Return each call's least time. Calls take turns, so that a busy moment does not fall on one of them alone."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for position, call in enumerate(calls):
            until = time.perf_counter() + 0.05
            while (started := time.perf_counter()) < until:
                call()
                best[position] = min(best[position], time.perf_counter() - started)
    return best


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"

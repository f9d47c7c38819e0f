"""Profile a whole campaign, and check that ten times the populations cost about ten times as much.

python benchmarks/campaign.py benchmark [OUT]    # on MORTBENCH_DATA; OUT is a new folder to keep the results in
python benchmarks/campaign.py scaling            # on 4 and 40 simulated populations
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from harness import hmd_folder, verdict

# isort: split
import numpy as np
import pandas as pd
import psutil

CORES, MAX_SECONDS, MAX_RERUN, MAX_MEGABYTES, MAX_GROWTH = 2, 360, 10, 2000, 12


def profile(*arguments: object) -> tuple[float, float]:
    """Run a campaign, print the CPU time and peak memory of each rule, and return the wall time and the peak."""
    command = [Path(sys.executable).with_name("mortbench"), "run", *map(str, arguments), "--cores", str(CORES)]
    started, seen = time.perf_counter(), {}
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            for child in [process, *process.children(recursive=True)]:
                # Snakemake runs a rule's script from a temporary copy whose name ends in the original's.
                script = child.cmdline()[-1:]
                rule = script[0].split(".")[-2] if script and script[0].endswith(".py") else "snakemake"
                peak = max(seen.get(child.pid, (0, 0, 0))[2], child.memory_info().rss / 1e6)
                seen[child.pid] = (rule, sum(child.cpu_times()[:2]), peak)
        time.sleep(0.1)
    wall, seconds, peaks = time.perf_counter() - started, Counter[str](), Counter[str]()
    if process.returncode:
        sys.exit(f"The campaign failed: {' '.join(map(str, command))}")
    for rule, cpu, peak in seen.values():
        seconds[rule] += cpu
        peaks[rule] = max(peaks[rule], peak)
    for rule, cpu in seconds.most_common():
        print(f"  {rule:16}{cpu:7.1f} s of CPU{cpu / seconds.total():6.0%}{peaks[rule]:7.0f} MB")
    print(f"  {wall:.1f} s in all")
    return wall, max(peaks.values())


def benchmark(folder: Path) -> bool:
    arguments = ("benchmark", "--data", hmd_folder(), "--out", folder)
    wall, peak = profile(*arguments)
    print("Unchanged:")
    return wall <= MAX_SECONDS and peak <= MAX_MEGABYTES and profile(*arguments)[0] <= MAX_RERUN


def scaling(folder: Path) -> bool:
    rng, measured = np.random.default_rng(1), []
    for count in (4, 40):
        axes = {
            "population": [f"P{i}" for i in range(count)],
            "sex": ["female", "male"],
            "year": range(1960, 2020),
            "age": range(100),
        }
        table = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False).assign(exposure=1e5)
        index = rng.normal(-0.018, 0.02, (2 * count, 60)).cumsum(axis=1).repeat(100)
        log_rates = np.log(5e-4 + 4e-5 * np.exp(0.095 * table["age"])) + index * (1 + 0.4 * np.cos(table["age"] / 25))
        table.assign(deaths=rng.poisson(1e5 * np.exp(log_rates))).to_csv(folder / f"{count}.csv", index=False)
        print(f"{count} populations:")
        measured.append(profile("benchmark", "--data", folder / f"{count}.csv", "--out", folder / str(count)))
    print(f"Time grew {measured[1][0] / measured[0][0]:.1f} times, memory {measured[1][1] / measured[0][1]:.1f} times.")
    return measured[1][0] / measured[0][0] <= MAX_GROWTH and measured[1][1] <= MAX_MEGABYTES


if __name__ == "__main__":
    if sys.argv[1:2] not in (["benchmark"], ["scaling"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        met = (benchmark if sys.argv[1] == "benchmark" else scaling)(Path([*sys.argv[2:], scratch][0]))
    print(verdict(met))
    sys.exit(not met)

"""Time the reading of an HMD bulk pair, and check that the cost grows in step with the rows.

    python benchmarks/reading.py

Each read runs in a fresh process, so that its peak memory is its own. Needs Linux or macOS.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

YEARS = range(1921, 2021)
AGES = [*map(str, range(110)), "110+"]
SIZES = (5, 50)
REPEATS = 3
MAX_SECONDS, MAX_MEGABYTES, MAX_GROWTH = 5, 1000, 13


def write_pair(folder: Path, populations: int) -> None:
    """Write simulated deaths and exposures as HMD lays out its files for all populations."""
    random = np.random.default_rng(1)
    rates = np.minimum(5e-5 * np.exp(0.09 * np.arange(len(AGES))), 0.8)[:, None]
    with (folder / "Deaths_1x1.txt").open("w") as deaths, (folder / "Exposures_1x1.txt").open("w") as exposures:
        for file, title in ((deaths, "Deaths"), (exposures, "Exposure to risk")):
            file.write(f"{title} (period 1x1), \tLast modified: 01 Jan 2025; Methods Protocol: v6 (2017)\n\n")
            file.write("PopName    Year          Age             Female            Male           Total\n")
        for population in range(populations):
            for year in YEARS:
                at_risk = random.uniform(1e4, 1e5, (len(AGES), 2))
                for file, values in ((deaths, random.poisson(at_risk * rates)), (exposures, at_risk)):
                    file.writelines(
                        f"P{population:<8}{year:6}{age:>12}{female:20.2f}{male:16.2f}{female + male:16.2f}\n"
                        for age, (female, male) in zip(AGES, values.tolist(), strict=True)
                    )


def measure(folder: str) -> dict[str, float]:
    from mortbench.data.reader import read

    start, start_cpu = time.perf_counter(), time.process_time()
    surfaces = len(read(folder))
    seconds, cpu = time.perf_counter() - start, time.process_time() - start_cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"surfaces": surfaces, "seconds": seconds, "cpu": cpu, "megabytes": peak / 1e6}


def best_of_repeats(populations: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_pair(Path(folder), populations)
        runs = [json.loads(subprocess.check_output([sys.executable, __file__, folder])) for _ in range(REPEATS)]
    if any(run["surfaces"] != 3 * populations for run in runs):
        raise SystemExit("The reader lost populations.")
    return {name: (max if name == "megabytes" else min)(run[name] for run in runs) for name in runs[0]}


def main() -> int:
    results = [best_of_repeats(populations) for populations in SIZES]
    print("populations  rows per file  seconds  CPU seconds  peak MB")
    for populations, result in zip(SIZES, results, strict=True):
        rows = populations * len(YEARS) * len(AGES)
        print(f"{populations:11}{rows:15,}{result['seconds']:9.2f}{result['cpu']:13.2f}{result['megabytes']:9.0f}")
    small, large = results
    growth = large["cpu"] / small["cpu"]
    print(f"Ten times the rows cost {growth:.1f} times the CPU time.")
    return int(large["seconds"] > MAX_SECONDS or large["megabytes"] > MAX_MEGABYTES or growth > MAX_GROWTH)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1])))
    else:
        sys.exit(main())

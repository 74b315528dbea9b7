"""`boxnet lab mechanisms`."""

import json as json_module
import sys
from statistics import fmean
from typing import TYPE_CHECKING

from boxnet.errors import BoxnetError

if TYPE_CHECKING:
    from swarmlab.metrics import Metrics


def mechanisms(*names: str, seeds: int = 1, jobs: int | None = None, json: bool = False) -> None:
    """Measure each of the scheduler's mechanisms by running without it. Prints a Markdown table.

    Example:
      boxnet lab mechanisms prefetching "helper boxes"

    Parameters
    ----------
    names
        The mechanisms to measure; all by default, which takes about 10 minutes of CPU a seed.
    seeds
        How many seeds to average over.
    jobs
        How many runs to make at once; one for each core by default.
    json
        Print every run's metrics as JSON.
    """
    from concurrent.futures import ProcessPoolExecutor

    from rich.console import Console
    from rich.progress import track

    from swarmlab.mechanisms.study import AS_SHIPPED, TRIALS, measure
    from swarmlab.mechanisms.switches import SWITCHES

    if unknown := [name for name in names if name not in SWITCHES]:
        raise BoxnetError(
            f"There is no mechanism {unknown[0]!r}. Choose from: {', '.join(SWITCHES)}."
        )
    if seeds < 1 or (jobs is not None and jobs < 1):
        raise BoxnetError("--seeds and --jobs must be at least 1.")
    cases = [(name, trial) for name in names or SWITCHES for trial in SWITCHES[name].trials]
    used = {trial for _, trial in cases}
    cases = [(AS_SHIPPED, trial) for trial in TRIALS if trial in used] + cases
    with ProcessPoolExecutor(jobs) as pool:
        futures = {
            case: [pool.submit(measure, *case, seed) for seed in range(seeds)] for case in cases
        }
        waiting = track(futures.items(), "Measuring", console=Console(stderr=True), transient=True)
        results = {case: [future.result() for future in runs] for case, runs in waiting}
    if json:
        rows = [
            {"mechanism": name, "trial": trial, "runs": runs}
            for (name, trial), runs in results.items()
        ]
        json_module.dump(rows, sys.stdout)
        return
    print("| Mechanism | Instead | Server share |\n| --- | --- | --- |")
    for name in (AS_SHIPPED, *(names or SWITCHES)):
        cells = [
            _cell(trial, runs, None if name == AS_SHIPPED else results[AS_SHIPPED, trial])
            for (each, trial), runs in results.items()
            if each == name
        ]
        instead = SWITCHES[name].instead if name in SWITCHES else ""
        print(f"| {name} | {instead} | {', '.join(cells)} |")


def _cell(trial: str, runs: "list[Metrics]", shipped: "list[Metrics] | None") -> str:
    from swarmlab.mechanisms.study import is_same_run

    def mean(of: "list[Metrics]", metric: str) -> float:
        return fmean(float(run[metric] or 0) for run in of)

    if shipped and all(map(is_same_run, runs, shipped)):
        return f"{trial} never came into play"
    share = 100 * mean(runs, "server_share")
    change = share - 100 * mean(shipped or runs, "server_share")
    text = f"{trial} {change:+.1f}" if shipped else f"{trial} {share:.1f}%"
    if trial == "zones":
        text += f" ({mean(runs, 'cross_zone_share'):.0%} of traffic between zones)"
    if (stall_seconds := mean(runs, "stall_seconds")) >= 0.005:
        text += f" (stalls {stall_seconds:.2f} s)"
    return text

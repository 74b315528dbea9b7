"""Running a scenario for several seeds, on every core, with one progress bar."""

import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import Progress

from swarmlab.metrics import Result
from swarmlab.run import run
from swarmlab.scenario import Scenario

_done: Any = None  # in a worker: how far each run has come, shared with the parent


def run_seeds(scenario: Scenario, seeds: Sequence[int]) -> list[Result]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True) as progress:
        bar, tenths = progress.add_task("Simulating", total=1), 0

        def show(share: float) -> None:
            nonlocal tenths
            progress.update(bar, completed=share)
            if not console.is_terminal and int(share * 10) > tenths:
                tenths = int(share * 10)
                console.print(f"Simulating: {tenths * 10}%", highlight=False)

        if len(seeds) == 1:
            return [run(scenario, seeds[0], show)]
        context = multiprocessing.get_context("spawn")
        done = context.Array("d", len(seeds), lock=False)
        workers = min(len(seeds), os.cpu_count() or 1)
        with ProcessPoolExecutor(workers, context, _share, (done,)) as pool:
            futures = [pool.submit(_work, scenario, *each) for each in enumerate(seeds)]
            try:
                while wait(futures, timeout=0.2).not_done:
                    show(sum(done) / len(seeds))
            finally:
                pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]


def _share(done: Any) -> None:
    global _done
    _done = done


def _work(scenario: Scenario, number: int, seed: int) -> Result:
    return run(scenario, seed, partial(_done.__setitem__, number))

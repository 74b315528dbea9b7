"""Running a scenario for several seeds, on every core, with one progress bar."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

from swarmlab.metrics import Result
from swarmlab.run import run
from swarmlab.scenario import Scenario

T = TypeVar("T")
Run = Callable[[Callable[[float], None]], T]  # is given a way to tell its progress
_done: Any = None  # in a worker: how far each run has come, shared with the parent


def run_seeds(scenario: Scenario, seeds: Sequence[int]) -> list[Result]:
    return run_all([partial(run, scenario, seed) for seed in seeds])


def run_all(runs: Sequence[Run[T]]) -> list[T]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True) as progress:
        bar, tenths = progress.add_task("Simulating", total=1), 0

        def show(share: float) -> None:
            nonlocal tenths
            progress.update(bar, completed=share)
            if not console.is_terminal and int(share * 10) > tenths:
                tenths = int(share * 10)
                console.print(f"Simulating: {tenths * 10}%", highlight=False)

        if len(runs) == 1:
            return [runs[0](show)]
        context = multiprocessing.get_context("spawn")
        done = context.Array("d", len(runs), lock=False)
        workers = min(len(runs), os.cpu_count() or 1)
        with ProcessPoolExecutor(workers, context, _share, (done,)) as pool:
            futures = [pool.submit(_work, number, each) for number, each in enumerate(runs)]
            try:
                while wait(futures, timeout=0.2).not_done:
                    show(sum(done) / len(runs))
            finally:
                pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]


def _share(done: Any) -> None:
    global _done
    _done = done


def _work(number: int, each: Run[Any]) -> Any:
    return each(partial(_done.__setitem__, number))

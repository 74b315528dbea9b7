"""`boxnet lab faults` and `boxnet lab liars`."""

import json as json_module
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from boxnet.errors import BoxnetError

if TYPE_CHECKING:
    from swarmlab.faults.trial import Outcome


def faults(
    *, seeds: int = 100, first: int = 0, jobs: int | None = None, json: bool = False
) -> None:
    """Run small networks through random faults, and print each seed that breaks a promise.

    Example: boxnet lab faults --seeds 1000

    Parameters
    ----------
    seeds
        How many to run. With 1, the faults and the place of a failure are printed too.
    first
        The first seed. The same seed gives the same run.
    jobs
        How many to run at once. The default is one for each core.
    json
        Print only the totals and the failures, as JSON.
    """
    from rich.console import Console
    from rich.progress import track

    if seeds < 1 or (jobs is not None and jobs < 1):
        raise BoxnetError("--seeds and --jobs must be at least 1.")
    totals = dict.fromkeys(("faults", "plays", "bytes_checked", "bans"), 0)
    failures: dict[int, str] = {}
    console = Console(stderr=True)
    outcomes = _outcomes(range(first, first + seeds), min(seeds, jobs or os.cpu_count() or 1))
    quiet = json or not console.is_terminal
    for outcome in track(
        outcomes, "Running", seeds, console=console, transient=True, disable=quiet
    ):
        for name in totals:
            totals[name] += getattr(outcome, name)
        if seeds == 1 and not json:
            print(*outcome.story, outcome.details, sep="\n")
        if outcome.failure:
            failures[outcome.seed] = outcome.failure
            if not json:
                print(f"Seed {outcome.seed}: {outcome.failure}", flush=True)
    if json:
        print(json_module.dumps({"seeds": seeds, **totals, "failures": failures}))
    else:
        print(
            f"{seeds - len(failures)} of {seeds} seeds passed: {totals['faults']} faults, "
            f"{totals['plays']} plays, {totals['bytes_checked'] / 1e6:.0f} MB checked, "
            f"{totals['bans']} bans."
        )
    if failures:
        raise BoxnetError(
            f"{len(failures)} of {seeds} seeds failed. "
            f"Replay one with: boxnet lab faults --seeds 1 --first {min(failures)}"
        )


def liars(scenario: str = "premiere", /, *, seed: int = 0, json: bool = False) -> None:
    """Have a scenario's boxes watch its first video, with a fifth of them telling each kind of lie.

    Example: boxnet lab liars premiere

    Parameters
    ----------
    scenario
        A name or a file, as for `boxnet lab run`. Its boxes arrive evenly, and start empty.
    seed
        The same seed gives the same run.
    json
        Print the figures as JSON.
    """
    from dataclasses import asdict

    from swarmlab import scenario as scenarios
    from swarmlab.faults.liars import LIES
    from swarmlab.faults.lying import watch_with_liars

    loaded, results = scenarios.load(scenario), []
    for lie in ("none", *(lie for lie in LIES if lie != "documents")):
        results.append(lied := watch_with_liars(loaded, lie, seed))
        if not json:
            print(
                f"{lie:10}  server share {lied.server_share:6.1%}, "
                f"stalls {lied.stall_seconds:.2f} s, start-up {lied.startup_max:.2f} s, "
                f"{lied.liars_banned} of {lied.liars} liars and {lied.honest_banned} others banned",
                flush=True,
            )
    if json:
        print(json_module.dumps([asdict(each) for each in results]))


def _outcomes(seeds: range, jobs: int) -> Iterator["Outcome"]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    from swarmlab.faults.trial import run_seed

    if jobs == 1:
        yield from map(run_seed, seeds)
    else:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(run_seed, seeds)

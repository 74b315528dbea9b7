"""`boxnet lab run` for a week: its runs, its table and its report."""

import json as json_module
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from swarmlab import report
from swarmlab.batch import run_all
from swarmlab.metrics import combine
from swarmlab.scenario import Scenario, Week
from swarmlab.week.agenda import DAY, draw
from swarmlab.week.metrics import SAMPLE_SECONDS, Sample, WeekResult, megabits_a_second
from swarmlab.week.run import run
from swarmlab.week.view_log import replay

_LABELS = {
    "total_server_share": "Server share, with pre-seeding counted",
    "preseed_share": "  of which pre-seeding",
    "floor_share": "  the floor: each byte watched, once",
    "unseeded_total_server_share": "  with no pre-seeding",
    "evening_server_share": "Server share on the last three evenings",
    "unseeded_evening_server_share": "  with no pre-seeding",
    "evening_peak_mbit": "The server's busiest half hour on those",
    "unseeded_evening_peak_mbit": "  with no pre-seeding",
    "web_server_peak_mbit": "  a plain web server's",
    "stall_seconds": "Stalls, summed over views",
    "startup_median": "Start-up, median of the last three days",
    "startup_p95": "Start-up, 95th percentile",
    "startup_max": "Start-up, longest",
    "viewers": "Views",
    "unfinished": "Views that could not finish",
    "bytes_watched": "Watched",
    "server_bytes": "Sent by the server",
    "opening_share": "First seconds of views, of all watched",
    "runs": "Seeds",
}
_COMPARED = ("total_server_share", "evening_server_share", "evening_peak_mbit")


def run_week(
    scenario: Scenario, seeds: Sequence[int], log: Path | None, path: Path | None, json: bool
) -> None:
    """For a report, the first seed is run again with no pre-seeding."""
    scenario, logged = replay(scenario, log) if log else (scenario, None)
    week = scenario.week
    assert week
    agendas = {seed: logged or draw(scenario, week, seed) for seed in seeds}
    runs = [partial(run, scenario, week, agenda, seed) for seed, agenda in agendas.items()]
    if path and week.preseed:
        without = replace(week, preseed=False)
        runs.append(partial(run, scenario, without, agendas[seeds[0]], seeds[0]))
    results = run_all(runs)
    unseeded = results.pop() if len(results) > len(seeds) else None
    metrics = combine([result.metrics for result in results])
    for name in _COMPARED:
        metrics[f"unseeded_{name}"] = unseeded.metrics[name] if unseeded else None
    if json:
        print(json_module.dumps(metrics))
    else:
        report.print_metrics(metrics, _LABELS)
        print(_caveat(week))
    for failure in dict.fromkeys(failure for result in results for failure in result.failures):
        print(f"A viewer gave up: {failure}", file=sys.stderr)
    if path:
        report.write_page(
            path, scenario, metrics, _LABELS, _plots(week, results, unseeded), _caveat(week)
        )
        print(f"Wrote {path}", file=sys.stderr)


def _caveat(week: Week) -> str:
    times = f"{week.compression:g} times"
    return (
        f"Titles and days were {times} shorter than real ones. So start-ups, openings and what "
        f"an abandoned view had fetched ahead cost up to {times} their real share."
    )


def _plots(week: Week, results: Sequence[WeekResult], unseeded: WeekResult | None) -> list[str]:
    def line(result: WeekResult | None, pick: Callable[[Sample], int]) -> report.Points:
        return [
            ((number + 0.5) * SAMPLE_SECONDS / DAY, megabits_a_second(pick(sample), week))
            for number, sample in enumerate(result.samples if result else ())
            if number * SAMPLE_SECONDS < week.days * DAY
        ]

    startups = [each for result in results for each in result.startups_seconds]
    without = "with no pre-seeding (red), " if unseeded else ""
    loads = (
        line(results[0], lambda sample: sample.server),
        line(unseeded, lambda sample: sample.server),
        line(results[0], lambda sample: sample.watched),
    )
    # Filling empty disks takes all the uplink that there is, which would dwarf the other days.
    after_filling = [[point for point in load if point[0] > 0.25] for load in loads]
    return [
        report.plot(
            f"The server's load (blue), {without}and a plain web server's (grey)",
            "days",
            "Mbit/s",
            *loads,
            wide=True,
        ),
        report.plot("The same, after the first night", "days", "Mbit/s", *after_filling, wide=True),
        report.plot(
            "Sent by boxes (blue), and pre-seeded by the server (red)",
            "days",
            "Mbit/s",
            line(results[0], lambda sample: sample.boxes),
            line(results[0], lambda sample: sample.preseeded),
        ),
        report.plot("Start-up", "seconds", "% of start-ups within", report.distribution(startups)),
    ]

"""`boxnet lab`: the simulator and the papers' experiments."""

import json as json_module
import sys
from pathlib import Path

from cyclopts import App, Parameter

_HELP = """Run the daemons on a virtual clock, or reproduce a paper.

Examples:
  boxnet lab run premiere
  boxnet lab paper zhao --quick"""

lab = App(name="lab", help=_HELP, default_parameter=Parameter(negative=()))
lab.command("swarmlab.papers.commands:paper", name="paper")
lab.command("swarmlab.mechanisms.command:mechanisms", name="mechanisms")
lab.command("swarmlab.faults.command:faults", name="faults")
lab.command("swarmlab.faults.command:liars", name="liars")


@lab.command
def run(
    scenario: str,
    /,
    *,
    seed: int = 0,
    runs: int | None = None,
    set: list[str] | None = None,
    views: Path | None = None,
    report: Path | None = None,
    json: bool = False,
) -> None:
    """Simulate a scenario, print its metrics, and write a report with plots.

    Example:
      boxnet lab run premiere --set boxes.0.upload=4.5Mbit

    Parameters
    ----------
    scenario
        A TOML file, or premiere, premiere-swing, flash, stadium, stadium-routers, zones,
        restless, uneven, adsl, community, longtail, homes, mixed, lossy, thin-server, household,
        slow-line or week.
    seed
        The same seed gives the same run.
    runs
        How many seeds to average over, if not as the scenario says.
    set
        Change a value of the scenario, as in videos.seconds=20. May be repeated.
    views
        For a week: a CSV log with the columns time, box and title, to replay.
    report
        Where to write the HTML report. The default is SCENARIO.html, and none with --json.
    json
        Print only the metrics, as JSON.
    """
    from swarmlab import scenario as scenarios
    from swarmlab.batch import run_seeds
    from swarmlab.metrics import combine
    from swarmlab.report import print_metrics, write_report

    loaded = scenarios.load(scenario, [*(set or ()), *([] if runs is None else [f"runs={runs}"])])
    seeds = range(seed, seed + loaded.runs)
    path = report or (None if json else Path(f"{Path(scenario).stem}.html"))
    if loaded.week or views:
        from swarmlab.week.command import run_week

        run_week(loaded, seeds, views, path, json)
        return
    results = run_seeds(loaded, seeds)
    metrics = combine([result.metrics for result in results])
    if json:
        print(json_module.dumps(metrics))
    else:
        print_metrics(metrics)
    for failure in dict.fromkeys(failure for result in results for failure in result.failures):
        print(f"A viewer gave up: {failure}", file=sys.stderr)
    if path:
        write_report(path, loaded, metrics, results)
        print(f"Wrote {path}", file=sys.stderr)

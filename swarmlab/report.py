"""Showing a run: a table for the terminal, and an HTML page whose plots need no library."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from rich.console import Console
from rich.table import Table

from boxnet.errors import BoxnetError
from boxnet.units import format_size
from swarmlab.metrics import Metrics, Result, percentile
from swarmlab.scenario import Scenario

Points = Sequence[tuple[float, float]]
_LABELS = {
    "server_share": "Server share",
    "predicted_server_share": "Server share that the planner predicted",
    "stall_seconds": "Stalls, summed over viewers",
    "startup_p95": "Start-up, 95th percentile",
    "startup_max": "Start-up, longest",
    "ping_gain_p95_ms": "Added to the household's ping, 95th percentile",
    "household_upload_share": "Kept by the household's upload, of its line",
    "viewers": "Viewers",
    "vanished": "Viewers whose box vanished",
    "unfinished": "Viewers who could not finish",
    "useless_share": "Useless blocks, of all traffic",
    "control_share": "Control messages, of all traffic",
    "framing_share": "Framing, coefficients and hashes, of all traffic",
    "cross_zone_share": "Between zones, of all traffic",
    "preseed_stored_bytes": "Pre-seeded before the run",
    "preseed_server_bytes": "Sent by the server for that, at most",
    "preseed_server_copies": "Times that it sent the distinct rank placed, at most",
    "runs": "Seeds",
}
_SHOWN_AT_ZERO = (
    "server_share",
    "startup_median",
    "stall_seconds",
    "unfinished",
    "useless_share",
    "ping_gain_p95_ms",
)
_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 460, 260, 48, 10, 42
_STYLE = """
body { font: 15px system-ui, sans-serif; margin: 2rem auto; max-width: 62rem; color: #1c2430 }
td { padding: .15rem 1.5rem .15rem 0; white-space: pre-wrap }
td + td { text-align: right; font-weight: 600 }
section { display: grid; grid-template-columns: repeat(auto-fit, minmax(24rem, 1fr)); gap: 1rem }
h2 { font-size: 1rem; margin: 1.5rem 0 .3rem } text { font-size: 12px; fill: #566 }
line { stroke: #e1e5ea } polyline { fill: none; stroke-width: 2; stroke: #1769c2 }
polyline + polyline { stroke: #d1495b } polyline + polyline + polyline { stroke: #8a949e }
.wide { grid-column: 1 / -1 }
"""


def _rows(metrics: Metrics, labels: Mapping[str, str]) -> list[tuple[str, str]]:
    rows = []
    for name, label in labels.items():
        value = metrics[name]
        if isinstance(value, int | float) and (value or name in _SHOWN_AT_ZERO):
            if name.endswith("_share"):
                rows.append((label, f"{value:.2%}"))
            elif name.endswith("_ms"):
                rows.append((label, f"{value:.0f} ms"))
            elif name.endswith("_copies"):
                rows.append((label, f"{value:.2f}"))
            elif name.endswith("_mbit"):
                rows.append((label, f"{value:.1f} Mbit/s"))
            elif "bytes" in name:
                rows.append((label, format_size(int(value))))
            else:
                rows.append((label, f"{value:.2f} s" if isinstance(value, float) else str(value)))
    return rows


def print_metrics(metrics: Metrics, labels: Mapping[str, str] = _LABELS) -> None:
    table = Table("Metric", "Value", box=None)
    table.columns[1].justify = "right"
    for row in _rows(metrics, labels):
        table.add_row(*row)
    Console().print(table)


def write_report(
    path: Path, scenario: Scenario, metrics: Metrics, results: Sequence[Result]
) -> None:
    timeline = list(enumerate(results[0].timeline, 1))
    server = [(second, sent[0] * 8e-6) for second, sent in timeline]
    boxes = [(second, sent[1] * 8e-6) for second, sent in timeline]
    startups = [each for result in results for each in result.startups_seconds]
    leads = [each for result in results for each in result.leads_seconds]
    uplinks = [100 * each for result in results for each in result.uplink_use]
    plots = [
        plot("Server load", "seconds", "Mbit/s", server),
        plot("Sent by boxes (blue) and by the server (red)", "seconds", "Mbit/s", boxes, server),
        plot("Start-up", "seconds", "% of start-ups within", distribution(startups)),
        plot("Lead while fetching", "seconds", "% of the time below", distribution(leads)),
        plot("Use of uplinks", "% of the uplink", "% of boxes below", distribution(uplinks)),
    ]
    write_page(path, scenario, metrics, _LABELS, plots)


def write_page(
    path: Path,
    scenario: Scenario,
    metrics: Metrics,
    labels: Mapping[str, str],
    plots: list[str],
    note: str = "",
) -> None:
    rows = "".join(f"<tr><td>{label}<td>{value}" for label, value in _rows(metrics, labels))
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8">'
        f"<title>{escape(scenario.name)}</title>"
        f"<style>{_STYLE}</style><h1>{escape(scenario.name)}</h1>"
        f"<p>{escape(scenario.description)}<table>{rows}</table><section>{''.join(plots)}</section>"
        f"<p>Plots over time are of seed {metrics['seed']}. {note}\n"
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise BoxnetError(f"Cannot write {path}: {error.strerror}. Use --report.") from None


def distribution(values: Sequence[float]) -> Points:
    ordered = sorted(values)
    return [(percentile(ordered, share / 100), share) for share in range(101)]


def _ticks(most: float, steps: int) -> list[float]:
    power = 10 ** math.floor(math.log10(max(most, 1e-3) / steps))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * steps >= most)
    return [step * number for number in range(max(1, math.ceil(most / step)) + 1)]


def plot(title: str, x_unit: str, y_unit: str, *lines: Points, wide: bool = False) -> str:
    most_x, most_y = (max(point[axis] for line in lines for point in line) for axis in (0, 1))
    xs, ys = _ticks(most_x, 10 if wide else 5), _ticks(most_y, 5)
    width = _WIDTH * (1 + wide)
    right, floor = width - 16, _HEIGHT - _BOTTOM

    def x(value: float) -> str:
        return f"{_LEFT + (right - _LEFT) * value / xs[-1]:.1f}"

    def y(value: float) -> str:
        return f"{floor - (floor - _TOP) * value / ys[-1]:.1f}"

    parts = [
        f'<line x1="{_LEFT}" x2="{right}" y1="{y(tick)}" y2="{y(tick)}"/>'
        f'<text x="{_LEFT - 5}" y="{y(tick)}" dy="4" text-anchor="end">{tick:g}</text>'
        for tick in ys
    ]
    parts += [
        f'<text x="{x(tick)}" y="{floor + 16}" text-anchor="middle">{tick:g}</text>' for tick in xs
    ]
    parts += [
        f'<text x="{width // 2}" y="{_HEIGHT - 6}" text-anchor="middle">{x_unit}</text>',
        f'<text transform="translate(11 {floor // 2}) rotate(-90)" text-anchor="middle">'
        f"{y_unit}</text>",
    ]
    for line in lines:
        points = " ".join(f"{x(across)},{y(up)}" for across, up in line)
        parts.append(f'<polyline points="{points}"/>')
    svg = f'<svg viewBox="0 0 {width} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
    return f"<div{' class=wide' * wide}><h2>{title}</h2>{svg}{''.join(parts)}</svg></div>"

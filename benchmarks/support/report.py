"""How a benchmark tells its figures and targets: as tables, or as JSON."""

import argparse
import json
import sys
import time

from benchmarks.support.processes import stolen_seconds


def argument_parser(docstring):
    parser = argparse.ArgumentParser(
        description=docstring, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--json", action="store_true", help="print only JSON")
    return parser


def progress(text):
    print(f"{text} ...", file=sys.stderr, flush=True)


class Report:
    def __init__(self):
        self._tables = {}
        self._targets = []
        self._began = time.monotonic(), stolen_seconds()

    def row(self, table, **cells):
        self._tables.setdefault(table, []).append(cells)

    def at_most(self, what, measured, limit):
        self._target(what, measured, f"<= {limit:g}", measured <= limit)

    def at_least(self, what, measured, limit):
        self._target(what, measured, f">= {limit:g}", measured >= limit)

    def finish(self, as_json):
        """Print everything, and exit with 1 if a target is missed."""
        seconds, stolen = time.monotonic() - self._began[0], stolen_seconds() - self._began[1]
        self.row("run", seconds=seconds, percent_stolen_by_the_host=100 * stolen / seconds)
        tables = self._tables | {"targets": self._targets}
        if as_json:
            print(json.dumps(tables, indent=2))
        else:
            print("\n\n".join(_table(title, rows) for title, rows in tables.items() if rows))
        sys.exit(0 if all(target["verdict"] == "met" for target in self._targets) else 1)

    def _target(self, what, measured, target, met):
        verdict = "met" if met else "missed"
        self._targets.append(
            {"what": what, "measured": measured, "target": target, "verdict": verdict}
        )


def _table(title, rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [[name.replace("_", " ") for name in names]]
    lines += [[_cell(row.get(name, "-")) for name in names] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join([title.upper(), *aligned])


def _cell(value):
    if not isinstance(value, float):
        return str(value)
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"

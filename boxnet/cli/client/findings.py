"""What the doctor reports. Only a failure stops a box from working."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import Literal, NamedTuple

from boxnet.cli.terminal import plain

_INDENT_CHARS = 23


class Finding(NamedTuple):
    check: str
    result: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    remedy: str = ""


def print_findings(findings: Sequence[Finding]) -> None:
    for check, result, detail, remedy in findings:
        _print_wrapped(f"{result.upper() if result == 'failed' else result:<8} {check}", detail)
        if remedy:
            _print_wrapped("", f"To fix: {remedy}")


def _print_wrapped(label: str, text: str) -> None:
    width = max(60, shutil.get_terminal_size().columns) if sys.stdout.isatty() else sys.maxsize
    print(
        textwrap.fill(
            plain(text),
            width,
            initial_indent=label.ljust(_INDENT_CHARS),
            subsequent_indent=" " * _INDENT_CHARS,
            break_long_words=False,
            break_on_hyphens=False,
        )
    )

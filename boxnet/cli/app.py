"""The list of commands, and how their failures reach the user."""

import importlib
import inspect
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from cyclopts import App, CycloptsError, Group, Parameter

from boxnet.cli.config import apply_settings
from boxnet.cli.installation import require_libraries
from boxnet.cli.logs import redact, start_logging
from boxnet.cli.mistakes import explain, explain_unknown_command
from boxnet.errors import BoxnetError

FAILURE_STATUS = 1
USAGE_STATUS = 2
_WRAPPED_CHARS = 70  # a longer line of a docstring was broken only to fit the source

_HELP = """Peer-to-peer video on demand for set-top boxes.

For example:
  boxnet demo                  try a whole network on this machine
  boxnet box --join INVITE     make this machine a box
  boxnet init network          start a network of your own
  boxnet box --help            see a command's options"""

_COMMANDS = {
    "Watch": [
        ("demo", "boxnet.cli.demo:demo", "Run a whole network on this machine."),
        ("box", "boxnet.cli.box:box", "Run a box: play videos, and share them."),
        ("join", "boxnet.cli.service:join", "Make this machine a box that starts at boot."),
        ("status", "boxnet.cli.client.commands:status", "Show what a box is doing."),
        ("videos", "boxnet.cli.client.commands:videos", "List the catalog."),
        ("get", "boxnet.cli.client.commands:get", "Save a video to a file."),
        ("doctor", "boxnet.cli.client.commands:doctor", "Find out why a box does not work."),
    ],
    "Operate": [
        ("init", "tracker.membership.commands:init", "Make a network and its first invite."),
        ("tracker", "tracker.commands:tracker", "Run the tracker and its dashboard."),
        ("server", "server.commands:server", "Run the origin server."),
        ("publish", "server.publishing.commands:publish", "Add videos to the catalog."),
        ("unpublish", "server.publishing.commands:unpublish", "Take videos off the catalog."),
        ("invite", "tracker.membership.commands:invite", "Make or list invites."),
        ("revoke", "tracker.membership.commands:revoke", "Cut off a box or an invite."),
        ("keys", "server.keys.commands:keys", "Renew, revoke and replace the network's keys."),
        ("backup", "tracker.backup.commands:backup", "Save a tracker's keys and state."),
        ("restore", "tracker.backup.commands:restore", "Put a tracker's backup back."),
        (
            "popularity",
            "tracker.planning.popularity.commands:popularity",
            "Manage expected popularity.",
        ),
    ],
    "Study": [
        ("plan", "tracker.planning.commands:plan", "Work out what boxes should store."),
        ("size", "swarmlab.papers.commands:size", "Estimate what a network can carry."),
        ("lab", "swarmlab.commands:lab", "Simulate swarms, and check the papers' claims."),
    ],
}


def build_app(command: str | None = None) -> App:
    """With `command` imported and ready to run, or else with only the summaries of all."""
    app = App(
        name="boxnet",
        help=_HELP,
        help_format="plaintext",  # Markdown would take a third longer to show
        version=_version,
        config=apply_settings,
        default_parameter=Parameter(negative_iterable=()),
    )
    for place, (title, commands) in enumerate(_COMMANDS.items()):
        group = Group(title, sort_key=place)
        for rank, (name, path, summary) in enumerate(commands):
            if name == command:
                require_libraries(name)
                app.command(_load(path), name=name)
            else:
                app.command(path, name=name, help=summary, group=group, sort_key=rank)
    app["--help"].group = app["--version"].group = Group("Options", sort_key=len(_COMMANDS))
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    start_logging(logging.WARNING)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title may not fit the locale
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    names = [name for commands in _COMMANDS.values() for name, *_ in commands]
    if tokens and tokens[0] not in (*names, "--help", "-h", "--version"):
        # cyclopts would import every command to suggest one.
        _fail(explain_unknown_command(tokens[0], names), USAGE_STATUS)
    try:
        build_app(tokens[0] if tokens else None)(tokens, print_error=False, exit_on_error=False)
    except CycloptsError as error:
        _fail(explain(error), USAGE_STATUS)
    except BoxnetError as error:
        _fail(str(error))
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)
    except OSError as error:
        if error.filename is None and error.strerror is None:
            raise
        _fail(
            f"Cannot use {error.filename or 'a file'}: {error.strerror}. Check the path, its "
            "permissions and the free space."
        )


def _load(path: str) -> Any:
    module, _, name = path.partition(":")
    command = getattr(importlib.import_module(module), name)
    _tidy_help(command)
    return command


def _tidy_help(command: Any) -> None:
    if not isinstance(command, App):
        command.__doc__ = _plain_help(command.__doc__ or "")
        return
    command.help = _plain_help(command.help)
    if command.default_command:
        _tidy_help(command.default_command)
    for name in command:
        if not name.startswith("-"):
            _tidy_help(command[name])


def _plain_help(docstring: str) -> str:
    """cyclopts drops a section called Examples, and keeps the source's line breaks in prose."""
    text = re.sub(r"(?m)^Examples?(?::+|\n-+)$", "For example:", inspect.cleandoc(docstring))
    lines = [""]
    previous = ""
    for line in text.splitlines():
        same_indent = len(line) - len(line.lstrip()) == len(previous) - len(previous.lstrip())
        is_prose = line.strip() and not previous.lstrip().startswith("boxnet ")
        if len(previous) > _WRAPPED_CHARS and same_indent and is_prose:
            lines[-1] += " " + line.lstrip()
        else:
            lines.append(line)
        previous = line
    return "\n".join(lines)


def _fail(message: str, status: int = FAILURE_STATUS) -> NoReturn:
    print(f"boxnet: {redact(message)}", file=sys.stderr)
    sys.exit(status)


def _version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("boxnet")
    except PackageNotFoundError:
        return "unknown (boxnet runs from a checkout that is not installed)"

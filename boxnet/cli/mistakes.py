"""Mistakes on the command line, in words that name the remedy."""

import inspect
import os
import re
import shlex

from cyclopts import Argument, CycloptsError, MissingArgumentError, UnusedCliTokensError

from boxnet.cli.config import DAEMONS, NETWORK_COMMANDS, nearest

_INVITE = re.compile(r"boxnet[0-9]+-[a-z2-7]{16}", re.IGNORECASE)
_JOIN = "boxnet box --join INVITE"


def explain_unknown_command(word: str, commands: list[str]) -> str:
    if _INVITE.search(word):
        return f"That is an invite. To make this machine a box with it: {_JOIN}"
    hint = f"The nearest is `boxnet {nearest(word.lower(), commands)}`."
    return f"{word!r} is not a command. {hint} See `boxnet --help`."


def explain(error: CycloptsError) -> str:
    command = " ".join(["boxnet", *(error.command_chain or ())])
    strays = error.unused_tokens or []
    missing = error.argument if isinstance(error, MissingArgumentError) else None
    if missing and (typed := set(missing.names) & set(error.root_input_tokens or ())):
        return f"{min(typed)} needs a value. {_describe(missing, command, error)}"
    misspelt = any(word.startswith("-") for word in strays)  # cyclopts suggests the right option
    if not misspelt and strays and (missing or isinstance(error, UnusedCliTokensError)):
        return _explain_stray(command, next(filter(_INVITE.search, strays), strays[0]), error)
    if not misspelt and missing:
        return f"`{command}` needs {missing.name}. {_describe(missing, command, error)}"
    return f"{str(error).strip()} See `{command} --help`."


def _describe(argument: Argument, command: str, error: CycloptsError) -> str:
    entry = rf"(?m)^{argument.field_info.name}\n((?: .*\n?)+)"
    documented = re.search(entry, inspect.getdoc(error.target) or "")
    purpose = documented[1] if documented else argument.parameter.help or ""
    return " ".join([*purpose.split(), _example(command, error, argument.name)])


def _explain_stray(command: str, word: str, error: CycloptsError) -> str:
    option = _option_for(word, command.split()[1])
    if option == "--join":
        return f"Put --join before the invite: {command} --join INVITE"
    if option:
        start = command if command.split()[1] in DAEMONS else f"{command} ..."
        return f"Put {option} before {word!r}: {start} {option} {shlex.quote(word)}"
    return (
        f"`{command}` did not expect {word!r}. Put an option's name before it, or quotes around "
        f"a value that has spaces. {_example(command, error)}"
    )


def _option_for(word: str, command: str) -> str | None:
    """The option that was probably left out before a word."""
    if _INVITE.search(word):
        return "--join" if command in ("box", "doctor") else None
    if command in ("status", "doctor") and re.search(r"://|:[0-9]+/?$", word):
        return "--box"
    if command in DAEMONS and word.lower().endswith(".toml"):
        return "--config"
    with_data = command in (*DAEMONS, *NETWORK_COMMANDS)
    if with_data and os.path.isdir(word):  # noqa: PTH112, as Path raises on a word that is too long
        return "--data"
    return "--join-file" if command == "box" and os.path.isfile(word) else None  # noqa: PTH113


def _example(command: str, error: CycloptsError, naming: str = "") -> str:
    """From the command's help, and with the option if one has it."""
    lines = map(str.strip, (inspect.getdoc(error.target) or "").splitlines())
    examples = [line for line in lines if line.startswith(command + " ")]
    fitting = [line for line in examples if not naming.startswith("-") or naming in line.split()]
    return f"For example: {fitting[0]}" if fitting else f"See `{command} --help`."

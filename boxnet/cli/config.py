"""Options that the command line leaves out come from BOXNET_<OPTION>, and then from --config."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from cyclopts import App, Argument, ArgumentCollection, Token

from boxnet.errors import BoxnetError
from boxnet.files import read_limited
from boxnet.limits import MAX_CONFIG_BYTES
from boxnet.toml_text import parse_toml, same_word

DAEMONS = ("box", "tracker", "server")
NETWORK_COMMANDS: tuple[str, ...] = ("publish", "unpublish", "invite", "revoke", "popularity")
NETWORK_COMMANDS += ("keys", "backup", "restore")
_SWITCH_WORDS = {"on": "true", "off": "false"}  # beside those that cyclopts knows
_ALIASES = {"warn": "warning"}


def apply_settings(app: App, commands: tuple[str, ...], arguments: ArgumentCollection) -> None:
    command = commands[0] if commands else ""
    options = {
        argument.name.removeprefix("--"): argument
        for argument in arguments
        if argument.name.startswith("--") and not argument.children
    }
    if command in NETWORK_COMMANDS and "data" in options:
        _apply_environment({"data": options["data"]})
    elif command in DAEMONS:
        _apply_environment(options)
        if tokens := options.pop("config").tokens:
            _apply_file(Path(tokens[-1].value).expanduser(), command, options)
    for argument in arguments:
        _respell(argument)


def read_text_file(path: Path) -> str:
    from boxnet.text import decode_text

    return decode_text(read_limited(path, MAX_CONFIG_BYTES), str(path))


def _apply_environment(options: Mapping[str, Argument]) -> None:
    for name, argument in options.items():
        variable = "BOXNET_" + name.upper().replace("-", "_")
        if value := os.environ.get(variable, "").strip():
            values = value.replace(",", " ").split() if _takes_many(argument) else [value]
            if _is_path(argument):  # no shell expands ~ in a quoted value or an environment file
                values = [str(Path(each).expanduser()) for each in values]
            _offer(argument, values, variable, "the environment")


def _apply_file(path: Path, command: str, options: Mapping[str, Argument]) -> None:
    for name, value in _read_settings(path, command).items():
        if name not in options:
            raise BoxnetError(
                f"{path} sets {name!r}, which is not an option of `boxnet {command}`. "
                f"The nearest is {nearest(name, list(options))!r}."
            )
        argument = options[name]
        values = value if isinstance(value, list) and _takes_many(argument) else [value]
        if not all(isinstance(each, str | int | float) for each in values):
            raise BoxnetError(f'{path} must give {name} a plain value, as in {name} = "...".')
        if _is_path(argument):
            values = [path.parent / Path(str(each).strip()).expanduser() for each in values]
        _offer(argument, [str(each).strip() for each in values], name, str(path))


def _read_settings(path: Path, command: str) -> dict[str, Any]:
    """The keys at the top, overridden by those in the daemon's own table."""
    document = _plain_keys(parse_toml(read_text_file(path), str(path)), path)
    tables = {name: value for name, value in document.items() if isinstance(value, dict)}
    for name in tables:
        if name not in DAEMONS:
            raise BoxnetError(
                f"{path} has a table [{name}], which names no daemon. "
                f"The nearest is [{nearest(name, list(DAEMONS))}]."
            )
    shared = {name: value for name, value in document.items() if name not in tables}
    return shared | _plain_keys(tables.get(command, {}), path)


def _plain_keys(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = key.lower().replace("_", "-").removeprefix("--")
        if name in plain:
            raise BoxnetError(f"{path} sets {name!r} twice. Remove one.")
        plain[name] = value
    return plain


def _offer(argument: Argument, values: list[str], keyword: str, source: str) -> None:
    if not argument.tokens:
        for index, value in enumerate(values):
            argument.append(Token(keyword=keyword, value=value, source=source, index=index))


def _respell(argument: Argument) -> None:
    """INFO is info, and Off_Peak is off-peak, wherever the value came from."""
    if argument.hint in (bool, bool | None):
        choices = _SWITCH_WORDS
    else:
        words = [
            word for hint in (argument.hint, *get_args(argument.hint)) for word in _words(hint)
        ]
        choices = {word: word for word in words} | {k: v for k, v in _ALIASES.items() if v in words}
    for place, token in enumerate(argument.tokens):
        if (word := choices.get(same_word(token.value, choices))) and word != token.value:
            argument.tokens[place] = token.evolve(value=word)


def _words(hint: object) -> tuple[str, ...]:
    return get_args(hint) if get_origin(hint) is Literal else ()


def _is_path(argument: Argument) -> bool:
    return argument.hint in (Path, Path | None)


def _takes_many(argument: Argument) -> bool:
    return bool(argument.token_count()[1])


def nearest(name: str, known: list[str]) -> str:
    from difflib import get_close_matches

    return get_close_matches(name, known, n=1, cutoff=0)[0]

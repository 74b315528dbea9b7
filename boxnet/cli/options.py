"""What the options of the three daemons have in common."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from cyclopts import Parameter

from boxnet.errors import BoxnetError

T = TypeVar("T")

Config = Annotated[
    Path | None,
    Parameter(help="A TOML file of these options. Variables such as BOXNET_HTTP override it."),
]
CodecName = Annotated[
    Literal["auto", "native", "galois"],
    Parameter(help="The arithmetic back end. auto takes the compiled one if it was built."),
]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"],
    Parameter(help="How much to write to standard error."),
]
HostPort = Annotated[str, Parameter(metavar="HOST:PORT")]
Rate = Annotated[str, Parameter(metavar="RATE")]
Size = Annotated[str, Parameter(metavar="SIZE")]


def parsed(option: str, parse: Callable[..., T], text: str, *defaults: object) -> T:
    try:
        return parse(text, *defaults)
    except BoxnetError as error:
        raise BoxnetError(f"{option}: {error}") from None

"""Arguments of the commands that run once. Those of daemons are in `options`."""

from typing import Annotated

from cyclopts import Parameter

from boxnet.errors import BoxnetError

Flag = Annotated[bool, Parameter(negative=())]  # has no --no-... form


def require(condition: bool, message: str) -> None:
    if not condition:
        raise BoxnetError(message)

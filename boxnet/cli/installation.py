"""The box's wheel has all the code, but only a box's libraries. Other commands say so."""

import re
import shlex
import sys
from importlib.util import find_spec

from boxnet.errors import BoxnetError

BOX_COMMANDS = ("box", "join", "status", "videos", "get", "doctor")
_LEFT_OUT = re.compile(r"""([\w.-]+).*\bextra == ["']full["']""")


def require_libraries(command: str) -> None:
    if command in BOX_COMMANDS:
        return
    from importlib.metadata import distributions  # slow to import, so a box does without

    installed = next(iter(distributions(name="boxnet")), None)
    if installed is None:
        return
    left_out = [found[1] for each in installed.requires or () if (found := _LEFT_OUT.match(each))]
    missing = [name for name in left_out if not list(distributions(name=name))]
    if not missing:
        return
    remedy = "Install all of boxnet in a virtual environment, with `pip install .` in a checkout."
    # Only a pip that knows this boxnet may be given its name. Another would look on PyPI.
    if find_spec("pip") and (installed.read_text("INSTALLER") or "").strip() == "pip":
        remedy += f" Or add them here: {shlex.quote(sys.executable)} -m pip install 'boxnet[full]'"
    raise BoxnetError(
        f"`boxnet {command}` is not part of a box's installation, which lacks "
        f"{', '.join(missing)}. {remedy}"
    )

"""`boxnet join`: enrols the box that systemd runs, and starts it now and at every boot."""

import os
import pwd
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from boxnet.cli.config import read_text_file
from boxnet.errors import BoxnetError
from boxnet.files import as_user

if TYPE_CHECKING:
    from boxnet.wire.invite import Invite

# As deploy/systemd/boxnet-box.service has them.
UNIT = "boxnet-box.service"
USER = "boxnet-box"
FOLDER = Path("/var/lib/boxnet-box")
OPTIONS = Path("/etc/boxnet/box.env")

START_SECONDS = 120.0
POLL_SECONDS = 0.2
_SERVING = "Watch at "


def join(
    invite: Annotated[str | None, Parameter(env_var="BOXNET_JOIN")] = None,
    /,
) -> None:
    """Make this machine a box that starts at boot. It needs root, and the box's systemd service.

    Examples:
      sudo boxnet join INVITE

    Parameters
    ----------
    invite
        The invite from the network's operator. A box that has joined before needs none.
    """
    from boxnet.wire.invite import parse_invite

    parsed_invite = parse_invite(invite) if invite else None
    if os.geteuid() != 0:
        raise BoxnetError("Only root can set up the service. Run: sudo boxnet join INVITE")
    user = _service_user()
    _enrol(service_folder(read_text_file(OPTIONS) if OPTIONS.exists() else ""), user, parsed_invite)
    _run("systemctl", "enable", UNIT)
    if not Path("/run/systemd/system").is_dir():
        print("The box has joined. systemd is not running, so it starts at the next boot.")
        return
    print(_start())
    print(f"The box has joined, and starts at every boot. Its options are in {OPTIONS}.")


def service_folder(options: str) -> Path:
    """As systemd reads an environment file: the last setting counts, and quotes are dropped."""
    values = re.findall(r"(?m)^[ \t]*BOXNET_DATA[ \t]*=(.*)$", options)
    if not values:
        return FOLDER
    value = values[-1].strip()
    folder = Path(re.sub(r"""^(["'])(.*)\1$""", r"\2", value))
    if not folder.is_absolute():
        raise BoxnetError(f"BOXNET_DATA in {OPTIONS} must be a whole path, not {value!r}.")
    return folder


def _service_user() -> pwd.struct_passwd:
    instead = "Or run a box by hand: boxnet box --join INVITE"
    if not shutil.which("systemctl"):
        raise BoxnetError(f"This machine has no systemd to start a box. Install it. {instead}")
    try:
        _run("systemctl", "list-unit-files", UNIT)
        return pwd.getpwnam(USER)
    except (BoxnetError, KeyError):
        raise BoxnetError(
            f"{UNIT} or its user is not installed. Install the box's Debian package, or the "
            f"service as docs/installing.md says. {instead}"
        ) from None


def _enrol(folder: Path, user: pwd.struct_passwd, invite: "Invite | None") -> None:
    import asyncio

    from boxnet.cli.box import claim_folder
    from boxnet.wire import enrol

    if folder == FOLDER and not folder.exists():  # systemd would make it at the first start
        folder.mkdir(mode=0o700)
        os.chown(folder, user.pw_uid, user.pw_gid)
    with _acting_as(user):
        if invite is None and not enrol.has_joined(folder):
            raise BoxnetError("This box has not joined a network. Run: sudo boxnet join INVITE")
        if invite and enrol.has_joined(folder) and not _is_member(folder, invite):
            raise BoxnetError(
                f"The box in {folder} belongs to another network than this invite. To leave that "
                f"one, run `sudo systemctl stop {UNIT}`, move the folder away, and join again."
            )
        claim_folder(folder, may_create=True)
        asyncio.run(enrol.join(folder, invite))


def _is_member(folder: Path, invite: "Invite") -> bool:
    from boxnet.wire.folders import load_description

    return load_description(folder).fingerprint == invite.fingerprint


@contextmanager
def _acting_as(user: pwd.struct_passwd) -> Iterator[None]:
    """So that the files are the service's, and no link in its folder can misdirect root."""
    groups, umask = os.getgroups(), os.umask(0o077)
    os.setgroups(os.getgrouplist(user.pw_name, user.pw_gid))
    try:
        with as_user(user.pw_uid, user.pw_gid):
            yield
    finally:
        os.setgroups(groups)
        os.umask(umask)


def _start() -> str:
    """Returns what the box said until it served, which has its URL and the code for settings."""
    _run("systemctl", "restart", UNIT)
    invocation = _property("InvocationID")
    deadline = time.monotonic() + START_SECONDS
    while True:
        runs = _property("ActiveState") == "active" and _property("InvocationID") == invocation
        time.sleep(POLL_SECONDS)  # also lets its last words reach the journal
        match = f"_SYSTEMD_INVOCATION_ID={invocation}"
        said = _run("journalctl", "--quiet", "--output=cat", match)
        if runs and _SERVING in said:
            return said
        if not runs or time.monotonic() > deadline:
            raise BoxnetError(
                f"The box has joined, but does not start. Its options are in {OPTIONS}, and its "
                f"log in `journalctl -u {UNIT}`. Then run `sudo boxnet join` again.\n{said}"
            )


def _property(name: str) -> str:
    return _run("systemctl", "show", "--value", f"--property={name}", UNIT)


def _run(*argv: str) -> str:
    done = subprocess.run(argv, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise BoxnetError(f"`{' '.join(argv)}` failed: {done.stderr.strip()}")
    return done.stdout.strip()

"""The commands that decide who belongs to a network: init, invite and revoke."""

import json as json_module
import math
import shlex
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from cyclopts import Parameter

from boxnet.cli.arguments import Flag
from boxnet.cli.terminal import SHORT_ID_CHARS
from tracker.state.backends import RedisUrl, with_state

if TYPE_CHECKING:
    from tracker.membership.invites import MadeInvite
    from tracker.state.register import Register

T = TypeVar("T")


def init(
    folder: Annotated[Path, Parameter(name="DIR")],
    /,
    *,
    host: list[str] | None = None,
    json: Flag = False,
) -> None:
    """Make a network, and print its first invite and the next steps.

    Example:
      boxnet init network --host tv.example.org

    Parameters
    ----------
    folder
        Where the keys go. An existing network is never overwritten.
    host
        NAME or NAME:PORT by which boxes reach the tracker. May be repeated. The default is this
        machine's host name, and loopback.
    json
        Print only {"invite": ...}.
    """
    from tracker.membership.new_network import default_hosts, found_network

    found_network(folder, host or default_hosts())
    made = _make_invite(folder, None, math.inf, None)
    if json:
        print(json_module.dumps({"invite": made["invite"]}))
        return
    data = shlex.quote(str(folder))
    print(
        f"Made a network in {data}. This invite lets any number of boxes join, so keep it "
        f"private:\n\n  {made['invite']}\n\n"
        "Next:\n"
        f"  boxnet tracker --data {data}\n"
        f"  boxnet server --data {data}\n"
        f"  boxnet publish VIDEO --data {data}\n"
        "  boxnet box --join INVITE      (on each box)\n\n"
        f"Boxes will look for the tracker at {', '.join(made['trackers'])}.\n"
        f"Back up {data}. No daemon needs {shlex.quote(str(folder / 'root'))}, "
        "so it is safest offline."
    )


def invite(
    *,
    data: Path,
    expires: str = "never",
    uses: int | None = None,
    host: list[str] | None = None,
    redis: RedisUrl = None,
    show: Annotated[bool, Parameter(name="--list", negative=())] = False,
    json: Flag = False,
) -> None:
    """Print a new invite. The tracker may be running.

    Examples:
      boxnet invite --data network --expires 7d --uses 1
      boxnet invite --data network --list

    Parameters
    ----------
    data
        The network folder, or its tracker subfolder.
    expires
        How long it admits boxes, such as 12h or 7d. Boxes that joined stay.
    uses
        How many boxes it admits. The default is any number.
    host
        NAME or NAME:PORT of the tracker, in place of those given to init. May be repeated.
    show
        List the invites and their boxes, and make none.
    json
        Print JSON.
    """
    from boxnet.units import parse_duration

    if show:
        from tracker.membership.register_view import format_invites, list_invites

        invites = _with_register(data, redis, list_invites, only_reads=True)
        print(json_module.dumps(invites) if json else format_invites(invites))
        return
    made = _make_invite(data, redis, parse_duration(expires), uses, host)
    print(json_module.dumps(made) if json else made["invite"])
    if not json:
        print(f"Its id, for `boxnet revoke`, is {made['id'][:SHORT_ID_CHARS]}.", file=sys.stderr)


def revoke(
    target: Annotated[str, Parameter(name="ID")],
    /,
    *,
    data: Path,
    redis: RedisUrl = None,
    json: Flag = False,
) -> None:
    """Cut a box off, or stop an invite from admitting more. The tracker may be running.

    Example:
      boxnet revoke 3fa9c2d41b07 --data network

    Parameters
    ----------
    target
        The id of a box or an invite, or its start, or an invite itself. `boxnet invite --list`
        shows the ids.
    data
        The network folder, or its tracker subfolder.
    json
        Print JSON.
    """
    from tracker.membership.register_view import strike_off

    outcome = _with_register(data, redis, lambda register: strike_off(register, target))
    if json:
        print(json_module.dumps(outcome._asdict()))
    elif outcome.kind == "invite":
        print(f"Revoked invite {outcome.id}. Boxes that joined with it stay.")
    else:
        print(f"Revoked box {outcome.id}. A running tracker cuts it off within a minute.")
        if outcome.open_invite:
            print(
                "Its invite still admits boxes. To stop that too: boxnet revoke "
                f"{outcome.open_invite[:SHORT_ID_CHARS]} --data {shlex.quote(str(data))}"
            )


def _make_invite(
    data: Path, redis: str | None, seconds: float, uses: int | None, hosts: list[str] | None = None
) -> "MadeInvite":
    from boxnet.wire.folders import role_folder
    from boxnet.wire.network import Role
    from tracker.membership.invites import make_invite
    from tracker.membership.new_network import check_hosts

    folder = role_folder(data, Role.TRACKER)
    check_hosts(hosts or [])
    return _with_register(
        folder, redis, lambda register: make_invite(folder, register, seconds, uses, hosts)
    )


def _with_register(
    data: Path,
    redis: str | None,
    work: Callable[["Register"], Awaitable[T]],
    *,
    only_reads: bool = False,
) -> T:
    from tracker.state.register import Register

    return with_state(data, redis, lambda state: work(Register(state)), only_reads=only_reads)

"""`boxnet keys`: the options of each command, and what it prints."""

import json as json_module
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from boxnet.cli.arguments import Flag, require
from server.location import LibraryOption

if TYPE_CHECKING:
    from server.keys.changes import Outcome
    from server.keys.places import Places

Root = Annotated[Path, Parameter(help="The network folder, or its root subfolder.")]
Data = Annotated[Path, Parameter(help="The network folder, or any one of its subfolders.")]
Expires = Annotated[str, Parameter(help="How long a new certificate lasts.", metavar="TIME")]
Json = Annotated[Flag, Parameter(help="Print JSON.")]
_LIFE = "730d"
_LONGEST_SECONDS = 36500 * 86400
_HELP = """Add, renew, revoke and replace the keys of a running network.

Examples:
  boxnet keys list --data network
  boxnet keys renew --data network
  boxnet keys replace server publisher --data network"""

keys = App(name="keys", help=_HELP)


@keys.command(name="list", sort_key=0)
def show(*, data: Data, json: Json = False) -> None:
    """Show the network's keys, and when its certificates expire.

    Example:
      boxnet keys list --data network
    """
    from boxnet.cli.terminal import SHORT_ID_CHARS, print_table
    from boxnet.wire.keys.expiry import format_date, summarize

    summary = summarize(_places(data).newest(), time.time())
    if json:
        print(json_module.dumps(asdict(summary)))
        return
    print(f"Edition {summary.edition}")
    rows = [
        (each.role, each.id[:SHORT_ID_CHARS], format_date(each.expires_at))
        for each in summary.certificates
    ]
    rows.append(("publisher", summary.publisher[:SHORT_ID_CHARS], "never"))
    rows.append(("box-authority", summary.box_authority[:SHORT_ID_CHARS], "never"))
    rows += [("revoked", id[:SHORT_ID_CHARS], "") for id in summary.revoked]
    print_table(("KEY", "ID", "EXPIRES"), rows)
    if not summary.edition:
        print("Release 1's certificates never expire. `boxnet keys renew` makes ones that do.")
    for warning in summary.warnings:
        print(warning)


@keys.command(sort_key=1)
def add(
    role: Literal["tracker", "server"],
    folder: Annotated[Path, Parameter(name="DIR")],
    /,
    *,
    data: Root,
    host: list[str] | None = None,
    expires: Expires = _LIFE,
    json: Json = False,
) -> None:
    """Make the folder of a further tracker or server, with a key of its own.

    Example:
      boxnet keys add server second-server --data network

    Parameters
    ----------
    role
        What it is to be.
    folder
        The new folder.
    host
        NAME or NAME:PORT of the tracker. May be repeated. The default is what init was given.
    """
    from server.keys import changes
    from server.keys.root import SERVICE_ROLES

    places, seconds = _places(data), _seconds(expires)
    _print(changes.add(places, SERVICE_ROLES[role], folder.expanduser(), host or (), seconds), json)


@keys.command(sort_key=2)
def renew(
    names: Annotated[list[str] | None, Parameter(name="KEY")] = None,
    /,
    *,
    data: Root,
    expires: Expires = _LIFE,
    certificate: list[Path] | None = None,
    json: Json = False,
) -> None:
    """Renew the certificates of trackers and servers. Their keys stay.

    Example:
      boxnet keys renew --data network

    Parameters
    ----------
    names
        `tracker`, `server`, or the start of an id. The default is all.
    certificate
        Only when a network of release 1 first changes, and its root is apart: a copy of the
        identity.crt of its tracker, and one of its server's.
    """
    from server.keys import changes

    _print(changes.renew(_places(data), names or (), _seconds(expires), certificate or ()), json)


@keys.command(sort_key=3)
def revoke(
    name: Annotated[str, Parameter(name="KEY")], /, *, data: Root, json: Json = False
) -> None:
    """Shut a tracker or a server out for good.

    Example:
      boxnet keys revoke 3fa9c2d41b07 --data network

    Parameters
    ----------
    name
        The start of its id, as `boxnet keys list` shows it.
    """
    from server.keys import changes

    _print(changes.revoke(_places(data), name), json)


@keys.command(sort_key=4)
def replace(
    names: Annotated[list[str], Parameter(name="KEY")],
    /,
    *,
    data: Root,
    expires: Expires = _LIFE,
    library: LibraryOption = None,
    json: Json = False,
) -> None:
    """Revoke keys, and make new ones in their place. Boxes and videos stay.

    Examples:
      boxnet keys replace server publisher --data network
      boxnet keys replace tracker box-authority --data network

    Parameters
    ----------
    names
        `publisher`, `box-authority`, `tracker`, `server`, or the start of an id.
    """
    from server.keys import changes

    _print(changes.replace(_places(data), names, _seconds(expires), library), json)


@keys.command(sort_key=5)
def apply(
    files: Annotated[list[Path], Parameter(name="FILE")],
    /,
    *,
    data: Data,
    library: LibraryOption = None,
    json: Json = False,
) -> None:
    """Install a change that was made on the root's machine. The daemon may be running.

    Examples:
      boxnet keys apply description --data network/tracker
      boxnet keys apply description publisher.key --data network/server

    Parameters
    ----------
    files
        The root's description and any new keys, or a folder that holds them.
    """
    from server.keys import changes

    _print(changes.apply(_places(data), [each.expanduser() for each in files], library), json)


def _places(data: Path) -> "Places":
    from server.keys.places import Places

    return Places.at(data)


def _seconds(expires: str) -> float:
    from boxnet.cli.options import parsed
    from boxnet.units import parse_duration

    seconds = parsed("--expires", parse_duration, expires)
    require(
        0 < seconds <= _LONGEST_SECONDS, "--expires: give a time of up to 36500d, such as 365d."
    )
    return seconds


def _print(outcome: "Outcome", json: bool) -> None:
    from boxnet.wire.keys.expiry import summarize

    summary = summarize(outcome.description, time.time())
    if json:
        print(json_module.dumps(asdict(summary) | {"notes": outcome.lines}))
    else:
        print("\n".join([*outcome.lines, *summary.warnings]))

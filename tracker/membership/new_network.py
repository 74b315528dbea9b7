"""Making a network: its keys, and a folder for each role that holds only what the role needs."""

import socket
import time
from collections.abc import Sequence
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError
from boxnet.files import sole_use, sync_folder, write_atomically
from boxnet.units import parse_address
from boxnet.wire import folders
from boxnet.wire.identity import Authority
from boxnet.wire.invite import SECRET_BYTES, Invite
from boxnet.wire.keys.editions import Draft
from boxnet.wire.network import Role
from boxnet.wire.whereabouts import TRACKER_PORT

UNFINISHED = "unfinished"  # in the root folder while it is safe to begin again


def found_network(folder: Path, hosts: Sequence[str]) -> None:
    """`hosts` are where boxes will find the tracker, as HOST or HOST:PORT."""
    hosts = list(dict.fromkeys(host.strip() for host in hosts))
    check_hosts(hosts)
    root, tracker, server = (folder / name for name in ("root", "tracker", "server"))
    _refuse_to_overwrite(folder, root, tracker, server)
    for each in (root, tracker, server):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
    with sole_use(root, "`boxnet init`"):
        _refuse_to_overwrite(folder, root, tracker, server)  # another may have finished meanwhile
        write_atomically(root / UNFINISHED, b"")
        _write_keys(root, tracker, server, hosts)
        sync_folder(folder)
        (root / UNFINISHED).unlink()
        sync_folder(root)


def default_hosts() -> list[str]:
    hosts = [socket.gethostname(), "127.0.0.1"]
    try:
        check_hosts(hosts)
    except BoxnetError:  # some systems allow names that DNS does not
        return hosts[1:]
    return hosts


def check_hosts(hosts: Sequence[str]) -> None:
    addresses = tuple(parse_address(host, TRACKER_PORT) for host in hosts)
    for text, address in zip(hosts, addresses, strict=True):
        if address.host in ("", "0.0.0.0", "::") or not address.port:
            raise BoxnetError(
                f"Boxes cannot dial {text!r}. Give --host a name or address by which they reach "
                "this machine, such as tv.example.org or 192.0.2.1:7400."
            )
    Invite(addresses, bytes(32), bytes(SECRET_BYTES), 1 << 15).to_text()  # refuses too many


def _refuse_to_overwrite(folder: Path, root: Path, *members: Path) -> None:
    if (root / UNFINISHED).exists():
        return
    for each in (root, *members):
        names = [path.name for path in each.iterdir()] if each.is_dir() else []
        if any(name != "lock" and not name.startswith(f".{UNFINISHED}") for name in names):
            raise BoxnetError(
                f"{each} is not empty, and new keys would shut out every box of a network there. "
                f"Choose another folder, or get a new invite with `boxnet invite --data {folder}`."
            )


def _write_keys(root: Path, tracker: Path, server: Path, hosts: Sequence[str]) -> None:
    root_key, services = Ed25519PrivateKey.generate(), Authority.create("boxnet services")
    draft, publisher, box_authority = Draft.first(root_key, services, time.time())
    keys = {tracker: draft.add(Role.TRACKER), server: draft.add(Role.SERVER)}
    description = draft.sign()
    folders.save_key(root / folders.ROOT_KEY, root_key)
    folders.save_key(root / folders.SERVICE_AUTHORITY_KEY, services.key)
    folders.save_key(tracker / folders.BOX_AUTHORITY_KEY, box_authority)
    folders.save_key(server / folders.PUBLISHER_KEY, publisher)
    write_atomically(root / folders.DESCRIPTION, description.signed)
    for member, key in keys.items():
        folders.make_service(member, key, description, hosts)

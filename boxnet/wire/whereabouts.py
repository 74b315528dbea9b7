"""Where a network's trackers are: the hosts given to `init`, and where one last listened."""

import ipaddress
from pathlib import Path

import msgspec

from boxnet.files import write_atomically
from boxnet.units import parse_address
from boxnet.wire.folders import load_description, load_member
from boxnet.wire.network import Address

TRACKER_PORT = 7400
SERVER_PORT = 7401
BOX_PORT = 7402
LISTENING = "listening.json"
VERSION = 1
LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


class _Listening(msgspec.Struct):
    version: int
    host: str
    port: int


def record_listening(tracker_folder: Path, address: Address) -> None:
    data = msgspec.json.encode(_Listening(VERSION, *address))
    write_atomically(tracker_folder / LISTENING, data + b"\n")


def public_addresses(tracker_folder: Path, hosts: list[str] | None = None) -> tuple[Address, ...]:
    """What an invite should say. `hosts` take the place of all that is known."""
    listening = _listening(tracker_folder)
    if hosts:
        return tuple(_on_port(hosts, listening))
    addresses = _named(tracker_folder, listening)
    if listening and listening.host not in LOOPBACK_FOR:
        addresses.append(listening)
    return tuple(dict.fromkeys(addresses))


def tracker_addresses(folder: Path) -> tuple[Address, ...]:
    """What a member should dial. A server prefers the tracker that shares its network folder."""
    beside = folder.resolve().parent / "tracker"
    listening = _listening(beside) if load_member(folder).role == "server" else None
    if (
        not listening
        or load_description(beside).fingerprint != load_description(folder).fingerprint
    ):
        return tuple(_named(folder, None))
    local = listening._replace(host=LOOPBACK_FOR.get(listening.host, listening.host))
    return tuple(dict.fromkeys([local, *_named(folder, listening)]))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _named(folder: Path, listening: Address | None) -> list[Address]:
    return _on_port(load_member(folder).trackers, listening)


def _on_port(hosts: list[str], listening: Address | None) -> list[Address]:
    return [parse_address(text, listening.port if listening else TRACKER_PORT) for text in hosts]


def _listening(tracker_folder: Path) -> Address | None:
    """Only a hint, which the tracker writes anew at each start, so a bad one is passed over."""
    try:
        record = msgspec.json.decode((tracker_folder / LISTENING).read_bytes(), type=_Listening)
    except (OSError, ValueError, msgspec.DecodeError):
        return None
    return Address(record.host, record.port) if record.version <= VERSION else None

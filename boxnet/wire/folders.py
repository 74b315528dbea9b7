"""The files that make a folder a member of a network. See docs/reference/formats/trust.md."""

import fcntl
import logging
import os
from collections.abc import Sequence
from pathlib import Path

import msgspec
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, FormatError
from boxnet.files import write_atomically
from boxnet.media.records import NewerFormatError
from boxnet.wire.description import Description, open_description
from boxnet.wire.identity import peer_id
from boxnet.wire.network import Role

log = logging.getLogger(__name__)

VERSION = 1
MEMBER = "member.json"  # written last, so a folder that has it has the rest
DESCRIPTION = "description"
KEY = "identity.key"
CERTIFICATE = "identity.crt"
PUBLISHER_KEY = "publisher.key"
BOX_AUTHORITY_KEY = "box-authority.key"
ROOT_KEY = "root.key"
SERVICE_AUTHORITY_KEY = "service-authority.key"
_RESTORE = "Restore it from a backup."


class _Versioned(msgspec.Struct):
    version: int


class Member(_Versioned):
    role: str
    trackers: list[str]  # HOST:PORT, or HOST alone to follow the port that the tracker uses


def role_folder(data: Path, role: Role) -> Path:
    """The tracker's or server's own folder, given either that or the network folder."""
    name = role.name.lower()
    for folder in (data, data / name):
        if (folder / MEMBER).exists() and load_member(folder).role == name:
            return folder
    raise BoxnetError(
        f"{data} holds no {name}'s keys. Give --data the folder that `boxnet init` made, "
        f"or its {name} subfolder."
    )


def load_member(folder: Path) -> Member:
    path = folder / MEMBER
    data = _read(path)
    try:
        if (version := msgspec.json.decode(data, type=_Versioned).version) > VERSION:
            raise NewerFormatError(
                f"{folder} was written by a newer release of boxnet (format {version}). "
                "Upgrade boxnet to use it."
            )
        return msgspec.json.decode(data, type=Member)
    except (msgspec.DecodeError, ValueError) as error:
        raise FormatError(f"{path} is damaged ({error}). {_RESTORE}") from error


def save_member(folder: Path, role: Role, trackers: Sequence[str]) -> None:
    member = Member(VERSION, role.name.lower(), list(trackers))
    write_atomically(folder / MEMBER, msgspec.json.format(msgspec.json.encode(member)) + b"\n")


def make_service(
    folder: Path, key: Ed25519PrivateKey, description: Description, trackers: Sequence[str]
) -> None:
    service = description.services[peer_id(key.public_key())]
    write_atomically(folder / DESCRIPTION, description.signed)
    save_key(folder / KEY, key)
    save_certificate(folder, service.certificate)
    save_member(folder, service.role, trackers)


def read_description(folder: Path) -> bytes:
    return _read(folder / DESCRIPTION)


def load_description(folder: Path) -> Description:
    try:
        return open_description(read_description(folder))
    except FormatError as error:
        raise type(error)(f"{folder / DESCRIPTION} cannot be used. {error}") from error


def save_description(folder: Path, description: Description) -> None:
    """Unless the folder has that edition, or a later one."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)  # a daemon and a command may both be at it
        if load_description(folder).is_followed_by(description):
            write_atomically(folder / DESCRIPTION, description.signed)
    finally:
        os.close(descriptor)


def load_publisher_key(server_folder: Path) -> Ed25519PrivateKey:
    path = server_folder / PUBLISHER_KEY
    key, description = load_key(path), load_description(server_folder)
    if key.public_key() in description.past_publishers:
        raise FormatError(f"{path} was replaced. Install the new key with `boxnet keys apply`.")
    if key.public_key() != description.publisher:
        raise FormatError(f"{path} belongs to another network. {_RESTORE}")
    return key


def load_key(path: Path) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(_read(path), None)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        raise FormatError(f"The key in {path} is damaged. {_RESTORE}") from error
    if not isinstance(key, Ed25519PrivateKey):
        raise FormatError(f"The key in {path} is not an Ed25519 key. {_RESTORE}")
    if path.stat().st_mode & 0o007:
        log.warning("Other users may read the key %s. Make it private with chmod 600.", path)
    return key


def save_key(path: Path, key: Ed25519PrivateKey) -> None:
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    write_atomically(path, pem, private=True)


def load_certificate(folder_or_file: Path) -> x509.Certificate:
    path = folder_or_file / CERTIFICATE if folder_or_file.is_dir() else folder_or_file
    try:
        return x509.load_pem_x509_certificate(_read(path))
    except (ValueError, x509.InvalidVersion) as error:
        raise FormatError(f"The certificate in {path} is damaged. {_RESTORE}") from error


def save_certificate(folder: Path, certificate: x509.Certificate) -> None:
    write_atomically(folder / CERTIFICATE, certificate.public_bytes(serialization.Encoding.PEM))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise BoxnetError(f"{path} is missing. {_RESTORE}") from None
    except OSError as error:
        raise BoxnetError(
            f"{path} cannot be read: {error.strerror}. Run boxnet as the user who owns the folder."
        ) from error

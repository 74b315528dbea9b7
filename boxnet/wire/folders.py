"""The files that make a folder a member of a network. See docs/reference/formats/trust.md."""

import logging
from collections.abc import Sequence
from pathlib import Path

import msgspec
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, FormatError
from boxnet.files import write_atomically
from boxnet.wire.description import Description, open_description
from boxnet.wire.network import Role

log = logging.getLogger(__name__)

VERSION = 1
MEMBER = "member.json"  # written last, so a folder that has it has the rest
DESCRIPTION = "description"
KEY = "identity.key"
CERTIFICATE = "identity.crt"
PUBLISHER_KEY = "publisher.key"
BOX_AUTHORITY_KEY = "box-authority.key"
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
            raise FormatError(
                f"{folder} was written by a newer release of boxnet (format {version}). "
                "Upgrade boxnet to use it."
            )
        return msgspec.json.decode(data, type=Member)
    except (msgspec.DecodeError, ValueError) as error:
        raise FormatError(f"{path} is damaged ({error}). {_RESTORE}") from error


def save_member(folder: Path, role: Role, trackers: Sequence[str]) -> None:
    member = Member(VERSION, role.name.lower(), list(trackers))
    write_atomically(folder / MEMBER, msgspec.json.format(msgspec.json.encode(member)) + b"\n")


def load_description(folder: Path) -> Description:
    path = folder / DESCRIPTION
    try:
        return open_description(_read(path))
    except FormatError as error:
        raise FormatError(f"{path} cannot be used. {error}") from error


def load_publisher_key(server_folder: Path) -> Ed25519PrivateKey:
    path = server_folder / PUBLISHER_KEY
    key = load_key(path)
    if key.public_key() != load_description(server_folder).publisher:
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


def load_certificate(folder: Path) -> x509.Certificate:
    path = folder / CERTIFICATE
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

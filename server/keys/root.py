"""The root's folder, in which each edition is made, and which keeps the keys that it makes."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, FormatError
from boxnet.files import sole_use
from boxnet.wire import folders, identity
from boxnet.wire.description import KEY_BYTES, Description, Service
from boxnet.wire.keys.editions import SERVICE_SECONDS, Draft
from boxnet.wire.network import Role
from server.keys.places import Places

SERVICE_ROLES = {"tracker": Role.TRACKER, "server": Role.SERVER}
_MIN_ID_CHARS = 6


@contextmanager
def next_edition(
    places: Places, seconds: float = SERVICE_SECONDS, certificates: Sequence[Path] = ()
) -> Iterator[Draft]:
    """Nothing is written until `commit`. `certificates` are for a network of release 1."""
    if (root := places.root) is None:
        raise BoxnetError(
            f"This takes the root's keys, and {places.all[0]} has none. Run it where the folder "
            "`root` is, and bring the result here with `boxnet keys apply`."
        )
    with sole_use(root, "`boxnet keys`"):
        last = places.newest()
        root_key = folders.load_key(root / folders.ROOT_KEY)
        service_key = folders.load_key(root / folders.SERVICE_AUTHORITY_KEY)
        if (
            root_key.public_key().public_bytes_raw() != last.signed[:KEY_BYTES]
            or service_key.public_key() != last.service_authority.public_key()
        ):
            raise FormatError(f"The keys in {root} are not those of its description. Restore it.")
        draft = Draft(root_key, service_key, last, time.time(), seconds)
        if not last.edition:
            _list_services(draft, places, certificates)
        elif certificates:
            raise BoxnetError("--certificate is only for a network's first change since release 1.")
        yield draft


def commit(places: Places, draft: Draft) -> tuple[Description, list[Path]]:
    """The edition, and the files of its new keys. They are on disk before it is."""
    assert places.root
    description = draft.sign()
    paths = [places.root / _file_name(description, key) for key in draft.new_keys]
    for path, key in zip(paths, draft.new_keys, strict=True):
        folders.save_key(path, key)
    folders.save_description(places.root, description)
    for id in description.revoked:
        for role in SERVICE_ROLES:
            (places.root / f"{role}-{identity.short_id(id)}.key").unlink(missing_ok=True)
    return description, paths


def find_service(description: Description, name: str) -> Service:
    """By its role, if that leaves no doubt, or by the start of its id."""
    name, services = name.strip().lower(), description.services.values()
    if name in SERVICE_ROLES:
        found = [each for each in services if each.role is SERVICE_ROLES[name]]
    elif re.fullmatch(f"[0-9a-f]{{{_MIN_ID_CHARS},}}", name):
        found = [each for each in services if each.id.hex().startswith(name)]
        if not found and any(id.hex().startswith(name) for id in description.revoked):
            raise BoxnetError(f"Key {name} is revoked already.")
    else:
        raise BoxnetError(
            f"{name!r} names no key. Give `tracker`, `server`, or at least {_MIN_ID_CHARS} digits "
            "of an id from `boxnet keys list`. To replace, also `publisher` or `box-authority`."
        )
    if not found:
        raise BoxnetError(
            f"No tracker or server is called {name}. `boxnet keys list` shows them. "
            "For a box or an invite, use `boxnet revoke`."
        )
    if len(found) > 1:
        ids = ", ".join(identity.short_id(each.id) for each in found)
        raise BoxnetError(f"{name!r} could be any of {ids}. Give its id.")
    return found[0]


def _list_services(draft: Draft, places: Places, certificates: Sequence[Path]) -> None:
    """Release 1 kept no record of whom it certified."""
    for path in (*places.members.values(), *certificates):
        certificate = folders.load_certificate(path.expanduser())
        try:
            draft.description.proved_role(certificate)
            draft.renew(Service.of(certificate))
        except FormatError as error:
            raise FormatError(f"{path}: {error}") from error
    listed = {each.role for each in draft.description.services.values()}
    if missing := [name for name, role in SERVICE_ROLES.items() if role not in listed]:
        raise BoxnetError(
            f"Release 1 made this network, and the root does not know its {' or '.join(missing)}. "
            f"Copy {folders.CERTIFICATE} here from the folder of each, and first run "
            "`boxnet keys renew` with --certificate FILE for each."
        )


def _file_name(description: Description, key: Ed25519PrivateKey) -> str:
    if service := description.services.get(identity.peer_id(key.public_key())):
        return f"{service.role.name.lower()}-{identity.short_id(service.id)}.key"
    is_publisher = key.public_key() == description.publisher
    return folders.PUBLISHER_KEY if is_publisher else folders.BOX_AUTHORITY_KEY

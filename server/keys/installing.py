"""Putting an edition, and the keys that go with it, in the folders of trackers and servers.

All is checked before anything is written. An installation that is cut short can be repeated.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, FormatError
from boxnet.files import as_owner_of, read_limited
from boxnet.limits import MAX_DESCRIPTION_BYTES
from boxnet.media.signing import Publishers
from boxnet.wire import folders, identity
from boxnet.wire.description import Description, open_description
from boxnet.wire.network import Role
from server.keys.places import Places
from server.location import locate_library
from server.publishing.writing.opening import open_writer

Step = Callable[[], str]  # returns what the operator should be told, if anything


@dataclass
class Parcel:
    description: Description
    keys: dict[bytes, Ed25519PrivateKey] = field(default_factory=dict)  # by id
    named: dict[bytes, Path] = field(default_factory=dict)  # those that were asked for by file

    def add(self, key: Ed25519PrivateKey) -> bytes:
        self.keys[id := identity.peer_id(key.public_key())] = key
        return id


def read_parcel(paths: Sequence[Path], present: Description) -> Parcel:
    """A folder stands for the description and the keys in it."""
    parcel = Parcel(present)
    for path in paths:
        if path.is_dir():
            parcel.description = _later(parcel.description, folders.load_description(path), path)
            for each in sorted(path.glob("*.key")):
                parcel.add(folders.load_key(each))
        elif b"PRIVATE KEY-----" in (data := read_limited(path, MAX_DESCRIPTION_BYTES)):
            parcel.named[parcel.add(folders.load_key(path))] = path
        else:
            try:
                offered = open_description(data)
            except FormatError as error:
                raise FormatError(
                    f"{path} is neither a key nor a whole description. Copy it again, as a binary "
                    "file."
                ) from error
            parcel.description = _later(parcel.description, offered, path)
    return parcel


def plan(places: Places, parcel: Parcel, library: str | None) -> list[Step]:
    steps: list[Step] = []
    description, unused = parcel.description, dict(parcel.named)
    if places.root:
        steps.append(_by_owner(places.root, partial(_save_description, places.root, description)))
    for role, folder in places.members.items():
        steps.append(_by_owner(folder, partial(_save_description, folder, description)))
        for id, step in _steps_for(role, folder, parcel, library):
            unused.pop(id, None)
            steps.append(_by_owner(folder, step))
    for id, path in unused.items():
        if id in description.revoked:
            raise BoxnetError(f"The key in {path} was replaced. Bring the root's newest one.")
        raise BoxnetError(
            f"{' and '.join(map(str, places.all))} cannot use the key in {path}. Check that it is "
            "for this folder, and give the description that was made with it too."
        )
    return steps


def _by_owner(folder: Path, step: Step) -> Step:
    def run() -> str:
        with as_owner_of(folder):
            return step()

    return run


def _later(present: Description, offered: Description, path: Path) -> Description:
    try:
        if present.is_followed_by(offered) or offered.signed == present.signed:
            return offered
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from error
    if offered.edition < present.edition:
        raise BoxnetError(
            f"{path} is edition {offered.edition}, and edition {present.edition} is here already. "
            "Keys never go back."
        )
    raise BoxnetError(
        f"{path} is not the edition {present.edition} that is here already, so it comes from an "
        "old copy of the root's folder. Make one more change with the copy that is up to date, "
        f"or put this folder's {folders.DESCRIPTION} in place of the root's and repeat the change."
    )


def _steps_for(
    role: Role, folder: Path, parcel: Parcel, library: str | None
) -> Iterator[tuple[bytes, Step]]:
    """Each with the id of the key that it uses."""
    description = parcel.description
    if role is Role.BOX:
        return
    if role is Role.TRACKER:
        id = identity.peer_id(identity.certified_key(description.box_authority))
        path = folder / folders.BOX_AUTHORITY_KEY
        if id in parcel.named or not _holds(path, id):
            yield id, partial(_save_key, path, _needed(parcel, id, path, "the boxes' authority"))
    yield _identity_step(role, folder, parcel)
    if role is Role.SERVER:
        id, path = identity.peer_id(description.publisher), folder / folders.PUBLISHER_KEY
        if id in parcel.named or (path.exists() and not _holds(path, id)):
            key = _needed(parcel, id, path, "the publisher's key")
            where = locate_library(library, folder)
            # The key comes last, so that nothing is published into a library that is half done.
            yield id, partial(_sign_library, where, folder, key, description)
            yield id, partial(_save_key, path, key)


def _identity_step(role: Role, folder: Path, parcel: Parcel) -> tuple[bytes, Step]:
    services = parcel.description.services
    key = folders.load_key(folder / folders.KEY)
    if (id := identity.peer_id(key.public_key())) not in services:
        offered = [each for each in parcel.keys if each in services and services[each].role is role]
        offered = [each for each in offered if each in parcel.named] or offered
        if len(offered) > 1:
            raise BoxnetError(f"More than one key could be {folder}'s. Give only its own file.")
        if not offered:
            refusal = parcel.description.service_refusal(id, role)
            return id, lambda: refusal and f"Nobody accepts the key in {folder}: {refusal}."
        id, key = offered[0], parcel.keys[offered[0]]

    def step() -> str:
        told = _save_key(folder / folders.KEY, key)
        folders.save_certificate(folder, services[id].certificate)
        return told

    return id, step


def _needed(parcel: Parcel, id: bytes, path: Path, what: str) -> Ed25519PrivateKey:
    if id not in parcel.keys:
        raise BoxnetError(
            f"Edition {parcel.description.edition} has replaced {what}, and {path.parent} lacks "
            f"the new key. Bring {path.name} from the root's folder, and give that file too."
        )
    return parcel.keys[id]


def _holds(path: Path, id: bytes) -> bool:
    try:
        return identity.peer_id(folders.load_key(path).public_key()) == id
    except BoxnetError:
        return False


def _save_description(folder: Path, description: Description) -> str:
    folders.save_description(folder, description)
    return ""


def _save_key(path: Path, key: Ed25519PrivateKey) -> str:
    if _holds(path, identity.peer_id(key.public_key())):
        return ""
    folders.save_key(path, key)
    return f"Installed the new {path}."


def _sign_library(
    where: Path | str, folder: Path, key: Ed25519PrivateKey, description: Description
) -> str:
    ever = Publishers(description.publisher, description.past_publishers).ever
    if count := open_writer(where, folder, key).sign_anew(ever):
        return f"Signed the library anew. Videos: {count:,}."
    return (
        f"There are no videos in {str(where).partition('?')[0]}. If the library is elsewhere, run: "
        f"boxnet keys apply {folder / folders.PUBLISHER_KEY} --data {folder} --library LIBRARY"
    )

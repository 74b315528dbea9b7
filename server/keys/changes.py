"""Each change of keys: made at the root, installed in the folders beside it, and explained."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError
from boxnet.units import parse_address
from boxnet.wire import folders, identity
from boxnet.wire.description import Description, Service
from boxnet.wire.keys.editions import Draft
from boxnet.wire.keys.expiry import format_date
from boxnet.wire.network import Role
from boxnet.wire.whereabouts import TRACKER_PORT
from server.keys.installing import Parcel, plan, read_parcel
from server.keys.places import Places
from server.keys.root import SERVICE_ROLES, commit, find_service, next_edition

_OTHER_KEYS = _PUBLISHER, _BOX_AUTHORITY = "publisher", "box-authority"


@dataclass
class Outcome:
    description: Description
    lines: list[str]


def add(places: Places, role: Role, folder: Path, hosts: Sequence[str], seconds: float) -> Outcome:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise BoxnetError(
            f"{folder} is not an empty folder. To give a tracker or server a new key, use "
            "`boxnet keys replace`."
        )
    hosts = hosts or next((folders.load_member(f).trackers for f in places.members.values()), [])
    with next_edition(places, seconds) as draft:
        if not hosts:
            raise BoxnetError("Give --host, the name by which the tracker is reached.")
        for host in hosts:
            parse_address(host, TRACKER_PORT)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        key = draft.add(role)
        draft.new_keys.clear()  # the new folder is its only home
        service = draft.description.services[identity.peer_id(key.public_key())]
        outcome = _finish(places, draft, [])
    outcome.lines = [f"Added {_named(service)}, {_until(service)}."]  # it brings the edition along
    name = role.name.lower()
    authority = identity.peer_id(identity.certified_key(outcome.description.box_authority))
    if role is Role.TRACKER:
        if box_key := _keys_in(places).get(authority):
            folders.save_key(folder / folders.BOX_AUTHORITY_KEY, box_key)
        else:
            outcome.lines.append(f"Copy {folders.BOX_AUTHORITY_KEY} from a tracker into {folder}.")
    folders.make_service(folder, key, outcome.description, hosts)
    shared = "--redis URL" if role is Role.TRACKER else "--library LIBRARY"
    outcome.lines.append(
        f"Move {folder} to its machine, and run: boxnet {name} --data {_quoted(folder)} {shared}"
    )
    return outcome


def renew(
    places: Places, names: Sequence[str], seconds: float, certificates: Sequence[Path]
) -> Outcome:
    with next_edition(places, seconds, certificates) as draft:
        listed = draft.description
        chosen = [find_service(listed, name) for name in names] or [*listed.services.values()]
        for service in chosen:
            draft.renew(service)
        renewed = [draft.description.services[each.id] for each in chosen]
        return _finish(places, draft, [f"Renewed {_named(s)}, {_until(s)}." for s in renewed])


def revoke(places: Places, name: str) -> Outcome:
    with next_edition(places) as draft:
        service = find_service(draft.description, name)
        draft.revoke(service)
        if all(each.role is not service.role for each in draft.description.services.values()):
            role = service.role.name.lower()
            raise BoxnetError(
                f"That is the network's only {role}. `boxnet keys replace {role}` revokes its key "
                "and makes a new one."
            )
        return _finish(places, draft, [f"Revoked {_named(service)}.", *_advice([service], ())])


def replace(places: Places, names: Sequence[str], seconds: float, library: str | None) -> Outcome:
    names = [name.strip().lower().replace("_", "-") for name in names]
    lines, successors = [], {}
    with next_edition(places, seconds) as draft:
        found = [find_service(draft.description, n) for n in names if n not in _OTHER_KEYS]
        services = list({each.id: each for each in found}.values())
        for service in services:
            draft.revoke(service)
            key = successors[service.id] = draft.add(service.role)
            new = draft.description.services[identity.peer_id(key.public_key())]
            lines.append(f"Replaced {_named(service)} by {_named(new)}, {_until(new)}.")
        if _BOX_AUTHORITY in names:
            draft.replace_box_authority()
            lines.append("Replaced the boxes' authority. Enrolled boxes get new certificates.")
        if _PUBLISHER in names:
            draft.replace_publisher()
            lines.append("Replaced the publisher's key.")
        return _finish(places, draft, lines + _advice(services, names), successors, library)


def apply(places: Places, paths: Sequence[Path], library: str | None) -> Outcome:
    parcel = read_parcel(paths, places.newest())
    lines = [line for step in plan(places, parcel, library) if (line := step())]
    return Outcome(parcel.description, [*lines, _installed(places.all, parcel.description)])


def _finish(
    places: Places,
    draft: Draft,
    lines: list[str],
    successors: Mapping[bytes, Ed25519PrivateKey] = {},
    library: str | None = None,
) -> Outcome:
    """`successors` are new keys, by the id of the service whose place each takes."""
    parcel = Parcel(draft.sign())
    for key in (*_keys_in(places).values(), *draft.new_keys):
        if identity.peer_id(key.public_key()) not in parcel.description.services:
            parcel.add(key)
    for folder in places.members.values():
        own_id = identity.peer_id(folders.load_key(folder / folders.KEY).public_key())
        if own_id in successors:
            parcel.add(successors[own_id])
    steps = plan(places, parcel, library)
    description, paths = commit(places, draft)
    assert places.root
    try:
        lines += [line for step in steps if (line := step())]
    except (BoxnetError, OSError) as error:
        raise BoxnetError(
            f"Edition {description.edition} is made, but not fully installed: "
            f"{str(error).rstrip('.')}. To finish, run: boxnet keys apply {_quoted(places.root)} "
            f"--data {_quoted(places.root.parent)}"
        ) from error
    lines.append(_installed(places.all, description))
    return Outcome(description, lines + _errands(places, description, paths, parcel))


def _errands(places: Places, edition: Description, keys: list[Path], parcel: Parcel) -> list[str]:
    """What is left to carry to other machines."""
    assert places.root
    needs: dict[str, list[str]] = {}
    for path in keys:
        is_shared = path.name in (folders.PUBLISHER_KEY, folders.BOX_AUTHORITY_KEY)
        for_tracker = path.name.startswith(("tracker", _BOX_AUTHORITY))
        role = Role.TRACKER if for_tracker else Role.SERVER
        id = identity.peer_id(folders.load_key(path).public_key())
        several = sum(each.role is role for each in edition.services.values()) > 1
        if role not in places.members or id not in parcel.keys or (is_shared and several):
            needs.setdefault(role.name.lower(), []).append(path.name)
    if not needs and not places.members:
        needs["tracker"] = []
    return [
        f"Take {', '.join(files)} from {places.root} to "
        f"{'each ' + role + ' that needs them' if needs[role] else 'any one tracker or server'}, "
        f"and run there:\n  boxnet keys apply {' '.join(files)} --data FOLDER"
        for role in SERVICE_ROLES
        if role in needs and (files := [folders.DESCRIPTION, *needs[role]])
    ]


def _keys_in(places: Places) -> dict[bytes, Ed25519PrivateKey]:
    """The publisher's keys and box authorities' that are at hand, by id."""
    names = (folders.PUBLISHER_KEY, folders.BOX_AUTHORITY_KEY)
    paths = [folder / name for folder in places.all for name in names]
    keys = [folders.load_key(path) for path in paths if path.exists()]
    return {identity.peer_id(key.public_key()): key for key in keys}


def _advice(services: Sequence[Service], replaced: Sequence[str]) -> list[str]:
    beside = {Role.TRACKER: _BOX_AUTHORITY, Role.SERVER: _PUBLISHER}
    return [
        f"If a thief had a {role.name.lower()}'s whole folder, also run: boxnet keys replace {key}"
        for role, key in beside.items()
        if key not in replaced and any(each.role is role for each in services)
    ]


def _installed(places: Sequence[Path], description: Description) -> str:
    where = f"Edition {description.edition} is in {', '.join(map(str, places))}."
    if all((each / folders.ROOT_KEY).exists() for each in places):
        return where
    return f"{where} Running daemons take it up, and pass it on."


def _named(service: Service) -> str:
    return f"{service.role.name.lower()} {identity.short_id(service.id)}"


def _until(service: Service) -> str:
    return f"good until {format_date(service.expires_at)}"


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))

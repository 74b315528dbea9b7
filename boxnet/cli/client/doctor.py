"""Examining a box from whatever there is: the running daemon, its folder, and an invite."""

import asyncio
import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path

from boxnet.cli.box import default_box_folder
from boxnet.cli.client import machine_checks, network_checks
from boxnet.cli.client.endpoint import Endpoint
from boxnet.cli.client.findings import Finding
from boxnet.cli.client.status import BoxState
from boxnet.cli.client.uplink import check_uplink
from boxnet.cli.terminal import SHORT_ID_CHARS
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire.enrol import find_tracker, has_joined
from boxnet.wire.identity import BOX_CERTIFICATE_SECONDS
from boxnet.wire.invite import Invite, parse_invite
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from boxnet.wire.whereabouts import tracker_addresses

_NEW_INVITE = "The operator makes an invite with `boxnet invite`."


@dataclass
class _Patient:
    folder: Path | None  # None when the running box keeps its files where we cannot see
    now: float  # by the box's clock
    known_time: float = 0.0
    box: BoxState | None = None
    network: TlsNetwork | None = None
    invite: Invite | None = None


def examine(endpoint: Endpoint, data: Path | None, invite: str | None) -> list[Finding]:
    patient = _Patient(data.expanduser() if data else default_box_folder(), time.time())
    running = _check_running(patient, endpoint, is_expected=invite is None)
    damage = _open_folder(patient)
    if patient.box and (not patient.network or patient.network.own_id.hex() != patient.box.id):
        if data is None:
            patient.folder = patient.network = damage = None
        elif not damage:
            patient.box, patient.now = None, time.time()
            detail = f"The box at {endpoint.url} is not the one in {data}, and is left out."
            running = Finding("box", "warning", detail, "Give --box the address of this one.")
    membership = damage or _check_invite(patient, invite)
    tracker, server = asyncio.run(_check_links(patient))
    expires_at = patient.network.expires_at if patient.network else None
    return [
        running,
        membership,
        tracker,
        server,
        network_checks.check_reachability(patient.box),
        check_uplink(patient.box.uplink if patient.box else None),
        machine_checks.check_disk(patient.folder, patient.box),
        machine_checks.check_clock(patient.now, patient.known_time, expires_at),
        machine_checks.check_coding(patient.box),
        network_checks.check_keys(patient.network.trust if patient.network else None, patient.box),
    ]


def _check_running(patient: _Patient, endpoint: Endpoint, *, is_expected: bool) -> Finding:
    try:
        with endpoint.open("api/stats") as response:
            patient.box = endpoint.decode(endpoint.body(response), BoxState)
            date = response.getheader("Date", "")
    except UnavailableError:
        detail = f"No box answers at {endpoint.url}."
        if not is_expected:
            return Finding("box", "skipped", detail)
        remedy = "Start it with `boxnet box`, or give its address with --box HOST:PORT."
        return Finding("box", "failed", detail, remedy)
    except BoxnetError as error:
        remedy = "If another program has that port, start the box with another --http."
        return Finding("box", "failed", str(error), remedy)
    try:
        patient.now = parsedate_to_datetime(date).timestamp()
    except ValueError:
        patient.now = time.time()
    return Finding("box", "ok", f"Box {patient.box.id[:SHORT_ID_CHARS]} runs at {endpoint.url}.")


def _open_folder(patient: _Patient) -> Finding | None:
    folder = patient.folder
    try:
        if folder is None or not has_joined(folder):
            return None
        network = TlsNetwork(folder)
        tracker_addresses(folder)
    except OSError as error:
        remedy = "Run the doctor as the box's user, or leave out --data."
        return Finding("invite", "failed", f"{folder} cannot be read: {error.strerror}.", remedy)
    except BoxnetError as error:
        remedy = f"Failing that, join again in a new --data folder. {_NEW_INVITE}"
        return Finding("invite", "failed", str(error), remedy)
    if network.role is not Role.BOX:
        detail = f"{folder} is a {network.role.name.lower()}'s folder."
        return Finding("invite", "failed", detail, "Give --data the folder of a box.")
    patient.network = network
    patient.known_time = network.expires_at - BOX_CERTIFICATE_SECONDS
    return None


def _check_invite(patient: _Patient, text: str | None) -> Finding:
    try:
        invite = None if text is None else parse_invite(text)
    except BoxnetError as error:
        return Finding("invite", "failed", str(error), "Give --join the whole invite, as one word.")
    if invite and patient.network and invite.fingerprint != patient.network.description.fingerprint:
        detail = f"The box in {patient.folder} belongs to another network than this invite."
        remedy = "Leave the invite out to stay there, or give a new --data folder to join this one."
        return Finding("invite", "failed", detail, remedy)
    patient.invite = invite
    if invite and not patient.network:
        detail = "It is whole. Whether it still admits a box shows only on joining."
        return Finding("invite", "ok", detail)
    if patient.network or patient.box:
        return Finding("invite", "ok", "The box has joined, and needs none.")
    detail = f"No box in {patient.folder} has joined a network."
    remedy = f"Run `boxnet box --join INVITE`, or give --data the box's folder. {_NEW_INVITE}"
    return Finding("invite", "failed", detail, remedy)


async def _check_links(patient: _Patient) -> tuple[Finding, Finding]:
    network = patient.network
    servers = network_checks.remembered_servers(network.folder) if network else []
    return await asyncio.gather(
        _check_tracker(patient), network_checks.check_server(network, servers, patient.box)
    )


async def _check_tracker(patient: _Patient) -> Finding:
    box, network, invite = patient.box, patient.network, patient.invite
    if invite and not network:
        try:
            address, description = await find_tracker(invite)
        except BoxnetError as error:
            return network_checks.tracker_failure(str(error))
        patient.known_time = description.created_at
        return Finding("tracker", "ok", f"It answers at {address}, for the invite's network.")
    if box and box.tracker_connected:
        return Finding("tracker", "ok", "The box is connected to it.")
    if box:
        return network_checks.tracker_failure(box.tracker_problem)
    if network:
        addresses = invite.trackers if invite else tracker_addresses(network.folder)
        return await network_checks.check_tracker(network, addresses)
    return Finding("tracker", "skipped", "Its address comes with an invite.")

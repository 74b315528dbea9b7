"""The doctor's checks of the network: tracker, server and reachability.

They never join or enrol, so they spend no invite and cannot displace a running box.
"""

import asyncio
from collections.abc import Sequence
from pathlib import Path

import msgspec

from boxnet.cli.box import STORE
from boxnet.cli.client.findings import Finding
from boxnet.cli.client.status import BoxState
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire.keys.trust import Trust
from boxnet.wire.link import Handler, dial
from boxnet.wire.messages import AskDescription, Description
from boxnet.wire.network import Address, Network, Role
from boxnet.wire.whereabouts import BOX_PORT

_REACH_TRACKER = (
    "Check this machine's connection. Then ask the operator whether the tracker runs and its port "
    "is open. If it has moved, start the box with --join and a new invite."
)
_REACH_SERVER = (
    "Ask the operator whether `boxnet server` runs and its port is open. Until then, only videos "
    "that boxes hold will play."
)
_REJOIN = "Ask the operator for a new invite, and join with it in a new --data folder."
_ASK_ABOUT_KEYS = (
    "Keep the box running, and its clock right. If this stays, show it to the operator, who "
    "renews certificates with `boxnet keys renew`."
)
_OPEN_PORT = (
    "Start the box with --upnp. Or have the router forward a TCP port to its --listen port "
    f"({BOX_PORT} by default), and add --advertise :PORT if the two differ."
)


class _Remembered(msgspec.Struct):
    servers: list[tuple[str, int]]


def tracker_failure(problem: str) -> Finding:
    if "joined again from elsewhere" in problem:
        remedy = "Two boxes run from copies of one folder. Give one a new --data and --join."
    else:
        remedy = _REJOIN if "box was revoked" in problem else _REACH_TRACKER
    return Finding("tracker", "failed", problem, remedy)


async def check_tracker(network: Network, addresses: Sequence[Address]) -> Finding:
    reached, problems = await _dial_all(network, addresses, Role.TRACKER)
    if not reached:
        return tracker_failure(problems)
    return Finding("tracker", "ok", f"It answers at {reached[0]}, and accepts this box.")


async def check_server(
    network: Network | None, addresses: Sequence[Address], box: BoxState | None
) -> Finding:
    # A box dials servers only when it needs them, so its own word may be out of date.
    if network and addresses:
        reached, problems = await _dial_all(network, addresses, Role.SERVER)
        if not problems:
            return Finding("server", "ok", f"It answers at {', '.join(map(str, reached))}.")
        return Finding("server", "warning" if reached else "failed", problems, _REACH_SERVER)
    if box is None:
        return Finding("server", "skipped", "The tracker names it to a box that has started.")
    if box.server_problem:
        return Finding("server", "failed", box.server_problem, _REACH_SERVER)
    return Finding("server", "ok", "The box has had no trouble. With --data, it is dialled now.")


def check_reachability(box: BoxState | None) -> Finding:
    if box is None or box.reachable is None or not box.tracker_connected:
        return Finding("reachability", "skipped", "The tracker tests it soon after a box connects.")
    facts = "".join(f" {address}." for address in box.meeting.addresses)
    if box.mapping.detail:
        facts += f" {box.mapping.detail}"
    if box.meeting.links:
        facts += f" Links: {box.meeting.ways()}."
    if box.reachable:
        return Finding("reachability", "ok", f"Other boxes can connect to this one.{facts}")
    shares = (
        "It meets most of them by punching, but not those whose routers pick ports at random"
        if box.meeting.punches
        else "It still plays, but shares only with boxes that can be reached"
    )
    detail = f"Other boxes cannot connect to this one. {shares}.{facts}"
    return Finding("reachability", "warning", detail, box.mapping.remedy or _OPEN_PORT)


def check_keys(trust: Trust | None, box: BoxState | None) -> Finding:
    if box and box.keys_edition is not None:
        edition, problem = box.keys_edition, box.keys_problem
    elif trust:
        edition, problem = trust.description.edition, trust.problem()
    else:
        return Finding("keys", "skipped", "A box gets the network's keys when it joins.")
    if problem:
        return Finding("keys", "warning", problem, _ASK_ABOUT_KEYS)
    return Finding("keys", "ok", f"The box has edition {edition}, and nothing expires soon.")


def remembered_servers(folder: Path) -> list[Address]:
    try:
        saved = msgspec.msgpack.decode((folder / STORE / "network").read_bytes(), type=_Remembered)
    except (OSError, ValueError, msgspec.DecodeError):
        return []
    return [Address(*each) for each in saved.servers]


async def _dial_all(
    network: Network, addresses: Sequence[Address], role: Role
) -> tuple[list[Address], str]:
    problems = await asyncio.gather(*(_problem_at(network, each, role) for each in addresses))
    reached = [each for each, problem in zip(addresses, problems, strict=True) if not problem]
    return reached, " ".join(filter(None, problems))


async def _problem_at(network: Network, address: Address, role: Role) -> str:
    try:
        link = await dial(network, address, role, Handler())
        try:
            await link.ask(AskDescription(), Description)
        except UnavailableError:
            if link.reason:  # a server declines the question, and that too shows acceptance
                raise
        finally:
            link.close("the test is done")
    except BoxnetError as error:
        text = str(error).rstrip(".")
        return f"{text}." if str(address) in text else f"The link to {address} ended: {text}."
    return ""

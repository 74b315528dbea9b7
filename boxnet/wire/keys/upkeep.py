"""Keeping a daemon and its folder at the same edition, and telling its operator what is due."""

import asyncio
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from boxnet.errors import BoxnetError
from boxnet.wire import folders, identity
from boxnet.wire.enrol import ask_tracker
from boxnet.wire.keys.expiry import summarize
from boxnet.wire.keys.trust import Trust
from boxnet.wire.messages import AskDescription, Description
from boxnet.wire.network import Address, Role
from boxnet.wire.tls import TlsNetwork

log = logging.getLogger(__name__)

SERVICE_SECONDS = 1.0  # between looks for what `boxnet keys` has put in the folder
BOX_SECONDS = 600.0  # a box only has to make good a write that failed
REMINDER_SECONDS = 86400.0


async def keep_current(network: TlsNetwork) -> NoReturn:
    trust, loop, changed = network.trust, asyncio.get_running_loop(), asyncio.Event()
    trust.watchers.append(changed.set)
    is_box, problem = trust.role is Role.BOX, ""
    remind_at, reminded_of = -math.inf, None
    while True:
        changed.clear()
        try:
            await _reconcile(network)
            problem = ""
        except (BoxnetError, OSError) as error:
            if str(error) != problem:
                log.warning("Cannot keep the keys in %s up to date. %s", network.folder, error)
            problem = str(error)
        standing = trust.description.edition, trust.id
        if not is_box and (standing != reminded_of or loop.time() >= remind_at):
            remind_at, reminded_of = loop.time() + REMINDER_SECONDS, standing
            for warning in warnings(trust):
                log.warning("%s", warning)
        with suppress(TimeoutError):
            async with asyncio.timeout(BOX_SECONDS if is_box else SERVICE_SECONDS):
                await changed.wait()


async def catch_up(network: TlsNetwork, trackers: Sequence[Address]) -> bool:
    """For a daemon that cannot start on its edition. Whether a tracker had a later one."""
    edition = network.description.edition

    async def ask(address: Address) -> None:
        with suppress(BoxnetError):  # the link itself brings the edition, even if it is refused
            await ask_tracker(network, address, AskDescription(), Description)

    await asyncio.gather(*map(ask, trackers))
    return network.description.edition > edition


def warnings(trust: Trust) -> list[str]:
    """For the operator of a tracker or a server."""
    found = summarize(trust.description, trust.wall_time()).warnings
    if refusal := trust.own_refusal:
        found.append(
            f"Nobody accepts this daemon's key: {refusal}. Stop it, or give it its new key with "
            "`boxnet keys apply`."
        )
    return found


async def _reconcile(network: TlsNetwork) -> None:
    trust, folder = network.trust, network.folder
    signed, certificate = await asyncio.to_thread(
        lambda: (folders.read_description(folder), folders.load_certificate(folder))
    )
    if signed != trust.description.signed:
        await asyncio.to_thread(folders.save_description, folder, trust.description)
        trust.take(folders.load_description(folder))
    if trust.role is Role.BOX:
        return
    own_id = identity.peer_id(identity.certified_key(certificate))
    listed = trust.description.services.get(own_id)
    if listed and listed.certificate != certificate:  # it was renewed
        await asyncio.to_thread(folders.save_certificate, folder, listed.certificate)
    elif certificate != trust.certificate:
        network.load_certificate()

"""Getting a box from its options to membership of a network."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

from boxnet.cli.config import read_text_file
from boxnet.errors import BoxnetError
from boxnet.wire.enrol import has_joined, join
from boxnet.wire.invite import Invite, parse_invite
from boxnet.wire.network import Address, Listener
from boxnet.wire.sockets import PortInUseError
from boxnet.wire.tls import TlsNetwork

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2


class AnyPortNetwork(TlsNetwork):
    """For a box that was given no --listen. The tracker tells others its port, so any will do."""

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        try:
            return await super().listen(address, accept)
        except PortInUseError:
            listener = await super().listen(address._replace(port=0), accept)
        log.info("Port %d is taken, so other boxes connect to %d.", address.port, listener.port)
        return listener


async def become_member(
    folder: Path, invite: Invite | None, invite_file: Path | None
) -> Invite | None:
    if invite is None and invite_file and (invite_file.exists() or not has_joined(folder)):
        invite = await _wait_for_invite(invite_file)
    await join(folder, invite)
    return invite


async def _wait_for_invite(path: Path) -> Invite:
    if not path.exists() or not path.stat().st_size:
        log.info("Waiting for an invite in %s.", path)
    previous = ""
    while True:
        text = read_text_file(path) if path.exists() else ""
        try:
            return parse_invite(text)
        except BoxnetError as error:
            if text.strip() and text == previous:  # so it is not still being written
                raise BoxnetError(f"{path}: {error}") from None
        previous = text
        await asyncio.sleep(POLL_SECONDS)

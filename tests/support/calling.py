"""Links from the test itself to real daemons, as a member or a stranger that may say anything."""

import asyncio
from contextlib import asynccontextmanager

from boxnet.wire.enrol import join
from boxnet.wire.invite import parse_invite
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from tests.support.swarm import PATIENCE_SECONDS


class Inbox(Handler):
    def __init__(self):
        self.notices = []

    def notice(self, link, message):
        self.notices.append(message)

    def of(self, kind):
        return [each for each in self.notices if isinstance(each, kind)]

    async def wait_for(self, kind, count=1):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while len(self.of(kind)) < count:
                await asyncio.sleep(0.005)
        return self.of(kind)[count - 1]


async def enrolled(swarm, folder):
    folder.mkdir()
    await join(folder, parse_invite(swarm.invite))
    return TlsNetwork(folder)


@asynccontextmanager
async def linked(network, daemon):
    """`link.inbox` has the notices that came."""
    inbox = Inbox()
    link = await dial(network, daemon.listen, Role[daemon.name.partition("-")[0].upper()], inbox)
    link.inbox = inbox
    try:
        yield link
    finally:
        link.close("the test is over")


@asynccontextmanager
async def bystander():
    """A listener of the test's own that is no member. Yields its port and a list of its callers."""
    callers = []

    def called(_, writer):
        callers.append(writer.get_extra_info("peername"))
        writer.close()

    async with await asyncio.start_server(called, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], callers

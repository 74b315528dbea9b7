"""`boxnet box --upnp`: tells the tracker of the port that the router forwards."""

from typing import NoReturn

from boxnet.box.box import Box
from boxnet.errors import BoxnetError
from boxnet.wire.network import Address
from boxnet.wire.upnp import PortMapping
from boxnet.wire.whereabouts import is_loopback


def check_mappable(listener: Address, advertise: Address | None) -> None:
    if advertise:
        raise BoxnetError(
            "--upnp sets the outside port itself. Give only one of --upnp and --advertise."
        )
    if is_loopback(listener.host) or (":" in listener.host and listener.host != "::"):
        raise BoxnetError(
            f"--upnp: a router cannot forward to {listener.host}. Leave out --listen, or give it "
            "as :PORT."
        )


async def keep_mapped(box: Box, listener: Address) -> NoReturn:
    def mapped(port: int) -> None:
        # Saying it again has the tracker test again, as is needed after a router's restart.
        if box.advertised != Address("", port) or not box.reachable:
            box.advertise(Address("", port))

    await PortMapping(listener._replace(port=box.port), mapped).run()

"""Where other boxes should dial a box, and whether that works.

The tracker dials only the host that a box's own link comes from, or one in a network that the
operator has named, and hands out an address only once that box has answered there. So a box cannot
aim the tracker, or other boxes, at a third party.
"""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from boxnet.errors import UnavailableError
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Address, Network, Role

Networks = Sequence[IPv4Network | IPv6Network]


def host_to_test(advertised: str, observed: str, allowed: Networks) -> str:
    address = _parse(advertised)
    if address is None:
        return observed  # a name could resolve to anything; if honest, it resolves to this
    if any(address in network for network in allowed):
        return advertised
    return advertised if address.is_loopback and is_loopback(observed) else observed


def is_loopback(host: str) -> bool:
    address = _parse(host)
    return host == "localhost" or (address is not None and address.is_loopback)


async def answers_at(network: Network, address: Address, box: bytes) -> bool:
    try:
        link = await dial(network, address, Role.BOX, Handler())
    except UnavailableError:
        return False
    link.close("the test is done")
    return link.peer.id == box


def _parse(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None

"""Where other boxes should dial a box, and whether that works.

The tracker dials only the host that a box's own link comes from, or one in a network that the
operator has named, and hands out an address only once that box has answered there. So a box cannot
aim the tracker, or other boxes, at a third party.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from boxnet.errors import UnavailableError
from boxnet.policy.allowance import Allowance
from boxnet.runtime import Runtime
from boxnet.tasks import Tasks
from boxnet.wire import whereabouts
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Address, Network, Role

Networks = Sequence[IPv4Network | IPv6Network]
RETEST_SECONDS = 300.0  # of an unreachable box, whose owner may have opened the port since
_MOST_PAUSE_SECONDS = 10.0  # between tests of one box, however often it joins
_TESTS_BURST, _TESTS_PER_SECOND = 100, 5
_is_loopback = lru_cache(256)(whereabouts.is_loopback)


class DialTests:
    """`untested(box, again)` gives the address to test, if any. `tested` takes the outcome.

    A test costs as much as the join before it. So when many boxes come at once, those that
    `answered(box, address)` before are believed for a few minutes, and tested then.
    """

    def __init__(
        self,
        runtime: Runtime,
        untested: Callable[[bytes, bool], Address | None],
        tested: Callable[[bytes, Address, bool], None],
        answered: Callable[[bytes, Address], bool],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._runtime = runtime
        self._untested = untested
        self._tested = tested
        self._answered = answered
        self._allowance = Allowance(_TESTS_BURST, _TESTS_PER_SECOND)
        self._running: set[bytes] = set()
        self._retests: dict[bytes, asyncio.TimerHandle] = {}
        self._tasks = Tasks()

    def start(self, box: bytes, again: bool = False) -> None:
        self.forget(box)
        if box in self._running:
            return
        is_rush = not (again or self._allowance.take(self._loop.time()))
        if is_rush and (address := self._untested(box, False)) and self._answered(box, address):
            self._tested(box, address, True)
            self._test_later(box)
        else:
            self._running.add(box)
            self._tasks.spawn(self._test(box, again))

    def forget(self, box: bytes) -> None:
        if retest := self._retests.pop(box, None):
            retest.cancel()

    async def stop(self) -> None:
        await self._tasks.stop()
        for box in list(self._retests):
            self.forget(box)

    def _test_later(self, box: bytes) -> None:
        seconds = RETEST_SECONDS * self._runtime.random.uniform(0.5, 1)
        self._retests[box] = self._loop.call_later(seconds, self.start, box, True)

    async def _test(self, box: bytes, again: bool) -> None:
        try:
            answers = False
            pause = 0.0  # grows while a box keeps changing its address
            while address := self._untested(box, again):
                answers = await answers_at(self._runtime.network, address, box)
                self._tested(box, address, answers)
                again, pause = False, min(_MOST_PAUSE_SECONDS, 2 * pause + 0.5)
                await asyncio.sleep(pause)
            if not answers and self._untested(box, True):
                self._test_later(box)
        finally:
            self._running.remove(box)


def host_to_test(advertised: str, observed: str, allowed: Networks) -> str:
    address = _parse(advertised)
    if address is None:
        return observed  # a name could resolve to anything; if honest, it resolves to this
    if any(address in network for network in allowed):
        return advertised
    return advertised if address.is_loopback and is_loopback(observed) else observed


def is_loopback(host: str) -> bool:
    return host.startswith(("127.", "::", "0", "localhost")) and _is_loopback(host)


async def answers_at(network: Network, address: Address, box: bytes) -> bool:
    if not address.port:
        return False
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

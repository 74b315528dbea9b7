"""Staying connected to one of a network's trackers, as boxes and servers do.

The addresses that were given are tried in order. In a cluster, the trackers that the last one
named come before them, shuffled, so that the boxes of a dead tracker spread over the rest.
The boxes of a large tracker return at the pace that it has named, those that are viewing first.
"""

import asyncio
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from random import Random

from boxnet.errors import UnavailableError
from boxnet.limits import CONNECT_SECONDS
from boxnet.tasks import backoff
from boxnet.wire.link import Answer, Handler, Link, dial
from boxnet.wire.messages import FindSources, Later, Message, Rejoin, Trackers
from boxnet.wire.network import Address, Network, Role

log = logging.getLogger(__name__)
_FIRST_RETRY_SECONDS = 0.5
_MOST_RETRY_SECONDS = 5.0  # sharing is back within 10 s of a tracker's return
_REFUSAL_SECONDS = 1.0
_STEADY_SECONDS = 10.0  # a link that lasted this long was no refusal
_PROBE_SECONDS = 2.5  # for a tracker that left a question unanswered to show life
_SETTLED_SECONDS = 600.0  # between moves, in case the tracker that it is sent to is out of reach
_MOST_WAIT_SECONDS = 120.0  # whatever a tracker says
_VIEWERS_PAUSE = (0.04, 0.12)  # shares of the tracker's spread
_FIRST_IDLE_PAUSE = (0.35, 1.25)  # they come as fast as they can be taken, once the viewers have
_IDLE_PAUSE = (0.1, 0.35)
# An idle box leaves a tracker's backlog this soon, so a long one holds only viewers.
_IDLE_PATIENCE_SECONDS = (0.5, 2.0)
_PATIENCE_GROWTH = 1.2  # at each try, in case it is the path that is slow


class TrackerLink:
    def __init__(
        self, network: Network, addresses: Sequence[Address], handler: Handler, random: Random
    ) -> None:
        self.link: Link | None = None
        self.address = addresses[0]
        self.problem = "The tracker has not been reached yet."
        self.cluster: list[Address] = []  # the tracker last reached, and the others that it named
        self._network = network
        self._addresses = list(addresses)
        self._learned: list[Address] = []
        self._moved_at = -math.inf
        self._moving = False
        self._put_off_until: dict[Address, float] = {}
        self._spread_seconds = 0.0
        self._impatient_tries = 0
        self._viewing = asyncio.Event()
        self._handler = handler
        self._random = random
        self._warned = False

    @property
    def connected(self) -> bool:
        return self.link is not None and self.link.is_open

    def addresses(self) -> list[Address]:
        """The one in use, and then those that were given."""
        return list(dict.fromkeys([self.address, *self._addresses]))

    def all_known(self) -> list[Address]:
        return list(dict.fromkeys([*self.addresses(), *self._learned]))

    def send(self, message: Message) -> None:
        """Dropped while there is no tracker: all that matters is said again on joining."""
        if self.link:
            self.link.send(message)

    async def ask(self, question: Message, expected: type[Answer], seconds: float) -> Answer:
        if (link := self.link) is None:
            raise UnavailableError(self.problem)
        if isinstance(question, FindSources) and self._is_put_off(self.address):
            raise UnavailableError("the tracker is busy; try later")
        try:
            return await link.ask(question, expected, seconds)
        except UnavailableError:
            if not self._is_put_off(self.address):
                link.probe(_PROBE_SECONDS)
            raise

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        pauses = backoff(self._random, _FIRST_RETRY_SECONDS, _MOST_RETRY_SECONDS)
        while True:
            if link := await self._dial_any():
                self._impatient_tries = 0
                try:
                    await self._stay(link)
                finally:
                    link.close("stopping")
                    self.link = None
                if self._moving:
                    self._moving = False
                    continue
                self._note(f"The link to the tracker at {self.address} ended: {link.reason}.")
                if loop.time() - link.opened_at > _STEADY_SECONDS:
                    pauses = backoff(self._random, 2.0, _MOST_RETRY_SECONDS)
                else:  # it may be full, and would turn us away again
                    self._try_last(self.address)
            await self._pause(next(pauses), _FIRST_IDLE_PAUSE if link else _IDLE_PAUSE)

    def adopt(self, link: Link) -> None:
        """For the handler's `opened`, so that it can send at once."""
        self.link, self.problem, self.cluster = link, "", [self.address]

    def recall(self, cluster: list[Address]) -> None:
        """What an earlier run learned may be stale, so it is tried after what was given."""
        self.cluster = cluster
        self._addresses += self._random.sample(cluster, len(cluster))

    def set_viewing(self, viewing: bool) -> None:
        if viewing:
            self._viewing.set()
        else:
            self._viewing.clear()

    def learn(self, message: Trackers | Later | Rejoin) -> None:
        now = asyncio.get_running_loop().time()
        if isinstance(message, Later):
            self._put_off_until[self.address] = now + min(
                message.wait_ms / 1000, _MOST_WAIT_SECONDS
            )
        elif isinstance(message, Rejoin):
            self._spread_seconds = min(message.spread_ms / 1000, _MOST_WAIT_SECONDS)
        else:
            self._learn_cluster(message, now)

    def _learn_cluster(self, message: Trackers, now: float) -> None:
        named = [Address(host or self.address.host, port) for host, port in message.addresses]
        self.cluster = sorted([*named, self.address])
        self._learned = [*self._random.sample(named, len(named)), self.address]
        if self.link and named and message.move and now > self._moved_at + _SETTLED_SECONDS:
            self._learned[:0] = [named[0], self.address]
            self._moved_at, self._moving = now, True
            self.link.close("moving to another tracker")

    def rejoin(self) -> None:
        """A tracker takes what a box has to offer only from the first `Join` of a link."""
        if self.link and self.link.is_open:
            self._moving = True
            self.link.close("joining afresh")

    async def _pause(self, usual_seconds: float, idle_shares: tuple[float, float]) -> None:
        spread, uniform = self._spread_seconds, self._random.uniform
        if not spread:
            await asyncio.sleep(usual_seconds)
        elif self._viewing.is_set():
            await asyncio.sleep(max(_FIRST_RETRY_SECONDS, spread * uniform(*_VIEWERS_PAUSE)))
        else:
            with suppress(TimeoutError):
                async with asyncio.timeout(max(usual_seconds, spread * uniform(*idle_shares))):
                    await self._viewing.wait()

    def _patience_seconds(self) -> float | None:
        growth = _PATIENCE_GROWTH**self._impatient_tries
        if not self._spread_seconds or self._viewing.is_set() or growth > CONNECT_SECONDS:
            return None
        return growth * self._random.uniform(*_IDLE_PATIENCE_SECONDS)

    def _is_put_off(self, address: Address) -> bool:
        return asyncio.get_running_loop().time() < self._put_off_until.get(address, -math.inf)

    async def _stay(self, link: Link) -> None:
        """A tracker refuses just after it has greeted, and that must not fill the log."""
        if self._warned:
            with suppress(TimeoutError):
                await asyncio.wait_for(link.wait_closed(), _REFUSAL_SECONDS)
            if link.is_open:
                self._warned = False
                log.info("Reached the tracker at %s.", self.address)
        await link.wait_closed()

    async def _dial_any(self) -> Link | None:
        failures = []
        for address in dict.fromkeys(self._learned + self._addresses):
            if self._is_put_off(address):
                continue
            self.address = address
            try:
                async with asyncio.timeout(self._patience_seconds()):
                    return await dial(self._network, self.address, Role.TRACKER, self._handler)
            except TimeoutError:
                self._impatient_tries += 1
                failures.append(f"The tracker at {address} is busy.")
                self._try_last(address)
            except UnavailableError as error:
                cause, opening = str(error).rstrip("."), f"Cannot reach the tracker at {address}: "
                failures.append(f"{opening}{cause.removeprefix(opening)}.")
                self._try_last(address)
        if failures:
            self._note(failures[0])
        return None

    def _try_last(self, address: Address) -> None:
        for addresses in (self._learned, self._addresses):
            addresses.sort(key=lambda each: each == address)

    def _note(self, problem: str) -> None:
        self.problem = problem
        if not self._warned:
            self._warned = True
            log.warning("%s Retrying.", problem)

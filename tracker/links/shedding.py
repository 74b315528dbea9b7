"""Telling boxes to try later, when the tracker has more than it can do.

Timers, beats and the lease get their turn between two turns of the event loop. So each turn takes
on a bounded amount of work, and what can wait best is put off first. A turn finds that much only
if the one before it was long, so no clock is needed, and a slow machine sheds at a lower rate.

A turn reads every link that has something, and even refusing them all could take seconds. So a link
that was refused waits in line to be read again.
"""

import asyncio
from collections import deque
from random import Random

from boxnet import limits
from boxnet.errors import BusyError
from boxnet.wire import messages as m
from boxnet.wire.link import Link

# Searches in one turn, of about 0.1 ms each, beyond which a kind of question is put off.
_MOST_FOR_PRESEEDING = 256
_MOST_FOR_MORE_SOURCES = 512
_MOST_FOR_A_START = 768
# Those allow for a burst. Refusals take time too, so a turn that follows some takes far less.
_SHARE_AFTER_REFUSALS = 1 / 16
_READ_AGAIN_PER_TURN = 256
_BUSY_SECONDS = (1.0, 3.0)
_FULL_SECONDS = (5.0, 15.0)
_OTHER_DESCRIPTORS = 2 * limits.MAX_HANDSHAKES  # for those, tests, the dashboard and the state


class Shedding:
    def __init__(self, random: Random, descriptors: int) -> None:
        self.put_off = 0
        self._loop = asyncio.get_running_loop()
        self._random = random
        self._most_links = max(descriptors // 2, descriptors - _OTHER_DESCRIPTORS)
        self._searches = 0
        self._share = 1.0
        self._has_refused = False  # in this turn
        self._unread: deque[Link] = deque()
        self._turn: asyncio.Handle | None = None

    def admit_link(self, link: Link, others: int) -> None:
        if others >= (most := min(limits.MAX_TRACKER_LINKS, self._most_links)):
            link.send(m.Later(self._wait_ms(_FULL_SECONDS)))
            raise BusyError(f"the tracker has its limit of {most} links; try later")

    def admit_search(self, link: Link, question: m.FindSources) -> None:
        if not self._take(1, _MOST_FOR_MORE_SOURCES if question.known else _MOST_FOR_A_START):
            link.send(m.Later(self._wait_ms(_BUSY_SECONDS)))
            link.set_reading(False)
            self._unread.append(link)
            raise BusyError("the tracker is busy; try later")

    def postponed(self, question: m.AskDelivery) -> m.Delivery | None:
        """A refusal would send the box to the server."""
        if not question.lacks or self._take(len(question.lacks), _MOST_FOR_PRESEEDING):
            return None
        return m.Delivery(None, wait_ms=self._wait_ms(_FULL_SECONDS))

    def _take(self, searches: int, most: int) -> bool:
        if self._searches >= most * self._share:
            self._has_refused |= most > _MOST_FOR_PRESEEDING
            return False
        self._turn = self._turn or self._loop.call_soon(self._next_turn)
        self._searches += searches
        return True

    def _next_turn(self) -> None:
        self._share = _SHARE_AFTER_REFUSALS if self._has_refused else min(1.0, 2 * self._share)
        self._searches, self._has_refused = 0, False
        for _ in range(min(len(self._unread), _READ_AGAIN_PER_TURN)):
            self._unread.popleft().set_reading(True)
        self._turn = self._loop.call_soon(self._next_turn) if self._unread else None

    def _wait_ms(self, seconds: tuple[float, float]) -> int:
        self.put_off += 1
        return int(1000 * self._random.uniform(*seconds))

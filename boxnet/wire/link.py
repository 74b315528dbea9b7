"""One connection: the version handshake, notices, questions, keep-alive and back-pressure.

Both ends send Hello at once, and nothing else until they have read the other's. A violation
closes the link with a Goodbye that says why. Sending on a closed link does nothing.
A link to a peer that is refused never opens, and lasts only until descriptions have been compared.
"""

import asyncio
import logging
import math
from typing import TypeVar, cast

from boxnet import limits
from boxnet.errors import BoxnetError, BusyError, RefusedError, UnavailableError, ViolationError
from boxnet.tasks import Latch
from boxnet.wire import framing
from boxnet.wire.echoes import Echoes
from boxnet.wire.messages import (
    HIGHEST_VERSION,
    LOWEST_VERSION,
    Certificate,
    Description,
    Failure,
    Goodbye,
    Hello,
    Message,
    Ping,
    Pong,
)
from boxnet.wire.network import HANDSHAKE_BYTES, Address, Network, Peer, Role, Tcp, wire_bytes

log = logging.getLogger(__name__)
Answer = TypeVar("Answer", bound=Message)
_PAYLOAD_FRAME_BYTES = 512  # frames above this are not counted as control messages


class Handler:
    """Whoever owns links. The defaults ignore notices and refuse questions."""

    def opened(self, link: "Link") -> None:
        """The handshake is done. Raising BoxnetError turns the peer away."""

    def notice(self, link: "Link", message: Message) -> None: ...

    def answer_at_once(self, link: "Link", question: Message) -> Message | None:
        """Saves a task for questions that need no waiting. None passes it on to `answer`."""
        return None

    async def answer(self, link: "Link", question: Message) -> Message:
        """Raising BoxnetError refuses, with its text as the reason."""
        raise UnavailableError(f"{type(question).__name__} is not answered here")

    def sent(self, link: "Link", size_bytes: int) -> None: ...

    def writable(self, link: "Link") -> None:
        """The link was paused, and has drained."""

    def closed(self, link: "Link") -> None:
        """Called once for each link that `opened` accepted."""


class Link(asyncio.Protocol):
    peer: Peer
    tcp: Tcp
    _transport: asyncio.Transport
    _splitter: framing.Splitter

    def __init__(self, network: Network, handler: Handler, *, dialled: bool = False) -> None:
        self._loop = asyncio.get_running_loop()
        self._network = network
        self._handler = handler
        self.dialled = dialled
        self.version = 0
        self.is_open = False
        self.paused = False
        self.reason = ""  # why it closed
        self.opened_at = self.heard_at = self._loop.time()
        self.round_trip_seconds = 0.0
        self.echoes = Echoes()
        self._settled = Latch()
        self._ended = Latch()
        self._timer: asyncio.TimerHandle | None = None
        self._probed_until = 0.0
        self._tickets = 0
        self._asked: dict[int, asyncio.Future[Message]] = {}
        self._answering: dict[asyncio.Task[None], None] = {}
        self._counted_since = 0.0
        self._control_messages = 0

    def send(self, message: Message, ticket: int = 0) -> None:
        if self.reason:
            return
        frame = framing.encode(message, ticket)
        self._transport.write(frame)
        self._handler.sent(self, wire_bytes(len(frame)))
        if self.paused and self._transport.get_write_buffer_size() > limits.MAX_UNSENT_BYTES:
            self._end_soon("the peer does not read what it is sent")

    async def ask(
        self, question: Message, expected: type[Answer], seconds: float = limits.ANSWER_SECONDS
    ) -> Answer:
        if self.reason:
            raise UnavailableError(self.reason)
        ticket = self._tickets = self._tickets + 1
        self._asked[ticket] = future = self._loop.create_future()
        self.send(question, ticket)
        try:
            async with asyncio.timeout(seconds):
                answer = await future
        except TimeoutError:
            raise UnavailableError(f"no answer within {seconds:g} s") from None
        finally:
            del self._asked[ticket]
        if isinstance(answer, expected):
            return answer
        if isinstance(answer, Failure):
            raise (RefusedError if answer.final else UnavailableError)(answer.reason)
        raise UnavailableError(f"the answer was not {expected.__name__}")

    def set_reading(self, reading: bool) -> None:
        if not self.reason:
            (self._transport.resume_reading if reading else self._transport.pause_reading)()

    def ping(self) -> None:
        self.send(Ping(int(self._loop.time() * 1000)))

    def inward_queue_seconds(self) -> float:
        """That the answer to the last ping met on its way here."""
        state = self.tcp.state()
        least = state.least_round_trip_seconds if state else math.inf
        return 0.0 if self.tcp.on_loopback else self.echoes.inward_seconds(least)

    def probe(self, seconds: float) -> None:
        """Close the link unless the peer shows life within `seconds`."""
        now = self._loop.time()
        if self.reason or now < self._probed_until:
            return
        self._probed_until = now + seconds + 0.1
        self.ping()
        self._watch(seconds, silent_since=now)

    def close(self, reason: str) -> None:
        if not self.reason:
            self.send(Goodbye(reason[: limits.MAX_REASON_CHARS]))
            self._end(reason)

    async def wait_open(self) -> None:
        """For a link that has its stream. Raises UnavailableError if the handshake fails."""
        try:
            await self._settled.wait()
        except asyncio.CancelledError:
            self.close("no longer needed")
            raise
        if not self.is_open:
            raise UnavailableError(self.reason)

    async def wait_closed(self) -> None:
        await self._ended.wait()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(high=limits.SOCKET_UNSENT_BYTES)
        self.opened_at = self._loop.time()
        try:
            self.peer = self._network.identify(transport)
        except BoxnetError as error:
            self._end(str(error))
            return
        self.tcp = transport.get_extra_info("tcp")
        stranger = self.peer.role is Role.STRANGER and not self.dialled
        most_bytes = limits.MAX_STRANGER_FRAME_BYTES if stranger else limits.MAX_FRAME_BYTES
        if self.peer.refusal:
            most_bytes = limits.MAX_DESCRIPTION_BYTES + limits.KIB
        self._splitter = framing.Splitter(most_bytes)
        self._handler.sent(self, HANDSHAKE_BYTES)
        edition = None
        if trust := self._network.trust:
            trust.linked(self)
            edition = trust.description.edition
        self.send(Hello(LOWEST_VERSION, HIGHEST_VERSION, edition))
        self._timer = self._loop.call_later(limits.CONNECT_SECONDS, self.close, "no Hello came")

    def data_received(self, data: bytes) -> None:
        if self.reason:
            return
        self.heard_at = self._loop.time()
        try:
            for body in self._splitter.feed(data):
                if len(body) < _PAYLOAD_FRAME_BYTES:
                    self._count_control_message()
                self._dispatch(*framing.decode(body))
                if self.reason:
                    return
        except ViolationError as violation:
            log.info("Closed the link to %s: %s", self.peer.host, violation)
            self.close(str(violation))

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(f"the connection was lost ({exc})" if exc else "the connection was closed")

    def pause_writing(self) -> None:
        self.paused = True

    def resume_writing(self) -> None:
        self.paused = False
        if self.is_open:
            self._handler.writable(self)

    def _count_control_message(self) -> None:
        if self.heard_at - self._counted_since > 1:
            self._counted_since, self._control_messages = self.heard_at, 0
        self._control_messages += 1
        if self._control_messages > limits.MAX_CONTROL_MESSAGES_PER_SECOND:
            raise ViolationError(
                f"over {limits.MAX_CONTROL_MESSAGES_PER_SECOND} control messages in a second"
            )

    def _dispatch(self, message: Message | None, ticket: int) -> None:
        if type(message) is Goodbye:
            self._end(_printable(message.reason) or "the peer left")
        elif type(message) is Description and not ticket and self.version:
            if trust := self._network.trust:
                trust.hear(self, message.signed)
            if self.peer.refusal:
                self.close("the network's keys have changed")
        elif self.version and not self.is_open:
            self.close(self.peer.refusal)
        elif not self.is_open:
            self._greet(message)
        elif ticket > 0:
            self._start_answering(message, ticket)
        elif ticket < 0:
            future = self._asked.get(-ticket)
            if isinstance(message, Failure):
                message.reason = _printable(message.reason)
            if future and not future.done():
                future.set_result(message or Failure("the answer is of an unknown kind"))
        elif type(message) is Ping:
            self.send(Pong(message.sent_ms, int(self.heard_at * 1000)))
        elif type(message) is Pong:
            self._measure(message)
        elif type(message) is Certificate and (trust := self._network.trust):
            trust.hear_certificate(self, message.certificate)
        elif message is not None:
            self._handler.notice(self, message)

    def _greet(self, hello: Message | None) -> None:
        if not isinstance(hello, Hello):
            raise ViolationError("the first message was not Hello")
        self.version = min(hello.highest_version, HIGHEST_VERSION)
        if self.version < max(hello.lowest_version, LOWEST_VERSION):
            raise ViolationError(
                f"protocol versions {hello.lowest_version} to {hello.highest_version} and "
                f"{LOWEST_VERSION} to {HIGHEST_VERSION} do not meet; upgrade the older side"
            )
        trust = self._network.trust
        is_ahead = trust and trust.greeted(self, hello.edition)
        if self.peer.refusal:
            if not is_ahead:
                self.close(self.peer.refusal)
            return
        self.round_trip_seconds = self.heard_at - self.opened_at
        self.is_open = True
        self._watch(limits.KEEPALIVE_SECONDS)
        try:
            self._handler.opened(self)
        except BoxnetError as refusal:
            self.is_open = False
            self.close(str(refusal))
        self._settled.set()

    def _measure(self, pong: Pong) -> None:
        self.round_trip_seconds = max(0.0, self.heard_at - pong.sent_ms / 1000)
        self.echoes.note(pong.sent_ms / 1000, pong.received_ms / 1000, self.heard_at)

    def _start_answering(self, question: Message | None, ticket: int) -> None:
        if question is None:
            self.send(Failure("this question is unknown here; the peer may be older"), -ticket)
        elif answer := self._answer_at_once(question):
            self.send(answer, -ticket)
        elif len(self._answering) >= limits.MAX_QUESTIONS:
            self.send(Failure(f"over {limits.MAX_QUESTIONS} questions at once"), -ticket)
        else:
            task = self._loop.create_task(self._answer(question, ticket))
            self._answering[task] = None
            task.add_done_callback(self._answering.pop)

    def _answer_at_once(self, question: Message) -> Message | None:
        try:
            return self._handler.answer_at_once(self, question)
        except BoxnetError as refusal:
            return _failure(refusal)

    async def _answer(self, question: Message, ticket: int) -> None:
        try:
            self.send(await self._handler.answer(self, question), -ticket)
        except BoxnetError as refusal:
            self.send(_failure(refusal), -ticket)
        except ViolationError as violation:
            self.close(str(violation))
        except Exception:
            self.send(Failure("an internal error; see the log on the other side"), -ticket)
            raise

    def _watch(self, seconds: float, silent_since: float = -math.inf) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(seconds, self._check_life, silent_since)

    def _check_life(self, silent_since: float) -> None:
        quiet_seconds = self._loop.time() - self.heard_at
        if self.heard_at < silent_since or quiet_seconds > limits.SILENCE_SECONDS:
            self._end("the peer fell silent", abort=True)
            return
        if quiet_seconds > limits.KEEPALIVE_SECONDS / 2:
            self.ping()
        self._watch(limits.KEEPALIVE_SECONDS)

    def _end_soon(self, reason: str) -> None:
        # Senders do not expect `closed` to be called from inside `send`.
        self._transport.abort()
        self.reason = reason
        self._loop.call_soon(self._end, reason)

    def _end(self, reason: str, *, abort: bool = False) -> None:
        if self._ended.is_set():
            return
        self._ended.set()
        self._settled.set()
        self.reason = self.reason or reason
        if trust := self._network.trust:
            trust.unlinked(self)
        if self._timer:
            self._timer.cancel()
        if abort or self.paused:
            self._transport.abort()
        else:
            self._transport.close()
        for task in list(self._answering):
            task.cancel()
        for future in self._asked.values():
            if not future.done():
                future.set_result(Failure(self.reason))
        if self.is_open:
            self.is_open = False
            self._handler.closed(self)


async def dial(network: Network, address: Address, role: Role, handler: Handler) -> Link:
    """An open link to whoever proves `role` at the address, or UnavailableError."""
    link = Link(network, handler, dialled=True)
    await network.connect(address, role, link)
    await link.wait_open()
    return link


def _failure(refusal: BoxnetError) -> Failure:
    may_pass = isinstance(refusal, UnavailableError | BusyError)
    return Failure(str(refusal)[: limits.MAX_REASON_CHARS], final=not may_pass)


def _printable(text: str) -> str:
    """A peer's words end up in logs, where control characters could forge lines."""
    return "".join(each if each.isprintable() else " " for each in text)

"""Whom a member trusts now, and the spreading of each new edition over its links.

Both ends of a link name their edition in Hello, and the one that is ahead sends its description.
That happens even when one end refuses the other, which is how a member that was off catches up.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from cryptography import x509

from boxnet.errors import FormatError
from boxnet.media.signing import Publishers
from boxnet.wire import identity, messages
from boxnet.wire.description import Description, open_description
from boxnet.wire.keys.expiry import describe_expiry, expiring, format_date
from boxnet.wire.network import Role

if TYPE_CHECKING:
    from boxnet.wire.link import Link

log = logging.getLogger(__name__)

WARNING_SECONDS = 600.0  # between two warnings about refused certificates
GRACE_SECONDS = 45.0  # in which boxes play on over old links while they get new certificates
_LINKS_PER_TURN = 64  # dealt with before other work gets the event loop
_REPLACED = "the boxes' authority was replaced"


class Trust:
    def __init__(
        self, description: Description, wall_time: Callable[[], float] = time.time
    ) -> None:
        self.description = description
        self.publishers = Publishers(description.publisher, description.past_publishers)
        self.watchers: list[Callable[[], None]] = []  # told of each new edition
        self.wall_time = wall_time
        self.id, self.role = b"", Role.STRANGER
        self.certificate: x509.Certificate | None = None
        self._certified_until = -math.inf
        self._links: dict[Link, int | None] = {}  # with the peer's edition, if it follows them
        self._outdated: dict[Link, None] = {}  # those to boxes that a past authority vouched for
        self._grace: asyncio.TimerHandle | None = None
        self._warned_at = -math.inf

    # This member

    def hold(self, certificate: x509.Certificate) -> None:
        was_refused = self.own_refusal
        self.role = self.description.proved_role(certificate)
        self.id = identity.peer_id(identity.certified_key(certificate))
        self.certificate, self._certified_until = certificate, identity.expiry_time(certificate)
        if was_refused and self.role is Role.BOX:  # so that its links outlast their grace
            for link in [link for link, edition in self._links.items() if edition is not None]:
                link.send(messages.Certificate(identity.encode_certificate(certificate)))

    @property
    def expires_at(self) -> float:
        listed = self.description.services.get(self.id)
        return listed.expires_at if listed else self._certified_until

    @property
    def own_refusal(self) -> str:
        """Why those who have this edition refuse this member. Empty if they do not."""
        if self.certificate is None:
            return ""
        return self.description.refusal(self.id, self.role, self.certificate)

    def problem(self) -> str:
        """What a box's owner should know."""
        if refusal := self.own_refusal:
            return f"Until a tracker gives it a new one, nobody accepts this box: {refusal}."
        now = self.wall_time()
        return next((describe_expiry(each, now) for each in expiring(self.description, now)), "")

    # Its peers

    def examine(self, certificate: x509.Certificate) -> tuple[bytes, Role, str]:
        """A peer's id and role, and `Peer.refusal`. Raises ConnectionError if no edition helps."""
        description = self.description
        try:
            role = description.proved_role(certificate)
            id = identity.peer_id(identity.certified_key(certificate))
        except FormatError:
            raise ConnectionError("its certificate gives it no role in this network") from None
        if refusal := description.refusal(id, role, certificate):
            return id, role, refusal
        if role is not Role.BOX:
            # The edition's date counts, so that a renewal need not reach the service's machine.
            listed = description.services.get(id)
            return id, role, self._expiry(role, listed.expires_at) if listed else ""
        # A tracker lets a lapsed box in so that it can renew.
        if self.role is not Role.TRACKER and (
            lapsed := self._expiry(role, identity.expiry_time(certificate))
        ):
            raise ConnectionError(lapsed)
        return id, role, ""

    def _expiry(self, role: Role, expires_at: float) -> str:
        now = self.wall_time()
        # A clock by which our own certificate has lapsed is as likely wrong, and judges nobody.
        if now <= expires_at or now > self.expires_at:
            return ""
        reason = (
            f"the {role.name.lower()}'s certificate expired on {format_date(expires_at)}, and "
            f"the {self.role.name.lower()}'s clock says {format_date(now)}; if that is wrong, "
            "set the clock"
        )
        self._warn(f"Refused a link: {reason}.")
        return reason

    def linked(self, link: "Link") -> None:
        self._links[link] = None

    def greeted(self, link: "Link", edition: int | None) -> bool:
        """Whether the peer is ahead, and so will send its description."""
        self._links[link] = edition
        self._tell(link)
        return edition is not None and edition > self.description.edition

    def unlinked(self, link: "Link") -> None:
        self._links.pop(link, None)
        self._drop_from_grace(link)

    def hear_certificate(self, link: "Link", der: bytes) -> None:
        """A box has one from the new authority."""
        if link in self._outdated:
            with suppress(FormatError, ConnectionError):
                if self.examine(identity.decode_certificate(der)) == (link.peer.id, Role.BOX, ""):
                    self._drop_from_grace(link)

    def _drop_from_grace(self, link: "Link") -> None:
        if self._grace:
            self._outdated.pop(link, None)
            if not self._outdated:
                self._grace.cancel()
                self._grace = None

    def count_unheeding_boxes(self) -> int:
        """Those that it has links to, and that take no new edition."""
        links = (link for link, edition in self._links.items() if edition is None)
        return sum(link.is_open and link.peer.role is Role.BOX for link in links)

    # New editions

    def hear(self, link: "Link", signed: bytes) -> None:
        try:
            same = signed == self.description.signed
            offered = self.description if same else open_description(signed)
            if link in self._links:
                self._links[link] = offered.edition
            self.take(offered)
        except FormatError as error:
            self._warn(f"Did not take the description from {link.peer.host}. {error}")
            link.close("its description was refused")

    def take(self, offered: Description) -> bool:
        """Whether it was newer. Raises FormatError if it cannot follow the present one."""
        before = self.description
        if not before.is_followed_by(offered):
            return False
        self.description = offered
        log.info("Took up edition %d of the network's description.", offered.edition)
        links = sorted(self._links, key=lambda link: link.peer.role is Role.BOX)
        is_replaced = offered.box_authority != before.box_authority
        for link in links:
            if link.peer.role is not Role.BOX:
                if link.peer.id and (refusal := offered.service_refusal(*link.peer[:2])):
                    self._part(link, refusal)
            elif is_replaced:
                self._outdate(link)
        _in_turns(links, self._pass_on)
        self.publishers.change(offered.publisher, offered.past_publishers)
        for watcher in self.watchers:
            watcher()
        return True

    def _outdate(self, link: "Link") -> None:
        if self.role is Role.TRACKER:  # no grace, since it would renew the box's certificate
            link.peer = link.peer._replace(refusal=_REPLACED)
            return
        self._outdated[link] = None
        if self._grace is None:
            self._grace = asyncio.get_running_loop().call_later(GRACE_SECONDS, self._end_grace)

    def _end_grace(self) -> None:
        links, self._outdated, self._grace = list(self._outdated), {}, None
        _in_turns(links, lambda link: self._part(link, _REPLACED))

    def _pass_on(self, link: "Link") -> None:
        self._tell(link)
        if link.is_open and link.peer.refusal:
            link.close(link.peer.refusal)

    def _part(self, link: "Link", reason: str) -> None:
        self._tell(link)
        link.close(reason)

    def _tell(self, link: "Link") -> None:
        theirs, ours = self._links.get(link), self.description
        if theirs is not None and theirs < ours.edition:
            self._links[link] = ours.edition
            link.send(messages.Description(ours.signed))

    def _warn(self, text: str) -> None:
        if (moment := asyncio.get_running_loop().time()) - self._warned_at >= WARNING_SECONDS:
            self._warned_at = moment
            log.warning("%s", text)


def _in_turns(links: list["Link"], act: Callable[["Link"], None], start: int = 0) -> None:
    stop = start + _LINKS_PER_TURN
    for link in links[start:stop]:
        act(link)
    if stop < len(links):
        asyncio.get_running_loop().call_soon(_in_turns, links, act, stop)

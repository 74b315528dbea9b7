"""Giving boxes their certificates. The tracker holds the key of the box authority, and no other."""

import time
from collections.abc import Callable
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet.errors import BoxnetError, FormatError
from boxnet.wire import folders, identity
from boxnet.wire.messages import Certificate, Enrol, Renew
from boxnet.wire.network import Role
from tracker.state.register import Register, format_time
from tracker.state.tables import State

CLOCK_SLACK_SECONDS = 86400  # `init` may have run on a machine whose clock is a little ahead


class Enrolment:
    def __init__(
        self, folder: Path, state: State, wall_time: Callable[[], float] = time.time
    ) -> None:
        description = folders.load_description(folder)
        path = folder / folders.BOX_AUTHORITY_KEY
        key = folders.load_key(path)
        if key.public_key() != description.box_authority.public_key():
            raise FormatError(f"{path} belongs to another network. Restore it from a backup.")
        self.description = description.signed
        self._created_at = description.created_at
        self._authority = identity.Authority(key, description.box_authority)
        self._register = Register(state, wall_time)
        self._wall_time = wall_time

    async def enrol(self, message: Enrol) -> Certificate:
        key = identity.requested_key(message.request)
        self._check_clock()
        await self._register.admit(message.secret, identity.peer_id(key))
        return self._issue(key)

    async def renew(self, peer_id: bytes, message: Renew) -> Certificate:
        """`peer_id` is that of a box, as proved by the link."""
        key = identity.requested_key(message.request)
        if identity.peer_id(key) != peer_id:
            raise BoxnetError("A box can renew only the certificate of its own key.")
        self._check_clock()
        await self._register.check_standing(peer_id)
        return self._issue(key)

    async def revoked(self) -> frozenset[bytes]:
        return await self._register.revoked()

    def _check_clock(self) -> None:
        """A clock in the past would honour expired invites, and issue expired certificates."""
        now = self._wall_time()
        if now < self._created_at - CLOCK_SLACK_SECONDS:
            raise BoxnetError(
                f"The tracker's clock says {format_time(now)}, which is before the network was "
                "made. The operator must set that clock."
            )

    def _issue(self, key: Ed25519PublicKey) -> Certificate:
        expires_at = self._wall_time() + identity.BOX_CERTIFICATE_SECONDS
        return Certificate(
            identity.encode_certificate(self._authority.issue(key, Role.BOX, expires_at))
        )

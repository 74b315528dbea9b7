"""Giving boxes their certificates. The tracker holds the key of the box authority, and no other."""

from collections.abc import Callable, Iterable
from itertools import islice

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.wire import folders, identity
from boxnet.wire.description import open_description
from boxnet.wire.keys.trust import Trust
from boxnet.wire.messages import Certificate, Enrol, Renew
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from tracker.periodic import repeat
from tracker.state.register import Register, format_time
from tracker.state.tables import State

TABLE, DESCRIPTION = "trust", b"description"
_SHARE_SECONDS = 1.0
_NAMED_BOXES = 5
_NO_KEY = (
    "The boxes' authority was replaced, and this tracker lacks the new key, so it can certify no "
    "box. The operator must install that key with `boxnet keys apply`."
)


class Enrolment:
    def __init__(
        self, trust: Trust, load_key: Callable[[], Ed25519PrivateKey], state: State
    ) -> None:
        """`load_key` gives the box authority's, and is called again when that is replaced."""
        self.trust = trust
        self.lost_revocations: set[bytes] = set()  # that a server knows of, and the state does not
        self._load_key = load_key
        self._key = load_key()
        self._state = state
        self._register = Register(state, trust.wall_time)

    @classmethod
    def of(cls, network: TlsNetwork, state: State) -> "Enrolment":
        path = network.folder / folders.BOX_AUTHORITY_KEY
        known = [each.public_key() for each in network.description.box_authorities]
        if folders.load_key(path).public_key() not in known:
            raise FormatError(f"{path} belongs to another network. Restore it from a backup.")
        return cls(network.trust, lambda: folders.load_key(path), state)

    @property
    def description(self) -> bytes:
        return self.trust.description.signed

    def lacking_key(self) -> str:
        """Why no box can get a certificate. Empty if they can."""
        wanted = self.trust.description.box_authority.public_key()
        try:
            if self._key.public_key() != wanted:
                self._key = self._load_key()
        except BoxnetError as error:
            return f"{_NO_KEY} {error}"
        return "" if self._key.public_key() == wanted else _NO_KEY

    def problems(self) -> list[str]:
        found = [self.lacking_key()]
        if lost := sorted(self.lost_revocations):
            named = ", ".join(box.hex() for box in lost[:_NAMED_BOXES])
            found.append(
                "A server knows of revoked boxes that this tracker lets in, as after a restore. "
                f"Run `boxnet revoke` again for each. Of {len(lost):,}, the first: {named}."
            )
        return [each for each in found if each]

    def note_lost_revocations(self, boxes: Iterable[bytes]) -> None:
        """They are only shown, since a server must not be able to revoke boxes."""
        room = limits.MAX_LIST_ITEMS - len(self.lost_revocations)
        self.lost_revocations.update(islice(boxes, room))

    async def enrol(self, message: Enrol) -> Certificate:
        key = identity.requested_key(message.request)
        self._check_able()
        await self._register.admit(message.secret, identity.peer_id(key))
        return self._issue(key)

    async def renew(self, peer_id: bytes, message: Renew) -> Certificate:
        """`peer_id` is that of a box, as proved by the link, or empty for a stranger."""
        key = identity.requested_key(message.request)
        box = identity.peer_id(key)
        if peer_id and box != peer_id:
            raise BoxnetError("A box can renew only the certificate of its own key.")
        self._check_able()
        authority = self.trust.description.box_authority
        await self._register.check_standing(box)
        if authority != self.trust.description.box_authority:  # replaced meanwhile
            peer_id = b""
        # A past authority's word counts for nothing, as a thief may have had its key.
        if not peer_id and not await self._register.is_enrolled(box):
            raise BoxnetError(
                "The tracker has no record of this box. Ask the operator for an invite, and "
                "start the box with --join INVITE. It keeps its key and its store."
            )
        return self._issue(key)

    async def revoked(self) -> frozenset[bytes]:
        return await self._register.revoked()

    async def share_description(self) -> None:
        """Take the state's edition if it is later, as another tracker's may be, or store ours."""
        stored = await self._state.get(TABLE, DESCRIPTION)
        if stored != self.description and not (
            stored and self.trust.take(open_description(stored))
        ):
            await self._state.compare_and_set(TABLE, DESCRIPTION, stored, self.description)

    async def keep_sharing(self) -> None:
        async def chore() -> None:
            await self.share_description()
            if self.lost_revocations:
                self.lost_revocations -= await self.revoked()
            if problems := self.problems():
                raise BoxnetError(" ".join(problems))

        await repeat(_SHARE_SECONDS, chore)

    def _check_able(self) -> None:
        """A clock in the past would honour expired invites, and issue expired certificates."""
        now = self.trust.wall_time()
        if now < self.trust.description.created_at - identity.CLOCK_SLACK_SECONDS:
            raise BoxnetError(
                f"The tracker's clock says {format_time(now)}, which is before the network was "
                "made. The operator must set that clock."
            )
        if problem := self.lacking_key():
            raise UnavailableError(problem)

    def _issue(self, key: Ed25519PublicKey) -> Certificate:
        self._check_able()  # the authority may have been replaced meanwhile
        authority = identity.Authority(self._key, self.trust.description.box_authority)
        expires_at = self.trust.wall_time() + identity.BOX_CERTIFICATE_SECONDS
        return Certificate(identity.encode_certificate(authority.issue(key, Role.BOX, expires_at)))

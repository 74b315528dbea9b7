"""The register of invites, boxes, revocations and names, kept in the tracker's state.

An invite is known only by the hash of its secret, so a copy of the state lets nobody in.
"""

import math
import secrets
import time
import unicodedata
from collections.abc import Callable
from typing import Literal

import msgspec
from blake3 import blake3

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.wire.invite import SECRET_BYTES
from tracker.state.tables import State, read_record

VERSION = 1
TABLES = ("invites", "boxes", "revoked")  # nothing is ever taken out of these
_ASK = "Ask the operator for a new one (`boxnet invite`)."


class _Record(msgspec.Struct, kw_only=True):
    version: int


class InviteRecord(_Record, kw_only=True):
    created_at: float
    expires_at: float | None = None
    max_uses: int | None = None
    used_by: list[bytes] = []  # kept only when the uses are limited
    revoked: bool = False

    def status(self, now: float) -> Literal["open", "revoked", "expired", "used-up"]:
        if self.revoked:
            return "revoked"
        if self.expires_at is not None and now > self.expires_at:
            return "expired"
        if self.max_uses is not None and len(self.used_by) >= self.max_uses:
            return "used-up"
        return "open"

    def refusal(self, now: float) -> str | None:
        """Why it admits no further box."""
        status = self.status(now)
        if status == "expired" and self.expires_at is not None:
            return f"expired at {format_time(self.expires_at)}"
        return {"revoked": "was revoked", "used-up": "is used up"}.get(status)


class BoxRecord(_Record, kw_only=True):
    enrolled_at: float
    invite: bytes


class _Revocation(_Record, kw_only=True):
    revoked_at: float


class _Name(_Record, kw_only=True):
    name: str


class Register:
    def __init__(self, state: State, wall_time: Callable[[], float] = time.time) -> None:
        self._state = state
        self._wall_time = wall_time

    async def add_invite(self, seconds: float = math.inf, max_uses: int | None = None) -> bytes:
        """Return the new secret, which is kept nowhere."""
        if max_uses is not None and not 1 <= max_uses <= limits.MAX_INVITE_USES:
            raise BoxnetError(
                f"Give --uses from 1 to {limits.MAX_INVITE_USES}, or omit it for no limit."
            )
        if seconds <= 0:
            raise BoxnetError("The invite would expire at once. Give --expires a time such as 7d.")
        now = self._wall_time()
        record = InviteRecord(
            version=VERSION,
            created_at=now,
            expires_at=None if math.isinf(seconds) else now + seconds,
            max_uses=max_uses,
        )
        secret = secrets.token_bytes(SECRET_BYTES)
        await self._state.write("invites", {invite_id(secret): _encode(record)})
        return secret

    async def admit(self, secret: bytes, box: bytes) -> None:
        """Spend one use. A box that asks again, having lost the answer, spends none."""
        await self.check_standing(box)
        invite, now = invite_id(secret), self._wall_time()

        def spend(record: InviteRecord) -> None:
            if box in record.used_by and not record.revoked:
                return
            if refusal := record.refusal(now):
                raise BoxnetError(f"The invite {refusal}. {_ASK}")
            if record.max_uses is not None:
                record.used_by.append(box)

        await self._change_invite(invite, spend)
        entry = BoxRecord(version=VERSION, enrolled_at=now, invite=invite)
        await self._state.compare_and_set("boxes", box, None, _encode(entry))

    async def check_standing(self, box: bytes) -> None:
        if await self._state.get("revoked", box) is not None:
            raise BoxnetError(
                "The operator revoked this box. To join again, it needs a new invite and an "
                "empty --data folder."
            )

    async def is_enrolled(self, box: bytes) -> bool:
        return await self._state.get("boxes", box) is not None

    async def revoke_box(self, box: bytes) -> None:
        record = _Revocation(version=VERSION, revoked_at=self._wall_time())
        await self._state.compare_and_set("revoked", box, None, _encode(record))

    async def revoke_invite(self, invite: bytes) -> None:
        def revoke(record: InviteRecord) -> None:
            record.revoked = True

        await self._change_invite(invite, revoke)

    async def revoked(self) -> frozenset[bytes]:
        return frozenset(box for box, _ in await self._state.items("revoked"))

    async def invites(self) -> dict[bytes, InviteRecord]:
        rows = await self._state.items("invites")
        return {key: read_record(value, InviteRecord, VERSION) for key, value in rows}

    async def boxes(self) -> dict[bytes, BoxRecord]:
        rows = await self._state.items("boxes")
        return {key: read_record(value, BoxRecord, VERSION) for key, value in rows}

    async def names(self) -> dict[bytes, str]:
        """Of boxes and invites. They have a table of their own, which release 1 passes over."""
        rows = await self._state.items("names")
        return {key: read_record(value, _Name, VERSION).name for key, value in rows}

    async def set_name(self, key: bytes, name: str) -> None:
        """An empty name is stored too, so that an older copy of the state cannot bring one back."""
        await self._state.write("names", {key: _encode(_Name(version=VERSION, name=name))})

    async def _change_invite(self, invite: bytes, change: Callable[[InviteRecord], None]) -> None:
        while True:  # repeats only when another change got through
            old = await self._state.get("invites", invite)
            if old is None:
                raise BoxnetError(f"The tracker does not know the invite. {_ASK}")
            record = read_record(old, InviteRecord, VERSION)
            change(record)
            new = _encode(record)
            if new == old or await self._state.compare_and_set("invites", invite, old, new):
                return


def merged(table: str, own: bytes, other: bytes) -> bytes:
    """Two copies of a record as one, in which an invite admits no more than in either."""
    if table != "invites":
        return other
    ours, record = (read_record(each, InviteRecord, VERSION) for each in (own, other))
    record.revoked |= ours.revoked
    record.used_by = list(dict.fromkeys(record.used_by + ours.used_by))
    return _encode(record)


def tidy_name(text: str) -> str:
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    if len(name) > limits.MAX_NAME_CHARS or any(unicodedata.category(c) == "Cc" for c in name):
        raise BoxnetError(f"A name is up to {limits.MAX_NAME_CHARS} plain characters.")
    return name


def invite_id(secret: bytes) -> bytes:
    return blake3(secret).digest(16)


def format_time(moment: float) -> str:
    last_moment = 253_402_300_799  # of the year 9999
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(min(moment, last_moment)))


def _encode(record: _Record) -> bytes:
    return msgspec.msgpack.encode(record)

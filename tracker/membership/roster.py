"""Every invite and box of a network with its name, and what a dashboard may do to them."""

import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from tracker.membership.invites import MadeInvite, make_invite
from tracker.membership.register_view import Struck, strike_off
from tracker.state.register import Register
from tracker.state.tables import State


@dataclass(frozen=True)
class InviteRow:
    id: str
    name: str
    status: str
    created_at: float
    expires_at: float | None
    max_uses: int | None
    boxes: int


@dataclass(frozen=True)
class MemberRow:
    id: str
    name: str
    revoked: bool
    enrolled_at: float | None  # None if it joined after the backup that this state is from
    invite: str | None


@dataclass(frozen=True)
class Listed:
    invites: list[InviteRow] = field(default_factory=list)
    members: dict[str, MemberRow] = field(default_factory=dict)


class Roster:
    def __init__(self, folder: Path, state: State) -> None:
        self._folder = folder
        self._register = Register(state)

    async def read(self) -> Listed:
        """A box that has no name of its own goes by its invite's."""
        register, now = self._register, time.time()
        invites, boxes = await register.invites(), await register.boxes()
        revoked, names = await register.revoked(), await register.names()
        members = {}
        for key in {*boxes, *revoked, *names} - invites.keys():
            name = names.get(key, "")
            if box := boxes.get(key):
                name = name or names.get(box.invite, "")
            members[key.hex()] = MemberRow(
                key.hex(),
                name,
                key in revoked,
                enrolled_at=box.enrolled_at if box else None,
                invite=box.invite.hex() if box else None,
            )
        joined = Counter(box.invite for box in boxes.values())
        rows = [
            InviteRow(
                key.hex(),
                names.get(key, ""),
                each.status(now),
                each.created_at,
                each.expires_at,
                each.max_uses,
                joined[key],
            )
            for key, each in invites.items()
        ]
        return Listed(rows, members)

    async def invite(self, name: str, seconds: float, uses: int | None) -> MadeInvite:

        made = await make_invite(self._folder, self._register, seconds, uses)
        if name:
            await self.name(bytes.fromhex(made["id"]), name)
        return made

    async def name(self, key: bytes, name: str) -> None:
        await self._register.set_name(key, name)

    async def revoke(self, key: bytes) -> Struck:
        return await strike_off(self._register, key.hex())

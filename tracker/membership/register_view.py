"""The register as an operator sees it: listed, and searched by the start of an id."""

import re
import time
from typing import Literal, NamedTuple, TypedDict

from boxnet.errors import BoxnetError
from boxnet.wire.invite import parse_invite
from boxnet.wire.network import PEER_ID_BYTES
from tracker.state.register import Register, format_time, invite_id

MIN_ID_CHARS = 6  # a slip of the finger should not name somebody else


class BoxLine(TypedDict):
    id: str
    name: str
    enrolled_at: float
    revoked: bool


class InviteLine(TypedDict):
    id: str
    name: str
    created_at: float
    expires_at: float | None
    max_uses: int | None
    status: str
    boxes: list[BoxLine]


class Struck(NamedTuple):
    kind: Literal["box", "invite"]
    id: str
    open_invite: str | None = None  # with which the box's owner could enrol a new key


async def list_invites(register: Register) -> list[InviteLine]:
    names = await register.names()
    invites: dict[bytes, InviteLine] = {
        key: {
            "id": key.hex(),
            "name": names.get(key, ""),
            "created_at": record.created_at,
            "expires_at": record.expires_at,
            "max_uses": record.max_uses,
            "status": record.status(time.time()),
            "boxes": [],
        }
        for key, record in (await register.invites()).items()
    }
    revoked = await register.revoked()
    for key, box in (await register.boxes()).items():
        if box.invite in invites:
            invites[box.invite]["boxes"].append(
                {
                    "id": key.hex(),
                    "name": names.get(key, ""),
                    "enrolled_at": box.enrolled_at,
                    "revoked": key in revoked,
                }
            )
    return sorted(invites.values(), key=lambda line: line["created_at"])


def format_invites(invites: list[InviteLine]) -> str:
    lines = []
    for invite in invites:
        expiry = invite["expires_at"]
        status, until = invite["status"], ""
        if expiry and status in ("open", "expired"):
            until = f" {'until' if status == 'open' else 'at'} {format_time(expiry)}"
        limit = f" of {invite['max_uses']}" if invite["max_uses"] else ""
        lines.append(
            f"invite {invite['id']}  made {format_time(invite['created_at'])}, "
            f"{status}{until}, boxes: {len(invite['boxes'])}{limit}  {invite['name']}".rstrip()
        )
        lines.extend(
            f"   box {box['id']}  joined {format_time(box['enrolled_at'])}"
            + (", revoked" if box["revoked"] else "")
            + f"  {box['name']}".rstrip()
            for box in sorted(invite["boxes"], key=lambda box: box["enrolled_at"])
        )
    return "\n".join(lines)


async def strike_off(register: Register, target: str) -> Struck:
    start = target.strip().lower()
    if "boxnet" in start:
        start = invite_id(parse_invite(target).secret).hex()
    if not re.fullmatch(f"[0-9a-f]{{{MIN_ID_CHARS},}}", start):
        raise BoxnetError(
            f"{target!r} is not an id. Give at least {MIN_ID_CHARS} of its hexadecimal digits, "
            "as `boxnet invite --list` shows them."
        )
    invites, boxes = await register.invites(), await register.boxes()
    found = [key for key in (*invites, *boxes) if key.hex().startswith(start)]
    if not found and len(start) == 2 * PEER_ID_BYTES and "boxnet" not in target.lower():
        # A box that joined after the backup from which this state was restored.
        await register.revoke_box(bytes.fromhex(start))
        return Struck("box", start)
    if len(found) != 1:
        problem = "More than one" if found else "No"
        raise BoxnetError(
            f"{problem} box or invite has an id that starts with {start}. "
            "`boxnet invite --list` shows the ids."
        )
    key = found[0]
    if key in invites:
        await register.revoke_invite(key)
        return Struck("invite", key.hex())
    await register.revoke_box(key)
    invite = boxes[key].invite
    is_open = invite in invites and invites[invite].status(time.time()) == "open"
    return Struck("box", key.hex(), invite.hex() if is_open else None)

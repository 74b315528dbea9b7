"""Making an invite, for the command and for the dashboard."""

from pathlib import Path
from typing import TypedDict

from boxnet.wire.folders import load_description
from boxnet.wire.invite import Invite
from boxnet.wire.whereabouts import public_addresses
from tracker.state.register import Register, invite_id


class MadeInvite(TypedDict):
    invite: str
    id: str
    trackers: list[str]


async def make_invite(
    folder: Path,
    register: Register,
    seconds: float,
    uses: int | None,
    hosts: list[str] | None = None,
) -> MadeInvite:
    """`folder` is the tracker's."""
    trackers, description = public_addresses(folder, hosts), load_description(folder)
    secret = await register.add_invite(seconds, uses)
    return {
        "invite": Invite(trackers, description.fingerprint, secret, description.edition).to_text(),
        "id": invite_id(secret).hex(),
        "trackers": [str(address) for address in trackers],
    }

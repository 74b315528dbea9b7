"""How a box joins a network.

The secret goes only to a peer that has proved to be a tracker of the invite's network. The key is
on disk before the secret is spent, so a box that crashed asks again as the same box.
"""

import asyncio
import logging
from pathlib import Path
from random import Random
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, FormatError, RefusedError, UnavailableError
from boxnet.files import write_atomically
from boxnet.tasks import backoff
from boxnet.wire import folders, identity, messages
from boxnet.wire.description import Description, open_description
from boxnet.wire.invite import Invite
from boxnet.wire.keys.trust import Trust
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Address, Network, Role
from boxnet.wire.tls import StrangerNetwork

log = logging.getLogger(__name__)
Answer = TypeVar("Answer", bound=messages.Message)

FIRST_RETRY_SECONDS = 0.1
LONGEST_JOIN_RETRY_SECONDS = 5.0  # somebody may be waiting to watch


def has_joined(folder: Path) -> bool:
    return (folder / folders.MEMBER).exists()


def not_joined(folder: Path) -> BoxnetError:
    return BoxnetError(
        f"The box in {folder} has not joined a network. Start it with --join INVITE; the "
        "operator makes an invite with `boxnet invite`."
    )


async def join(folder: Path, invite: Invite | None) -> None:
    """Make `folder` a box's, waiting for the tracker if need be. A member needs no tracker."""
    if has_joined(folder):
        _check_membership(folder, invite)
        return
    if invite is None:
        raise not_joined(folder)
    if not (folder / folders.KEY).exists():
        folders.save_key(folder / folders.KEY, Ed25519PrivateKey.generate())
    reported = ""
    for pause_seconds in backoff(Random(), FIRST_RETRY_SECONDS, LONGEST_JOIN_RETRY_SECONDS):
        try:
            await _enrol(folder, invite)
            return
        except UnavailableError as error:
            if str(error) != reported:
                reported = str(error)
                log.warning("Waiting for the tracker. %s", error)
        await asyncio.sleep(pause_seconds)


def _check_membership(folder: Path, invite: Invite | None) -> None:
    member = folders.load_member(folder)
    if member.role != "box":
        raise BoxnetError(f"{folder} is a {member.role}'s folder. Give the box its own --data.")
    if invite is None:
        return
    if invite.fingerprint != folders.load_description(folder).fingerprint:
        raise BoxnetError(
            f"The box in {folder} belongs to another network than this invite. Leave the invite "
            "out to stay there, or give a new --data folder to join this one."
        )
    trackers = [str(address) for address in invite.trackers]
    if set(trackers) != set(member.trackers):  # the tracker has moved
        folders.save_member(folder, Role.BOX, trackers)


async def _enrol(folder: Path, invite: Invite) -> None:
    address, description = await find_tracker(invite)
    key, trust = folders.load_key(folder / folders.KEY), Trust(description)
    question = messages.Enrol(invite.secret, identity.make_request(key))
    answer = await ask_tracker(StrangerNetwork(trust), address, question, messages.Certificate)
    folders.save_certificate(folder, checked_certificate(answer, key, trust.description))
    write_atomically(folder / folders.DESCRIPTION, trust.description.signed)
    best_first = dict.fromkeys([address, *invite.trackers])
    folders.save_member(folder, Role.BOX, [str(each) for each in best_first])


async def find_tracker(invite: Invite) -> tuple[Address, Description]:
    """The first of the invite's addresses to show the right description. Spends nothing."""
    network = StrangerNetwork(None)

    async def look_at(address: Address) -> tuple[Address, Description] | BoxnetError:
        try:
            answer = await ask_tracker(
                network, address, messages.AskDescription(), messages.Description
            )
            description = open_description(answer.signed)
        except BoxnetError as error:
            return error
        if description.fingerprint != invite.fingerprint:
            return BoxnetError(
                f"The tracker at {address} is not of the invite's network. "
                "Ask the operator for a new invite."
            )
        if description.edition < invite.edition:  # its key may have been revoked since
            return UnavailableError(
                f"The tracker at {address} has older keys than the invite, so it is not told the "
                "secret. If this lasts, tell the operator."
            )
        return address, description

    looks = [asyncio.create_task(look_at(address)) for address in invite.trackers]
    failures = []
    try:
        for look in asyncio.as_completed(looks):
            found = await look
            if not isinstance(found, BoxnetError):
                return found
            failures.append(found)
    finally:
        for task in looks:
            task.cancel()
    may_pass = any(isinstance(failure, UnavailableError) for failure in failures)
    raise (UnavailableError if may_pass else BoxnetError)(" ".join(sorted(map(str, failures))))


async def ask_tracker(
    network: Network, address: Address, question: messages.Message, expected: type[Answer]
) -> Answer:
    try:
        link = await dial(network, address, Role.TRACKER, Handler())
    except UnavailableError as error:
        if str(address) in str(error):
            raise
        raise UnavailableError(f"The tracker at {address}: {str(error).rstrip('.')}.") from None
    try:
        return await link.ask(question, expected)
    except RefusedError as refusal:
        raise BoxnetError(str(refusal)) from None
    except UnavailableError as error:
        raise UnavailableError(f"The tracker at {address}: {str(error).rstrip('.')}.") from None
    finally:
        link.close("done")


def checked_certificate(
    answer: messages.Certificate, key: Ed25519PrivateKey, description: Description
) -> x509.Certificate:
    certificate = identity.decode_certificate(answer.certificate)
    is_for_a_box = description.proved_role(certificate) is Role.BOX
    if not is_for_a_box or identity.certified_key(certificate) != key.public_key():
        raise FormatError("The tracker sent a certificate that is not this box's.")
    return certificate

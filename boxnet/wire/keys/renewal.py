"""How a box keeps its certificate fresh, and gets a new one when its authority is replaced."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from random import Random
from typing import NoReturn, Protocol

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, UnavailableError
from boxnet.tasks import backoff
from boxnet.wire import identity
from boxnet.wire.enrol import FIRST_RETRY_SECONDS, ask_tracker, checked_certificate
from boxnet.wire.keys.trust import Trust
from boxnet.wire.messages import Certificate, Enrol, Renew
from boxnet.wire.network import Address, Network

log = logging.getLogger(__name__)

AGE_SECONDS = 30 * 86400  # leaves two months in which to reach a tracker
CHECK_SECONDS = 86400.0  # also how often a box with a wrong clock renews
LONGEST_RETRY_SECONDS = 600.0
LONGEST_URGENT_RETRY_SECONDS = 5.0  # while nobody accepts the box


class Holder(Network, Protocol):
    """The network of a box, with the key that it holds."""

    @property
    def trust(self) -> Trust: ...

    def own_key(self) -> Ed25519PrivateKey: ...

    def as_stranger(self) -> Network:
        """Dials with no certificate, and trusts the same trackers."""

    def keep_certificate(self, certificate: x509.Certificate) -> None: ...


async def renew(box: Holder, trackers: Sequence[Address], secret: bytes | None = None) -> None:
    """With an invite's `secret`, a box that the tracker has no record of enrols its key again."""
    key = box.own_key()
    request, failures = identity.make_request(key), []

    async def ask(address: Address) -> Certificate:
        if not box.trust.own_refusal:
            return await ask_tracker(box, address, Renew(request), Certificate)
        try:
            return await ask_tracker(box.as_stranger(), address, Renew(request), Certificate)
        except BoxnetError as error:
            if secret is None or isinstance(error, UnavailableError):
                raise
        return await ask_tracker(box.as_stranger(), address, Enrol(secret, request), Certificate)

    for address in trackers:
        try:
            answer = await ask(address)
        except UnavailableError as error:
            failures.append(str(error))
        else:
            box.keep_certificate(checked_certificate(answer, key, box.trust.description))
            return
    raise UnavailableError(" ".join(failures))


async def keep_renewed(
    box: Holder,
    trackers: Callable[[], Sequence[Address]],
    random: Random,
    secret: bytes | None = None,
) -> NoReturn:
    """Runs beside a box. A clock that is wrong either way makes it renew early, never late."""
    trust, changed = box.trust, asyncio.Event()
    trust.watchers.append(changed.set)

    async def rest(seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await changed.wait()
        changed.clear()

    async def renew_patiently() -> None:
        pauses = backoff(random, FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS)
        for attempt, seconds in enumerate(pauses):
            try:
                await renew(box, trackers(), secret)
                log.info("Renewed the certificate.")
                return
            except (BoxnetError, OSError) as error:
                level = logging.DEBUG if attempt else logging.WARNING
                log.log(level, "Cannot renew the certificate yet. %s", error)
                if trust.own_refusal and isinstance(error, UnavailableError):
                    seconds = min(seconds, LONGEST_URGENT_RETRY_SECONDS * random.uniform(0.5, 1))
            await rest(seconds)

    while True:
        age = trust.wall_time() - (trust.expires_at - identity.BOX_CERTIFICATE_SECONDS)
        if trust.own_refusal or not -identity.CLOCK_SLACK_SECONDS < age < AGE_SECONDS:
            await renew_patiently()
        await rest(0 if trust.own_refusal else CHECK_SECONDS)

"""A network's keys as an operator sees them, with a warning in good time of what will expire."""

import math
import time
from dataclasses import dataclass

from boxnet.wire.description import Description, Service
from boxnet.wire.identity import certified_key, peer_id, short_id

# A box believes a clock that is ahead by up to the life of its own certificate, which is as long.
WARNING_SECONDS = 90 * 86400
RENEW = "Run `boxnet keys renew` where the root's folder is."


@dataclass(frozen=True)
class CertificateRow:
    id: str
    role: str
    expires_at: float


@dataclass(frozen=True)
class KeySummary:
    edition: int
    certificates: list[CertificateRow]  # the soonest to expire first
    publisher: str
    box_authority: str
    revoked: list[str]
    warnings: list[str]


def summarize(description: Description, now: float) -> KeySummary:
    services = sorted(description.services.values(), key=lambda each: each.expires_at)
    return KeySummary(
        description.edition,
        [CertificateRow(s.id.hex(), s.role.name.lower(), s.expires_at) for s in services],
        peer_id(description.publisher).hex(),
        peer_id(certified_key(description.box_authority)).hex(),
        sorted(id.hex() for id in description.revoked),
        [f"{describe_expiry(each, now)} {RENEW}" for each in expiring(description, now)],
    )


def expiring(description: Description, now: float) -> list[Service]:
    due = [s for s in description.services.values() if s.expires_at - now < WARNING_SECONDS]
    return sorted(due, key=lambda each: each.expires_at)


def describe_expiry(service: Service, now: float) -> str:
    whose = f"The certificate of {service.role.name.lower()} {short_id(service.id)}"
    date, days = format_date(service.expires_at), math.ceil((service.expires_at - now) / 86400)
    if days > 0:
        return f"{whose} expires on {date}, in {days} {'day' if days == 1 else 'days'}."
    return f"{whose} expired on {date}, unless this clock, which says {format_date(now)}, is wrong."


def format_date(moment: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(moment))

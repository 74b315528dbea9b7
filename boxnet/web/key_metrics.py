"""What a tracker or a server tells Prometheus of the network's keys."""

from collections.abc import Iterator

from boxnet.web.answers import Metric
from boxnet.wire.keys.expiry import summarize
from boxnet.wire.keys.trust import Trust


def key_metrics(trust: Trust) -> Iterator[Metric]:
    summary = summarize(trust.description, trust.wall_time())
    yield Metric("keys_edition", "gauge", "The edition of its description.", summary.edition)
    yield Metric("key_refused", "gauge", "1 if its own key is revoked.", bool(trust.own_refusal))
    if soonest := {each.role: each.expires_at for each in reversed(summary.certificates)}:
        meaning = "When the first of the network's certificates for that role expires."
        yield Metric("certificate_expiry_timestamp_seconds", "gauge", meaning, soonest, "role")

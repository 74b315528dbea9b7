"""The network's keys, for the dashboard and for Prometheus."""

from collections.abc import Iterator
from dataclasses import asdict

from boxnet.web.answers import Metric
from boxnet.web.key_metrics import key_metrics
from boxnet.wire.keys.expiry import summarize
from boxnet.wire.keys.upkeep import warnings
from tracker.membership.enrolment import Enrolment


def keys_answer(enrolment: Enrolment) -> dict[str, object]:
    trust = enrolment.trust
    return asdict(summarize(trust.description, trust.wall_time())) | {
        "warnings": [*warnings(trust), *enrolment.problems()],
        "boxes_of_release_1": trust.count_unheeding_boxes(),
        "lost_revocations": sorted(box.hex() for box in enrolment.lost_revocations),
    }


def enrolment_metrics(enrolment: Enrolment) -> Iterator[Metric]:
    yield from key_metrics(enrolment.trust)
    lacks, lost = bool(enrolment.lacking_key()), len(enrolment.lost_revocations)
    yield Metric("authority_key_missing", "gauge", "1 while it cannot certify boxes.", lacks)
    yield Metric("lost_revocations", "gauge", "Revoked boxes that only a server knows of.", lost)
    old = enrolment.trust.count_unheeding_boxes()
    yield Metric("boxes_of_release_1", "gauge", "Linked boxes that follow no change of keys.", old)

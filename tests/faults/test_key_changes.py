"""Proof that the fault runs notice when a change of keys is not enforced."""

import pytest

from boxnet.media.catalog import Catalog
from boxnet.media.signing import Publishers
from boxnet.wire.description import Description
from boxnet.wire.keys.trust import Trust
from swarmlab.faults import key_changes, trial
from tracker.state.register import Register

pytestmark = pytest.mark.long


async def _yes(*_):
    return True


def _any_key(self, signature, data):
    return Publishers.ever.fget(self).verify(signature, data)


@pytest.mark.parametrize(
    ("change", "owner", "method", "broken", "complaint"),
    [
        ("replace_server", Trust, "_part", lambda *_: None, "link to a revoked"),
        ("replace_tracker", Description, "service_refusal", lambda *_: "", "link to a revoked"),
        ("replace_box_authority", Trust, "_end_grace", lambda _: None, "replaced authority"),
        ("replace_box_authority", Register, "is_enrolled", _yes, "got a certificate"),
        ("replace_publisher", Publishers, "verify", _any_key, "took a thief's"),
        ("replace_publisher", Catalog, "yields", lambda c, r, _: r > c.revision, "rejoined"),
        ("renew", Description, "is_followed_by", lambda a, b: a != b, "rolled back"),
        (
            "replace_server",
            Description,
            "is_followed_by",
            lambda a, b: a.edition < b.edition,
            "back",
        ),
        ("renew", Trust, "_tell", lambda *_: None, "the new keys"),
    ],
)
def test_a_lax_member_fails_a_seed(monkeypatch, change, owner, method, broken, complaint):
    monkeypatch.setattr(trial, "_KEYED_SHARE", 1)
    monkeypatch.setattr(key_changes, "CHANGES", (change,))
    monkeypatch.setattr(owner, method, broken)
    assert any(complaint in trial.run_seed(seed).failure for seed in range(8))

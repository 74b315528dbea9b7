"""A few of the seeded fault runs, and proof that they notice a fault in the product."""

import json

import pytest

from boxnet.box.upload.uploading import Uploading
from boxnet.errors import BoxnetError
from boxnet.store.space import Space
from swarmlab.faults.command import faults
from swarmlab.faults.trial import run_seed


@pytest.mark.long
def test_some_seeds_keep_every_promise(capsys):
    faults(seeds=8, jobs=1, json=True)
    totals = json.loads(capsys.readouterr().out)
    assert totals["failures"] == {}
    assert totals["faults"] >= 8 and totals["bytes_checked"] > 8e6


@pytest.mark.long
def test_a_seed_replays():
    assert run_seed(26) == run_seed(26)


async def _always_room(self, size, **options):
    return True


@pytest.mark.parametrize(
    ("owner", "method", "broken", "complaint"),
    [
        (Space, "_make_room", _always_room, "may store"),
        (Uploading, "_close", lambda self, key: None, "followers"),
    ],
)
def test_a_broken_box_fails_a_seed_that_is_named(
    monkeypatch, capsys, owner, method, broken, complaint
):
    monkeypatch.setattr(owner, method, broken)
    for seed in range(10):
        try:
            faults(seeds=1, first=seed)
        except BoxnetError as error:
            assert f"--first {seed}" in str(error)
            assert complaint in capsys.readouterr().out.partition(f"Seed {seed}: ")[2]
            return
    pytest.fail("ten seeds passed")

import shutil
import time

import msgspec

from boxnet.box.api import BoxStatistics
from boxnet.cli.client import machine_checks
from boxnet.cli.client.machine_checks import check_clock, check_coding, check_disk
from boxnet.cli.client.status import BoxState
from tests.support.file_videos import blank

DAY = 86400


def running(**values):
    return msgspec.json.decode(msgspec.json.encode(blank(BoxStatistics, **values)), type=BoxState)


def test_the_clock_is_judged_by_the_dates_that_are_known():
    now = time.time()
    assert check_clock(now, now + 60, now + DAY).result == "ok"
    for wrong in ((100.0, 0.0, None), (now, now + 3 * DAY, None), (now + 2 * DAY, now, now + DAY)):
        assert "timedatectl" in check_clock(*wrong).remedy


def test_the_disk_must_be_writable_and_have_room_for_the_storage(tmp_path):
    assert check_disk(tmp_path / "not" / "yet", running(storage_bytes=1)).result == "ok"
    too_much = 2 * shutil.disk_usage(tmp_path).total
    assert check_disk(tmp_path, running(storage_bytes=too_much)).result == "warning"
    assert check_disk(None, running(disk_problem="The disk is full.")).result == "failed"
    (tmp_path / "file").touch()
    assert check_disk(tmp_path / "file", None).result == "failed"


def test_a_slow_or_wrong_back_end_is_named(monkeypatch):
    assert "compiler" in check_coding(running(codec="galois")).remedy
    assert check_coding(None).result != "failed"

    class Faulty:
        name = "native"

        def combine(self, rows, blocks):
            return [blocks[0]] * len(rows)

    monkeypatch.setattr(machine_checks, "load_codec", Faulty)
    assert check_coding(None).result == "failed"

"""Changes of keys, and a restore, under real daemons."""

import shutil

import pytest

from boxnet.wire import folders
from tests.support.adaptive import adaptive_source, read_adaptive
from tests.support.clips import clip_as
from tests.support.swarm import swarm as swarm


@pytest.mark.long
def test_all_keys_are_replaced_and_no_box_joins_again(swarm):
    seen, unseen = swarm.publish_all([clip_as("mp4"), clip_as("mkv")])
    on, off = swarm.start(boxes=2)
    for box in (on, off):
        assert box.download(seen) == seen.data
        del box.argv[(place := box.argv.index("--join")) : place + 2]
    off.stop()
    vault = shutil.move(swarm.data / "root", swarm.folder / "vault")
    swarm.run("keys", "replace", "server", "publisher", "--data", vault)
    swarm.run("keys", "apply", vault, "--data", swarm.data / "server")
    on.wait_until(lambda: folders.load_description(on.data).edition == 2, "to hear of it")
    swarm.run("keys", "replace", "tracker", "box-authority", "--data", vault)
    swarm.run("keys", "apply", vault, "--data", swarm.data / "tracker")
    later = swarm.publish(clip_as("webm"))
    off.start()
    swarm.wait_until_ready()
    for box in (on, off):
        assert folders.load_description(box.data).edition == 3
        before = box.stats()
        assert box.download(seen) == seen.data
        after = box.stats()
        for counter in ("bytes_from_server", "bytes_from_peers"):
            assert after[counter] == before[counter]
        assert (box.download(unseen), box.download(later)) == (unseen.data, later.data)


@pytest.mark.long
def test_a_tracker_that_is_restored_catches_up_and_names_the_revocations_that_it_lost(swarm):
    tracker, saved, box = swarm.tracker, swarm.folder / "saved.zip", "ab" * 16
    swarm.start()
    swarm.run("backup", saved, "--data", swarm.data)
    swarm.run("revoke", box, "--data", swarm.data)
    swarm.run("keys", "renew", "server", "--expires", "30d", "--data", swarm.data)
    swarm.server.wait_until((swarm.data / "server" / "revoked" / box).exists, "to hear of it")
    tracker.kill()
    shutil.rmtree(swarm.data / "tracker")
    swarm.run("restore", saved, "--data", swarm.data / "tracker")
    tracker.start().wait_until(lambda: box in tracker.log, "to name the box")
    keys = tracker.api("keys")
    assert (keys["edition"], keys["lost_revocations"]) == (2, [box])
    assert "in 30 days" in keys["warnings"][0]
    swarm.run("revoke", box, "--data", swarm.data)
    tracker.wait_until(lambda: not tracker.api("keys")["lost_revocations"], "to be content")


@pytest.mark.long
def test_a_server_that_was_off_opens_a_shared_library_that_has_a_new_key(swarm):
    second, library = swarm.folder / "second", swarm.data / "server" / "library"
    source = adaptive_source(swarm.folder / "Film.mkv", 1)
    [film] = swarm.run("publish", source, "--adaptive", "--data", swarm.data)
    before = read_adaptive(swarm.library(), bytes.fromhex(film["id"]))
    swarm.run("keys", "add", "server", second, "--data", swarm.data)
    swarm.run("keys", "replace", "publisher", "--data", swarm.data)
    assert read_adaptive(swarm.library(), before.entry.id).files == before.files
    swarm.server.argv[swarm.server.argv.index("--data") + 1] = second
    swarm.server.argv += ["--library", library]
    swarm.start()
    assert swarm.server.stats()["videos"] == 1

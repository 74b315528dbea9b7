"""Every key is replaced under real daemons, with one box on and one off."""

import shutil

import pytest

from boxnet.wire import folders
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

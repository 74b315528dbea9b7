"""A release's network moves to keys that change, and its boxes fare as the manual says."""

import shutil

from boxnet.wire.folders import load_description
from tests.releases.network import TODAY, Network, switch
from tests.support.swarm import fetch


def test_old_boxes_outlast_new_services_and_catch_up_once_upgraded(release, tmp_path):
    with Network(tmp_path, release) as network:
        tracker, server, film = network.tracker, network.server, network.publish_film()
        old = network.add_box(release)
        network.start()
        del old.argv[(place := old.argv.index("--join")) : place + 2]
        own_id, network.program = old.stats()["id"], TODAY
        switch(TODAY, tracker, server)
        for daemon in (tracker, server):
            daemon.restart()

        root = shutil.move(network.data / "root", tmp_path / "vault")
        known = [
            f"--certificate={network.data / n / 'identity.crt'}" for n in ("tracker", "server")
        ]
        network.run("keys", "renew", "--data", root, *known)
        network.run("keys", "replace", "tracker", "server", "--data", root)
        network.operate("keys", "apply", root)
        tracker.wait_until(lambda: tracker.api("keys")["edition"] == 2, "to take it up")
        old.restart()
        network.wait_until_ready()
        network.check_plays(old, film)
        assert tracker.api("keys")["boxes_of_release_1"] == 1

        unseen = network.publish_clip("bikes.mp4")
        network.wait_until_ready()
        network.run("keys", "replace", "publisher", "--data", root)
        network.operate("keys", "apply", root)
        old.wait_until(lambda: "The new catalog was not taken" in old.log, "to refuse the catalog")
        network.check_plays(old, film)
        assert fetch(f"{old.url}/videos/{unseen}")[0] == 503

        network.run("keys", "replace", "box-authority", "--data", root)
        network.operate("keys", "apply", root)
        old.wait_until(lambda: not old.stats()["tracker_connected"], "to be shut out")
        network.check_plays(old, film)

        switch(TODAY, old)
        old.restart()
        network.wait_until_ready()
        network.check_plays(old, film)
        assert old.stats()["bytes_from_server"] == 0
        network.check_plays(old, unseen)
        assert (old.stats()["id"], load_description(old.data).edition) == (own_id, 4)

"""Old and new boxes, trackers and servers work together."""

import pytest

from tests.releases.network import TODAY, Network, attachments, switch, wait_for_allocation
from tests.support.adaptive import adaptive_source, read_adaptive
from tests.support.changing import changed
from tests.support.swarm import fetch


@pytest.mark.parametrize("server", ["old", "new"], ids="{}_server".format)
@pytest.mark.parametrize("tracker", ["old", "new"], ids="{}_tracker".format)
def test_old_and_new_boxes_play_from_the_server_and_each_other(release, tracker, server, tmp_path):
    programs = {"old": release, "new": TODAY}
    founder = TODAY if tracker == server == "new" else release
    with Network(tmp_path, founder) as network:
        switch(programs[tracker], network.tracker)
        switch(programs[server], network.server)
        network.program = programs[server]
        film, clip = network.publish_film(), network.publish_clip("bikes.mp4")
        old, new = network.add_box(release), network.add_box(TODAY)
        network.start()

        for box, video in ((old, film), (new, clip)):
            network.check_plays(box, video)
            assert box.stats()["bytes_from_server"] >= len(network.videos[video])
        assert list(attachments(old, film).values()) == list(attachments(new, film).values())

        def are_announced():
            return [row["caches"] for row in network.tracker.api("titles")["rows"]] == [1, 1]

        network.tracker.wait_until(are_announced, "to learn of both caches")
        network.server.stop()
        for box, video in ((old, clip), (new, film)):
            network.check_plays(box, video)
            assert box.stats()["bytes_from_peers"] >= len(network.videos[video])
            assert box.stats()["banned"] == 0


@pytest.mark.parametrize("holder", ["old", "new"], ids="{}_holder".format)
def test_a_box_is_preseeded_and_revoked_by_the_other_release(release, holder, tmp_path):
    operators, holders = (TODAY, release) if holder == "old" else (release, TODAY)
    with Network(tmp_path, operators, preseed="now") as network:
        film = network.publish_film()
        viewer, holding = network.add_box(), network.add_box(holders, allocation_share=0.75)
        network.start_for_one_plan()
        wait_for_allocation(holding)
        network.tracker.wait_until(
            lambda: network.tracker.api("titles")["rows"][0]["distinct_stripes"] >= 16,
            "to learn of the stripes",
        )
        network.server.stop()
        network.check_plays(viewer, film)

        network.operate("revoke", holding.stats()["id"])
        holding.wait_until(lambda: not holding.stats()["tracker_connected"], "to be cut off")


def test_a_release_passes_over_names_and_settings_and_keeps_them(release, tmp_path):
    with Network(tmp_path, TODAY) as network:
        tracker, box = network.tracker, network.add_box(upload=None)
        network.start()
        changed(f"{tracker.url}/api/boxes/{box.stats()['id']}/name", {"name": "Flat 3"})

        def uploads():
            return [row["upload_bytes_per_second"] for row in tracker.api("boxes")["rows"]]

        switch(release, tracker)
        tracker.restart().wait_until(uploads, "to have the box back")
        changed(f"{box.url}/api/settings", {"upload": "8Mbit"})
        tracker.wait_until(lambda: uploads() == [10**6], "to learn of the ceiling")
        switch(release, box)
        box.restart().wait_until(lambda: box.stats()["tracker_connected"], "to join")

        switch(TODAY, tracker, box)
        tracker.restart()
        box.restart().wait_until(lambda: uploads() == [10**6], "to have its ceiling again")
        assert tracker.api("boxes")["rows"][0]["name"] == "Flat 3"


def test_a_release_plays_a_converted_title_and_lists_no_rendition(release, tmp_path):
    with Network(tmp_path, TODAY) as network:
        source = adaptive_source(tmp_path / "Film (1999).mkv", 3)
        film = network.publish_video(source, "--adaptive")
        made = read_adaptive(network.library(), bytes.fromhex(film))
        old = network.add_box(release)
        network.start()
        network.check_plays(old, film)
        assert [(each["id"], each["title"]) for each in old.api("videos")] == [(film, source.stem)]
        assert fetch(f"{old.url}/playlist.m3u")[1].count(b"#EXTINF") == 1

        # Its publisher drops the fields that it does not know, and today's brings them back.
        network.program = release
        network.publish_clip("bikes.mp4")
        network.program = TODAY
        network.publish_video(source)
        assert read_adaptive(network.library(), bytes.fromhex(film)).files == made.files

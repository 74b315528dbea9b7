"""A cluster on Redis is upgraded tracker by tracker, and can be taken back."""

from tests.releases.network import TODAY, Network, switch, wait_for_allocation
from tests.support.services import RedisServer
from tests.support.swarm import Daemon, wait_until


def test_boxes_share_through_every_mixture_of_trackers(release, tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        shared = {"redis": redis.url, "preseed": "now"}
        with Network(tmp_path / "swarm", release, tracker=shared) as network:
            second = network._add(Daemon, "tracker-2", "tracker", network.data, shared)
            trackers = first, _ = network.tracker, second.start()
            film = network.publish_film()
            holder = network.add_box(release, allocation_share=0.75)
            network.start()
            wait_for_allocation(holder)

            def shows_both_boxes(tracker):
                stats, [title] = tracker.stats(), tracker.api("titles")["rows"]
                planned = holder.stats()["allocation_planned_bytes"]
                return (
                    stats["boxes_online"] == tracker.api("boxes")["total"] == 2
                    and planned <= stats["allocation_planned_bytes"] < 1.1 * planned
                    and title["distinct_stripes"] >= 16
                )

            for changed, program in ((second, TODAY), (first, TODAY), (second, release)):
                switch(program, changed)
                changed.restart()
                other = first if changed is second else second
                wait_until(lambda other=other: other.stats()["boxes_linked"], "the holder to stay")
                at = ("--redis", redis.url, "--host", changed.listen)
                network.program = program
                viewer = network.add_box(TODAY, join=network.operate("invite", *at)["invite"])
                viewer.start()
                wait_until(lambda: all(map(shows_both_boxes, trackers)))
                wait_until(lambda viewer=viewer: viewer.stats()["tracker_connected"])
                wait_until(lambda: any(each.stats()["plans"] for each in trackers))
                assert [each.stats()["boxes_linked"] for each in trackers] == [1, 1]
                if network.server.running:
                    network.server.stop()
                network.check_plays(viewer, film)
                viewer.stop()

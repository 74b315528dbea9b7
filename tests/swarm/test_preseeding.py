import pytest

from tests.support.clips import clip_as
from tests.support.swarm import Swarm, wait_until


@pytest.mark.long
def test_a_video_that_no_box_has_watched_plays_without_the_server(tmp_path):
    with Swarm(tmp_path, preseed="now") as swarm:
        box = swarm.add_box(allocation_share=0, opening_share=0)
        # Too small for the whole video, so the plan must spread it.
        holders = swarm.start(boxes=3, storage="4MB", allocation_share=0.55)
        video = swarm.publish(clip_as(seconds=20))

        def has_landed():
            [row] = swarm.tracker.api("titles")["rows"] or [None]
            return row and 0 < row["stripes_planned"] == row["stripes_held"]

        wait_until(has_landed, "the plan to land")
        swarm.wait_until_ready()
        assert all(0 < each.stats()["allocation_bytes"] < video.size for each in holders)
        assert swarm.tracker.stats()["bytes_watched"] == 0
        swarm.server.stop()

        assert box.play(video).finish().data == video.data
        assert box.stats()["bytes_from_peers"] >= video.size

from swarmlab import scenario
from swarmlab.run import run


def test_a_lone_viewer_gets_a_long_video_at_several_times_real_speed():
    changes = ["boxes.0.count=1", "videos.seconds=600", "videos.bitrate=500kbit"]
    result = run(scenario.load("flash", changes))
    fetching_seconds = sum(viewers for _, _, viewers in result.timeline)
    assert fetching_seconds < 600 / 5
    assert result.metrics["server_share"] < 1.04

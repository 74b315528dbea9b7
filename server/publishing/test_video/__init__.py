"""The generated video that the demo and the tests publish."""

from server.publishing.test_video.encoding import make_test_video

__all__ = ["make_test_video"]

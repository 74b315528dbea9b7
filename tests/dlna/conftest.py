import sys
from contextlib import ExitStack

import pytest

from boxnet.media.details import Details
from tests.dlna.home import Home, client_on
from tests.support.file_videos import FileVideos
from tests.support.needs import need

CUES = "WEBVTT\n\n00:01.000 --> 00:02.500 align:start\n<v Ann><i>L’été</i> &amp; co\n".encode()


@pytest.fixture
def home():
    need(sys.platform == "linux", "namespaces need Linux")
    with ExitStack() as undo:
        yield Home(undo)


@pytest.fixture
def videos(tmp_path):
    videos, path = FileVideos(), tmp_path / "video.mp4"
    path.write_bytes(bytes(range(250)) * 4)

    def add(title, poster=None, subtitles=(), **details):
        videos.add(path, title, 3723.5, poster, subtitles, details=Details(**details))

    add("Copper Hill", b"poster", [("fr", "French", CUES)], year=1999)
    add("Copper Hill - Interview", extra_of="Copper Hill", year=1999)
    add('Été <b> & "co"\x01\uffff', year=2004)
    for season, episode in ((2, 10), (2, 9), (1, 1)):
        title = f"Moss Lane - S{season:02}E{episode:02}"
        add(title, b"still", series="Moss Lane", season=season, episode=episode)
    return videos


@pytest.fixture
async def television(home):
    async with client_on(home.television) as client:
        yield client

import subprocess
from random import Random

import aiohttp
import pytest

from tests.support.file_videos import FileVideos, serving_box
from tests.support.needs import need_program


@pytest.fixture
def videos():
    return FileVideos()


@pytest.fixture
async def url(videos):
    async with serving_box(videos) as url:
        yield url


@pytest.fixture
async def client():
    async with aiohttp.ClientSession() as client:
        yield client


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.mp4"
    path.write_bytes(Random(1).randbytes(1000))
    return path


@pytest.fixture
def large(tmp_path):
    """Far more than socket buffers hold."""
    path = tmp_path / "large.mp4"
    with path.open("wb") as file:
        file.truncate(64 << 20)
    return path


@pytest.fixture(scope="session")
def clips(tmp_path_factory):
    """A minute of MP4 with its index at the end, an AVI that no browser plays, and a poster."""
    folder = tmp_path_factory.mktemp("clips")
    command = "-v error -f lavfi -i testsrc2=size=160x90:rate=10:duration=60"
    command += " -c:v libx264 -preset ultrafast -g 10 -pix_fmt yuv420p clip.mp4"
    command += " -t 1 -c:v mpeg4 old.avi -frames:v 1 poster.jpg"
    subprocess.run([need_program("ffmpeg"), *command.split()], cwd=folder, check=True)
    return folder

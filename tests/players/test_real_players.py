"""Chromium, ffmpeg and mpv against real daemons."""

import os
import shutil
import subprocess
from urllib.parse import quote

import pytest

from tests.support.browser import chromium, open_page, until
from tests.support.clips import CLIPS, clip_as
from tests.support.needs import need_program
from tests.support.reading import cached_segments, reading
from tests.support.swarm import Swarm, fetch, wait_until

NAME = "L’été 日本 #1%"
TITLE = "L’été <img src=x>\n#EXTINF 日本"
SUBTITLES = "1\r\n00:00:00,000 --> 00:10:00,000\r\nDéjà <i>vu</i>\r\n".encode("cp1252")
MPV = ("--no-config", "--load-scripts=no", "--ytdl=no", "--vo=null", "--ao=null", "--frames=2")


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """`film` is on the second box. `long`, with its index last, is on none."""
    folder = tmp_path_factory.mktemp("players")
    film = shutil.copy(clip_as(seconds=120, clip=CLIPS[1]), folder / f"{NAME}.mp4")
    (folder / f"{NAME}.fr.srt").write_bytes(SUBTITLES)
    with Swarm(folder) as swarm:
        long = clip_as("mp4-index-last", seconds=600, clip=CLIPS[1])
        swarm.film, swarm.long = swarm.publish_all([film, long])
        swarm.run("publish", film, "--title", TITLE, "--data", swarm.data)
        _, source = swarm.start(boxes=2, helps=False)
        assert source.download(swarm.film) == swarm.film.data
        wait_until(lambda: any(row["caches"] for row in swarm.tracker.api("titles")["rows"]))
        yield swarm


def output_of(program, *arguments):
    argv, environment = [need_program(program), *arguments], os.environ | {"no_proxy": "*"}
    done = subprocess.run(argv, capture_output=True, text=True, env=environment, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_middle_is_unfetched(box, video):
    wait_until(lambda: box.stats()["readers"] == 0)
    segments = video.manifest.geometry.segments
    wait_until(lambda: {0, segments - 1} <= cached_segments(box, video))
    assert not cached_segments(box, video) & set(range(segments // 2, segments * 9 // 10))


async def test_chromium_plays_seeks_and_shows_subtitles_and_peers(network):
    box, source = network.boxes
    async with chromium() as browser, open_page(browser, box.url) as page:
        card = page.locator(f".card[href='#{network.film.id}']")
        assert "<img src=x>" in await card.inner_text()
        await until(page, "document.querySelector('.poster img')?.naturalWidth")
        # Slowed, so that the viewing is still there when the panel next looks.
        session = await page.context.new_cdp_session(page)
        limits = {"latency": 0, "downloadThroughput": 600_000, "uploadThroughput": -1}
        await session.send("Network.enable")
        await session.send("Network.emulateNetworkConditions", {"offline": False, **limits})
        await card.click()
        await until(page, "video.currentTime > 0.3 && !subtitles.hidden")
        peer = source.stats()["id"][:8]
        await until(page, f"document.querySelector('.one-peer')?.textContent.includes('{peer}')")

        await page.evaluate("video.currentTime = 90; video.playbackRate = 2")
        await until(page, "!video.seeking && video.currentTime > 90.5")
        await page.evaluate("subtitles.click(); menu.lastElementChild.click()")
        await until(page, "video.textTracks[0].activeCues?.[0]?.text === 'Déjà <i>vu</i>'")

        await page.goto(f"{box.url}/#{network.long.id}")
        await until(page, "video.duration > 590 && video.currentTime > 0.3")
        await page.click("#back")
        assert_middle_is_unfetched(box, network.long)
        assert page.errors == []
    assert box.stats()["bytes_from_peers"] > 0


def test_ffmpeg_and_mpv_start_an_mp4_with_its_index_last_without_the_middle(network):
    box, video = network.boxes[1], network.long
    index_bytes = video.size - video.data.rindex(b"moov")
    assert index_bytes > 3 * video.manifest.geometry.segment_bytes

    def opening(source):
        return output_of("ffmpeg", "-v", "error", "-i", source, "-t", "1", "-f", "md5", "-")

    assert opening(box.video_url(video)) == opening(video.path)
    playing = "--term-playing-msg=at ${=time-pos}"
    assert "at 30.0" in output_of("mpv", *MPV, "--start=30", playing, box.video_url(video))
    assert_middle_is_unfetched(box, video)


def test_an_awkward_name_and_title_stay_text(network):
    box, video = network.boxes[1], network.film
    with reading(box, video) as response:
        assert response.headers["Content-Disposition"].endswith(quote(f"{NAME}.mp4"))
    lines = fetch(f"{box.url}/playlist.m3u")[1].decode().splitlines()
    assert sum(line.startswith("#EXTINF") for line in lines) == 2
    playing = "--term-playing-msg=playing ${media-title}"
    output = output_of("mpv", *MPV, playing, f"{box.url}/playlist.m3u")
    assert "playing L’été <img src=x> #EXTINF 日本" in output

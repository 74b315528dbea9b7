"""The box's page in real Chromium."""

from dataclasses import replace

import msgspec
import pytest

from boxnet.box.api import (
    AddressStatistics,
    LinkStatistics,
    MappingStatistics,
    MeetingStatistics,
    SourceStatistics,
    UplinkStatistics,
    ViewingStatistics,
)
from boxnet.media.manifest import SoundTrack
from tests.support import waiting
from tests.support.browser import open_page, press, until
from tests.support.clips import convert
from tests.support.file_videos import CHUNK_BYTES, blank, serving_box

pytestmark = pytest.mark.asyncio(loop_scope="module")

TITLE = "L’été <img src=x> 日本 #1%"
SUBTITLES = [("fr", "Français", b"WEBVTT\n\n00:00.000 --> 01:00.000\nBonjour\n")]
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


async def test_watching_with_only_arrow_keys_and_enter(browser, videos, clips):
    videos.add(clips / "old.avi", "An earlier title")
    poster = (clips / "poster.jpg").read_bytes()
    video = videos.add(clips / "clip.mp4", TITLE, 60, poster, SUBTITLES, file_name="é #1%.mp4")
    async with serving_box(videos) as url, open_page(browser, url) as page:
        await until(page, "document.querySelector('.poster img')?.naturalWidth")
        assert await page.locator(".card .name").last.inner_text() == TITLE

        await press(page, "Down Right Enter")
        await until(page, "video.currentTime > 0.2 && !subtitles.hidden")
        await press(page, "Up Right Right Right")
        await until(page, "video.currentTime > 30 && !video.seeking")
        await press(page, "Down Right Right Right Enter Down Enter")
        await until(page, "video.textTracks[0].activeCues?.[0]?.text === 'Bonjour'")
        await press(page, "Right Enter Down Down Down Enter")
        await waiting.until(lambda: any(at > 30 and speed == 2 for at, speed in videos.steers))

        await press(page, "Up Up Enter")
        await until(page, f"document.activeElement.hash === '#{video}'")
        await waiting.until(lambda: videos.readers == 0)
        await page.reload()
        await page.locator("#unfinished .card").wait_for()
        await press(page, "Down Enter")
        await until(page, "video.readyState > 2 && video.textTracks[0]?.mode === 'showing'")
        assert await page.evaluate("video.currentTime") > 29
        assert page.errors == []


async def test_a_phone_shows_the_sources_and_the_box_s_troubles(browser, videos, clips):
    video = videos.add(clips / "clip.mp4", "W" * 300, 60)
    peer = blank(SourceStatistics, box="a1b2c3", zone="<i>north", bytes=3_000_000)
    viewing = blank(ViewingStatistics, video=video, lead_seconds=75, sources=(peer,))
    viewing = replace(viewing, bytes_from_peers=3_000_000, bytes_from_server=1_000_000)
    videos.state = replace(videos.state, viewings=(viewing,), disk_problem="The disk is full.")
    async with open_page(browser, "about:blank", **PHONE) as page:
        async with serving_box(videos) as url:
            await page.goto(f"{url}/#{video}")
            await until(page, "saved.textContent === '75%' && lead.textContent === '75 s'")
            assert "a1b2c3 <i>north" in await page.inner_text("#source-rows")
            assert "The disk is full." in await page.inner_text("#notices")
            assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await until(page, "notices.textContent.includes('The box does not answer')")


async def test_failures_are_told_apart(browser, videos, clips):
    unplayable, video = videos.add(clips / "old.avi", "Old"), videos.add(clips / "clip.mp4")
    async with serving_box(videos) as url, open_page(browser, f"{url}/#{unplayable}") as page:
        await until(page, "!failure.hidden && failure.innerText.includes('cannot play')")
        assert await page.inner_text("#failure-link") == f"{url}/videos/{unplayable}/old.avi"
        assert "boxnet publish --adaptive" in await page.inner_text("#failure")

        videos.fail_from = CHUNK_BYTES  # the start comes, but not the index at the end
        await page.goto(f"{url}/#{video}")
        await until(page, "!failure.hidden && failure.innerText.includes('The server is down')")
        videos.fail_from = float("inf")
        await press(page, "Enter")
        await until(page, "failure.hidden && video.currentTime > 0")


async def test_forced_subtitles_start_on_and_silence_is_explained(browser, videos, clips, tmp_path):
    def add(codec):
        options = f"-f lavfi -i sine -t 20 -c:v copy -c:a {codec}"
        path = convert(clips / "clip.mp4", tmp_path / f"{codec}.mkv", options)
        forced = [(f"{tag}.forced", tag, SUBTITLES[0][2]) for tag in ("de", "it")]
        return videos.add(path, codec, 20, None, SUBTITLES + forced, (SoundTrack(codec, "it"),))

    silent, heard = add("ac3"), add("flac")
    async with serving_box(videos) as url, open_page(browser, f"{url}/#{silent}") as page:
        await until(page, "!silence.hidden && silence.innerText.includes('cannot play AC-3')")
        assert "boxnet publish --adaptive" in await page.inner_text("#silence")
        modes = await page.evaluate("[...video.textTracks].map((track) => track.mode)")
        assert modes == ["disabled", "disabled", "showing"]

        await page.goto(f"{url}/#{heard}")
        await until(page, "title.textContent === 'flac' && video.currentTime > 1.5")
        assert await page.is_hidden("#silence")
        assert page.errors == []


async def test_ten_thousand_titles(browser, videos, small):
    videos.add(small, "Zoé à l’été")
    [model] = videos.catalog.values()
    for number in range(10_000):
        entry = msgspec.structs.replace(model, id=number.to_bytes(32), title=f"Film {number}")
        videos.catalog[entry.id] = entry
    async with serving_box(videos) as url, open_page(browser, url) as page:
        await until(page, "count.textContent === '10,001'")
        at_first = await page.locator(".card").count()
        assert at_first < 200
        await page.evaluate("more.scrollIntoView()")
        await until(page, f"cards.childElementCount > {at_first}")
        await page.fill("#search", "l'ETE zoe")
        assert await page.locator("#cards .name").all_inner_texts() == ["Zoé à l’été"]
        await page.locator("#initials").get_by_text("F", exact=True).press("Enter")
        assert await page.inner_text("#count") == "10,000"


async def test_another_site_reads_a_range_only_if_configured(browser, videos, small):
    fetch = """link => fetch(link, {headers: {Range: "bytes=-2"}})
        .then((answer) => answer.headers.get("Content-Range"), () => "refused")"""
    video = videos.add(small)
    async with (
        serving_box(videos) as site,
        open_page(browser, f"{site}/healthz", bypass_csp=True) as page,
    ):
        for origins, expected in [([], "refused"), ([site], "bytes 998-999/1000")]:
            assert not videos.reads
            async with serving_box(videos, cors_origins=origins) as url:
                assert await page.evaluate(fetch, f"{url}/videos/{video}") == expected


async def test_the_page_names_the_router_and_warns_only_if_it_cannot_be_punched(browser, videos):
    def behind(router):
        links = (LinkStatistics("a", "punched"), LinkStatistics("b", "lan"))
        meeting = MeetingStatistics((AddressStatistics("11.0.0.1", router, False),), links)
        videos.state = replace(videos.state, reachable=False, meeting=meeting)

    behind("keeps-ports")
    async with serving_box(videos) as url, open_page(browser, url) as page:
        await until(page, "meeting.textContent")
        assert await page.locator("#meeting").inner_text() == (
            "IPv4: behind a router that keeps ports; meets others by punching. "
            "Links: 1 in this home, 1 punched."
        )
        assert "cannot reach" not in await page.locator("#notices").inner_text()
        mapping = MappingStatistics("not-chosen", "No port.", "Add --upnp.")
        videos.state = replace(videos.state, mapping=mapping)
        await until(page, "meeting.textContent.includes('No port. Add --upnp.')")
        behind("random-ports")
        await until(page, "/cannot reach.*Add --upnp/s.test(notices.textContent)")


async def test_the_uplink_and_what_would_help_are_shown(browser, videos):
    old = UplinkStatistics(limit_bytes_per_second=250_000, keeps_old_default=True)
    videos.state = replace(videos.state, uplink=old)
    async with serving_box(videos) as url, open_page(browser, url) as page:
        await until(page, "/at most 2.0 Mbit.*--upload auto/s.test(notices.textContent)")
        metered = UplinkStatistics(1e6, month_bytes=10**9, monthly_limit_bytes=10**9)
        videos.state = replace(videos.state, uplink=metered)
        await until(page, "notices.textContent.includes('used up')")
        assert "--upload auto" not in await page.locator("#notices").inner_text()
        assert await page.locator("#uplink").inner_text() == (
            "Upload: measured at 8.0 Mbit/s. Sent 1.0 GB of this month’s 1.0 GB."
        )

"""Renditions on the box's page, in Chromium and Firefox, from real daemons."""

import re
import subprocess

import pytest

from tests.support import waiting
from tests.support.adaptive import adaptive_source, publish_adaptive
from tests.support.browser import colour_seen, open_page, pitch_heard, press, until
from tests.support.firefox import firefox_page
from tests.support.needs import need_program
from tests.support.swarm import Swarm

pytestmark = [pytest.mark.asyncio(loop_scope="module"), pytest.mark.long]

FIRST_TONE, SECOND_TONE = pytest.approx(440, rel=0.05), pytest.approx(880, rel=0.05)
IS_ADAPTIVE = "video.currentSrc.startsWith('blob:')"
MOVES = "video.readyState > 2 && !video.paused && video.played.length"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """`plain` plays as it is. `foreign` is green, and no browser plays its picture or its sound."""
    folder = tmp_path_factory.mktemp("hls")
    plain, foreign = adaptive_source(folder / "Plain.mp4", 40, languages=()), folder / "Foreign.mkv"
    command = "-v error -f lavfi -i color=lime:160x90:5 -f lavfi -i sine=440 -f lavfi -i sine=880"
    command += " -map 0 -map 1 -map 2 -metadata:s:1 language=eng -metadata:s:2 language=fra"
    command += " -t 60 -c:v mpeg4 -c:a ac3"
    subprocess.run([need_program("ffmpeg"), *command.split(), foreign], check=True)
    (folder / "Foreign.de.srt").write_text("1\n00:00:00,000 --> 00:01:00,000\nGuten Tag\n")
    with Swarm(folder) as swarm:
        ids = [publish_adaptive(swarm, path).entry.id.hex() for path in (plain, foreign)]
        [box] = swarm.start(boxes=1)
        swarm.plain, swarm.foreign = (f"{box.url}/#{id}" for id in ids)
        yield swarm


async def choose(page, button, text):
    """With a remote's keys, from the button on."""
    await until(page, f"!document.getElementById('{button}').hidden")
    await page.evaluate(f"document.getElementById('{button}').focus()")
    await press(page, "Enter")
    options = await page.evaluate("[...menu.children].map((one) => one.textContent)")
    places = [number for number, option in enumerate(options) if text in option]
    assert places, options
    await press(page, "Up " * len(options) + "Down " * places[0] + "Enter")


async def watch_the_foreign_film(page):
    await until(page, f"{IS_ADAPTIVE} && {MOVES}")
    assert await pitch_heard(page) == FIRST_TONE
    assert await colour_seen(page) == pytest.approx([0, 255, 0], abs=45)
    await choose(page, "sound", "Français")
    await choose(page, "subtitles", "Deutsch")
    await until(page, "video.textTracks[0].activeCues?.[0]?.text === 'Guten Tag'")
    await page.evaluate("video.currentTime = 21")
    await until(page, "video.currentTime > 21.2")
    assert await pitch_heard(page) == SECOND_TONE
    assert await page.evaluate("silence.hidden && failure.hidden")
    assert page.errors == []


async def test_firefox_decodes_the_picture_and_each_sound(network):
    async with firefox_page(network.foreign) as page:
        await watch_the_foreign_film(page)


async def test_chromium_does_too_and_resumes_with_the_same_choices(browser, network):
    async with open_page(browser, network.foreign) as page:
        await watch_the_foreign_film(page)
        await page.reload()
        await until(page, f"{MOVES} && video.textTracks[0]?.mode === 'showing'")
        assert await page.evaluate("video.currentTime") > 20
        assert await pitch_heard(page) == SECOND_TONE

        await choose(page, "quality", "Original")
        await until(page, f"watch.innerText.includes('cannot play the original') && {MOVES}")
        assert await page.evaluate(f"{IS_ADAPTIVE} && video.currentTime > 20")


async def test_the_box_chooses_the_rung_unless_the_viewer_does(browser, network):
    advice, reports, asked = {"rung": 0}, [], []

    def rungs_asked():
        return set(re.findall(r"picture-(\d)\.mp4", " ".join(asked)))

    async def advise(route):
        reports.append(route.request.post_data_json)
        await route.fulfill(response=await route.fetch(), json=advice)

    async with open_page(browser, "about:blank") as page:
        page.on("request", lambda request: asked.append(request.url))
        await page.route("**/hls/**/playhead", advise)
        await page.goto(network.boxes[0].url)
        await until(page, "cards.childElementCount")
        assert not any("hls" in url for url in asked)
        await page.goto(network.plain)
        await until(page, MOVES)
        assert rungs_asked() == {"0"}  # though the line to the box is as fast as can be

        advice["rung"] = 1
        await waiting.until(lambda: "1" in rungs_asked())
        await choose(page, "quality", "kbit/s")  # the lower rung
        await waiting.until(lambda: reports[-1]["chooser"] == "viewer")
        asked.clear()
        await page.evaluate("video.currentTime = 30")
        await until(page, "video.currentTime > 31.5")
        assert rungs_asked() == {"0"}
        await choose(page, "quality", "Auto")
        await waiting.until(lambda: reports[-1]["chooser"] == "box")
        assert reports[-1]["playhead_seconds"] > 30

        await press(page, "Back")
        await until(page, "!catalog.hidden && !video.readyState")
        await waiting.until(lambda: network.boxes[0].stats()["readers"] == 0)
        assert page.errors == []


async def test_if_hls_fails_the_original_goes_on_from_there(browser, network):
    async with open_page(browser, network.plain) as page:
        await until(page, f"{IS_ADAPTIVE} && {MOVES}")
        await page.route("**/hls/**", lambda route: route.fulfill(status=404))
        await page.evaluate("video.playbackRate = 1.5; video.currentTime = 30")
        await until(page, f"video.currentSrc.endsWith('Plain.mp4') && {MOVES}")
        assert await page.evaluate("video.currentTime") >= 30
        assert await page.evaluate("video.playbackRate") == 1.5
        assert "this is the original" in await page.inner_text("#stream-note")


async def test_a_browser_without_media_sources_uses_its_own_hls(browser, network):
    async with open_page(browser, "about:blank") as page:
        await page.add_init_script("delete window.MediaSource; delete window.ManagedMediaSource")
        await page.goto(network.foreign)
        await until(page, f"video.currentSrc.includes('master.m3u8') && {MOVES}")
        assert await pitch_heard(page) == FIRST_TONE
        assert await colour_seen(page) == pytest.approx([0, 255, 0], abs=45)
        assert page.errors == []

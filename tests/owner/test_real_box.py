"""The settings of real boxes, by script and in a browser."""

import re

import pytest

from boxnet import limits
from tests.support.browser import chromium, open_page, until
from tests.support.changing import changed, post, press_by_remote
from tests.support.clips import clip_as
from tests.support.swarm import Swarm, fetch

pytestmark = pytest.mark.long
FRIEND = "http://friend.test"
PROXIED = {"X-Forwarded-For": "192.0.2.7"}


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("owner")) as swarm:
        swarm.video = swarm.publish(clip_as("mp4"))
        swarm.start(boxes=1, upload=None, storage=None, cors_origin=FRIEND)
        yield swarm


@pytest.fixture
def box(swarm):
    yield (box := swarm.boxes[0])
    names = ("upload", "monthly_upload", "storage", "preseed_hours", "pause")
    changed(f"{box.url}/api/settings", dict.fromkeys(names), key_of(box))


def code_of(box):
    return re.findall(r"the code is (.*)", box.log)[-1]


def key_of(box):
    return {"Boxnet-Key": (box.data / "settings.key").read_text().strip()}


def test_changes_reach_the_disk_and_the_tracker_and_outlive_a_crash(swarm, box):
    assert box.download(swarm.video) == swarm.video.data
    box.wait_until(lambda: box.stats()["cache_bytes"] >= swarm.video.size, "to keep the video")
    assert box.api("settings")["largest_titles"][0]["bytes"] >= swarm.video.size
    changed(f"{box.url}/api/settings", {"upload": "3Mbit", "storage": "500kB", "pause": "4h"})

    def stored():
        return sum(path.stat().st_size for path in box.data.glob("store/*/*"))

    def known():
        fields = ("line_bytes_per_second", "upload_bytes_per_second", "storage_bytes")
        return [tuple(map(row.get, fields)) for row in swarm.tracker.api("boxes")["rows"]]

    box.wait_until(lambda: box.stats()["cache_bytes"] <= 500_000, "to evict")
    assert stored() <= 500_000
    box.wait_until(lambda: known() == [(375_000, 0, 500_000)], "to tell the tracker")
    code = code_of(box)
    box.kill()
    stats = box.start().stats()
    assert (stats["uplink"]["paused"], stats["storage_bytes"]) == (True, 500_000)
    swarm.wait_until_ready()
    assert box.play(swarm.video).finish().data == swarm.video.data and code_of(box) == code
    changed(f"{box.url}/api/settings", {"pause": "0.2s"})
    box.wait_until(lambda: box.stats()["upload_bytes_per_second"] == 375_000, "to share again")


async def test_an_upgraded_box_is_set_from_another_device_with_a_remote(box):
    (box.data / "defaults").unlink()
    box.restart()
    async with (
        chromium() as browser,
        open_page(browser, f"{box.url}/settings", extra_http_headers=PROXIED) as page,
    ):
        await until(page, "notices.textContent.includes('before its upgrade')")
        assert "Fixed, since --no-upnp" in await page.inner_text("#port_mapping")
        assert await page.locator("#port_mapping button").count() == 0
        await press_by_remote(page, "#upload", "Automatic")
        await press_by_remote(page, "dialog", "Unlock")
        await page.get_by_text("not this box's code").wait_for()
        for digit in code_of(box).replace(" ", ""):
            await press_by_remote(page, "dialog", digit)
        await press_by_remote(page, "dialog", "Unlock")
        await until(page, "!notices.textContent.includes('before its upgrade')")
        assert box.stats()["uplink"]["limit_bytes_per_second"] is None

        await page.reload()  # the code is asked for only once
        await press_by_remote(page, "#pause", "Until morning")
        await until(page, "connection.textContent.startsWith('Paused until')")
        await press_by_remote(page, "#pause", "Resume now")
        await press_by_remote(page, "#monthly_upload", "Other")
        await page.keyboard.type("250\n")
        await page.get_by_text("not a clear size").wait_for()
        await page.keyboard.type(" GB\n")
        await until(page, "document.activeElement.textContent === '250 GB…'")
        uplink = box.stats()["uplink"]
        assert (uplink["monthly_limit_bytes"], uplink["paused"]) == (250 * 10**9, False)
        await page.set_viewport_size({"width": 320, "height": 640})
        assert await page.evaluate("document.documentElement.scrollWidth") == 320
        assert [error for error in page.errors if not re.search("40[03]", error)] == []


@pytest.mark.parametrize(
    "headers",
    [
        PROXIED,
        {"Via": "1.1 proxy"},
        {"Host": "192.168.1.5:8080"},
        {"Host": "rebound.test"},
        {"Host": "rebound.local"},
        {"Origin": "https://tv.test", "Sec-Fetch-Site": "same-origin"},  # a proxy that hides
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": FRIEND},
        PROXIED | {"Boxnet-Key": "0" * 32},
    ],
)
def test_only_the_box_itself_needs_no_code(box, headers):
    assert post(f"{box.url}/api/settings", {"pause": "1h"}, headers)[0] == 403
    assert post(f"{box.url}/api/settings/unlock", {}, headers)[0] == 403
    assert not box.stats()["uplink"]["paused"]


def test_no_other_site_gets_in_even_with_the_key(box):
    url, friend = f"{box.url}/api/settings", {"Origin": FRIEND}
    assert fetch(f"{box.url}/api/videos", headers=friend)[0] == 200
    assert fetch(url, headers=friend)[0] == 403
    assert post(url, {"pause": "1h"}, friend | key_of(box))[0] == 403
    assert post(f"{url}/unlock", {"code": code_of(box)}, friend)[0] == 403
    assert post(url, {"pause": "1h"}, {"Content-Type": "text/plain"})[0] == 415
    assert post(url, {"pause": 1})[0] == 400


def test_behind_a_named_proxy_all_need_the_code_and_guessing_locks_out_no_owner(box):
    box.argv += ["--host-name", "tv.test"]
    url = f"{box.restart().url}/api/settings"
    assert post(url, {"pause": "1h"})[0] == 403
    key = {"Boxnet-Key": changed(f"{url}/unlock", {"code": code_of(box)})["key"]}
    guesses = [post(f"{url}/unlock", {"code": "0"})[0] for _ in range(limits.CODE_GUESSES_BURST)]
    assert (guesses[0], guesses[-1]) == (403, 429)
    assert changed(url, {"pause": "1h"}, key)["paused_until"]

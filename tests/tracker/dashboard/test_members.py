"""Inviting, naming and revoking from the dashboards of real trackers."""

import pytest

from tests.support.browser import chromium, open_page, until
from tests.support.changing import changed, post, press_by_remote
from tests.support.services import RedisServer
from tests.support.swarm import Daemon, Swarm, fetch

pytestmark = pytest.mark.long
NAME = "<b>Zoë & 家族"
_CUT_OFF = """[...document.querySelectorAll("th, td, td *")]
    .filter((each) => each.getBoundingClientRect().right > innerWidth
        || (each.clientWidth && each.scrollWidth > each.clientWidth))
    .map((each) => each.textContent)"""


def names(tracker, table):
    return [row["name"] for row in tracker.api(table)["rows"]]


async def test_an_operator_invites_names_and_revokes_with_the_keyboard(tmp_path):
    with Swarm(tmp_path) as swarm:
        tracker = swarm.tracker.start()
        async with (
            chromium() as browser,
            open_page(browser, tracker.url, reduced_motion="reduce") as page,
        ):
            await page.locator("#invites tbody tr").wait_for()
            await press_by_remote(page, ".top", "New invite")
            await page.keyboard.type("Flat 3")
            await press_by_remote(page, "dialog", "Any number")
            await press_by_remote(page, "dialog", "Make the invite")
            box = swarm.add_box(join=(await page.inner_text("#invite")).split()[-1]).start()
            await page.keyboard.press("Escape")
            await press_by_remote(page, "#boxes", "Name “Flat 3”")
            await page.keyboard.type(f"{NAME}\n")
            await page.locator("#boxes").get_by_text(NAME).wait_for()

            for width in (320, 800, 1030):
                await page.set_viewport_size({"width": width, "height": 700})
                assert await page.evaluate(_CUT_OFF) == []
                assert await page.evaluate("document.documentElement.scrollWidth") <= width

            await press_by_remote(page, "#boxes", "Revoke")
            await press_by_remote(page, "dialog", "Revoke")
            await page.get_by_text("Revoke its invite too?").wait_for()
            await press_by_remote(page, "dialog", "Revoke")
            await until(page, "[away, invites].every((t) => t.innerText.includes('revoked'))")
            assert page.errors == []
        box.wait_until(lambda: "revoked" in box.stats()["tracker_problem"], "to be cut off")
        assert names(tracker.restart(), "away") == [NAME]
        listed = swarm.run("invite", "--list", "--data", swarm.data)[-1]
        assert (listed["name"], listed["boxes"][0]["name"]) == ("Flat 3", NAME)

        api = f"{tracker.url}/api"
        for bad in ({"uses": 0}, {"expires": "0d"}, {"name": "x" * 61}, {"name": "\x1b"}, {"a": 1}):
            assert post(f"{api}/invites", bad)[0] == 400
        for stranger in ({"Origin": "http://other.test"}, {"X-Forwarded-For": "192.0.2.7"}):
            assert post(f"{api}/invites", {}, stranger)[0] == 403
        assert post(f"{api}/boxes/{listed['id']}/revoke", {})[0] == 404
        assert tracker.api("invites")["total"] == 2


def test_a_cluster_shares_what_one_dashboard_does_and_outlives_redis(tmp_path):
    with (
        RedisServer(tmp_path / "redis") as redis,
        Swarm(tmp_path, tracker={"redis": redis.url}) as swarm,
    ):
        first = swarm.tracker.start()
        second = swarm._add(Daemon, "second", "tracker", swarm.data, {"redis": redis.url}).start()
        made = changed(f"{second.url}/api/invites", {"uses": 1, "expires": "7d"})
        box = swarm.add_box(join=made["invite"]).start()
        path = f"api/boxes/{box.stats()['id']}"
        changed(f"{second.url}/{path}/name", {"name": f"  {NAME} "})
        first.wait_until(lambda: names(first, "boxes") == [NAME], "to learn the name")

        copy = ("invite", "--list", "--data", swarm.data, "--redis", "off")
        first.wait_until(lambda: NAME in str(swarm.run(*copy)), "to copy the name")
        redis.kill()
        assert names(first, "boxes") == [NAME]
        assert post(f"{first.url}/{path}/name", {"name": "Lost"})[0] == 503
        redis.start()
        second.wait_until(lambda: post(f"{second.url}/{path}/revoke", {})[0] == 200, "to revoke")
        box.wait_until(lambda: "revoked" in box.stats()["tracker_problem"], "to be cut off")
        first.wait_until(lambda: names(first, "away") == [NAME], "to list it as revoked")
        assert b"used-up" in fetch(f"{first.url}/api/invites")[1]

import asyncio

import aiohttp
import pytest

from boxnet.errors import BoxnetError
from tests.support import waiting
from tests.support.browser import chromium, open_page, until
from tests.support.command import run_boxnet
from tests.support.file_videos import serving
from tests.support.listed_tracker import ListedTracker, dashboard_of
from tracker.dashboard import app
from tracker.dashboard.access import token_guard
from tracker.dashboard.picture import MAX_DRAWN_BOXES, MAX_DRAWN_FLOWS, draw_swarm

TOKEN = "sésame &+ 1"


@pytest.fixture
async def client():
    async with aiohttp.ClientSession() as client:
        yield client


async def test_with_a_token_everything_but_health_needs_it(client):
    dashboard = dashboard_of(tracker := ListedTracker(10), "sesame")
    routes = [
        (route.method, route.resource.canonical.format(kind="boxes", id="0" * 32))
        for route in dashboard.router.routes()
    ]
    assert len(routes) > 20
    async with serving(dashboard) as url:
        for offered in ("Bearer sesam", "Bearer ", "Basic sesame", "Bearer sesame"):
            headers = {"Authorization": offered, "Content-Type": "application/json"}
            for method, path in routes:
                answer = await client.request(method, url + path, headers=headers)
                await answer.read()
                allowed = offered == "Bearer sesame" or path == "/healthz"
                assert (answer.status != 401) == allowed, (offered, method, path)
                assert answer.ok or not allowed or method == "POST"
    assert tracker.preseeds == 1


async def test_a_link_with_the_token_leaves_a_cookie_without_it():
    async with (
        serving(dashboard_of(ListedTracker(10), "sesame")) as url,
        aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as client,
    ):
        assert (await client.get(f"{url}/?token=wrong")).status == 401
        answer = await client.get(f"{url}/?token=sesame")
        assert (answer.status, answer.url.query_string) == (200, "")
        [cookie] = client.cookie_jar
        assert "sesame" not in cookie.value and cookie["httponly"]


def test_an_empty_token_is_refused():
    with pytest.raises(BoxnetError, match="empty"):
        token_guard(" ")


async def test_without_a_token_other_sites_are_kept_out(client):
    async with serving(dashboard_of(tracker := ListedTracker(10), None)) as url:
        assert (await client.get(f"{url}/api/boxes", headers={"Host": "other.test"})).status == 403
        foreign = {"Origin": "http://other.test"}
        assert (await client.post(f"{url}/api/preseed", json={}, headers=foreign)).status == 403
        assert (await client.post(f"{url}/api/preseed", data={"a": "b"})).status == 415
    assert tracker.preseeds == 0


async def test_pages_cover_a_search_once_from_one_listing(client, monkeypatch):
    monkeypatch.setattr(app, "SNAPSHOT_SECONDS", 1e9)
    async with serving(dashboard_of(tracker := ListedTracker(1000), None)) as url:
        rows = []
        for offset in range(0, 80, 20):
            query = f"search=NORTH+unreachable&order=upload&limit=20&offset={offset}"
            page = await (await client.get(f"{url}/api/boxes?{query}")).json()
            rows += page["rows"]
        for bad in ("limit=501", "offset=-1", "order=colour"):
            assert (await client.get(f"{url}/api/boxes?{bad}")).status == 400
    wanted = [box for box in tracker.box_rows if box.zone == "north" and not box.reachable]
    wanted.sort(key=lambda box: -box.uploading_bytes_per_second)
    assert [row["id"] for row in rows] == [box.id for box in wanted]
    assert page["total"] == len(wanted) > 20
    assert tracker.listings == 1


@pytest.mark.parametrize("size", [0, 10, 10_000])
def test_the_picture_is_bounded_and_every_flow_has_its_ends(size):
    tracker = ListedTracker(size)
    boxes = tracker.box_rows[1:]  # one has left since it reported its flows
    picture = draw_swarm(boxes, tracker.flow_rows)
    assert len(picture["boxes"]) == min(len(boxes), MAX_DRAWN_BOXES)
    assert len(picture["boxes"]) + picture["others"] == len(boxes)
    assert bool(size) <= len(picture["flows"]) <= MAX_DRAWN_FLOWS
    ends = {box["id"] for box in picture["boxes"]} | {"server"}
    ends |= {"others"} if picture["others"] else set()
    assert all({flow.source, flow.box} <= ends for flow in picture["flows"])


async def test_status_names_the_same_two_server_shares_as_the_page():
    async with serving(dashboard_of(ListedTracker(10), None)) as url:
        shown = (await asyncio.to_thread(run_boxnet, "status", url)).out
    assert "30.0% without pre-seeding" in shown
    assert "80.0% with pre-seeding" in shown


async def test_an_operator_signs_in_and_finds_one_box_of_ten_thousand():
    tracker = ListedTracker(10_000)
    async with (
        serving(dashboard_of(tracker, TOKEN, 20 * 86400)) as url,
        chromium() as browser,
        open_page(browser, url, reduced_motion="reduce") as page,
    ):
        await page.fill("#token", "guess")
        await page.keyboard.press("Enter")
        await page.get_by_role("alert").wait_for()
        await page.fill("#token", TOKEN)
        await page.keyboard.press("Enter")
        await page.locator("#swarm circle").first.wait_for()
        figures = await page.inner_text("#figures")
        assert "30.0%\nwithout pre-seeding; 20% in the last minute" in figures
        assert "80.0%\nwith pre-seeding" in figures
        assert "12 Mbit/s\nfrom the server" in figures.replace("\xa0", " ")
        assert "a share of 7.5%" in figures
        assert await page.locator(".peak").all_inner_texts() == ["▲ pre-seeding reached 80 Mbit/s"]
        assert "in 20 days. Run `boxnet keys renew`" in await page.inner_text("#notices")
        assert "is certified until" in await page.inner_text("#keys")
        assert "<i>Été 2" in await page.inner_text("#titles")
        assert await page.evaluate("document.querySelectorAll('*').length") < 1500

        await page.locator("#boxes").get_by_text("Next").press("Enter")
        await until(page, "boxes.innerText.includes('13–24 of 10,000')")
        await page.fill("#boxes input", tracker.box_rows[7777].id[:10])
        await until(page, "boxes.innerText.includes('1–1 of 1')")
        assert tracker.box_rows[7777].host in await page.inner_text("#boxes")
        await page.press("#preseed", "Enter")
        await waiting.until(lambda: tracker.preseeds == 1)
        assert [error for error in page.errors if "401" not in error] == []

import socket

import pytest
from yarl import URL

from boxnet.errors import BoxnetError
from boxnet.web.app import box_app
from tests.support.file_videos import serving_box

FRIEND = "https://friend.test"


async def test_only_names_that_strangers_cannot_control_are_answered(videos, client, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Den.house.test")
    known = ["127.0.0.1:80", "[::1]:8080", "localhost", "box", "BOX.local.", "den.house.test"]
    known += ["tv.house.test:8443", "xn--tl-bjab.test"]
    foreign = ["other.test", "127.0.0.1.other.test", "localhost.other.test", "a.tv.house.test"]
    async with serving_box(videos, host_names=["TV.house.test", "télé.test"]) as url:
        for host in known:
            assert (await client.get(f"{url}/api/videos", headers={"Host": host})).ok, host
        for host in foreign:
            answer = await client.get(f"{url}/api/videos", headers={"Host": host})
            assert answer.status == 403
            assert f"--host-name {host}" in await answer.text()
        assert (await client.get(url, headers={"Host": "other.test@box"})).status == 400


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "video"}, 403),
        ({"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://box:81"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://[:x"}, 403),
        ({"Referer": "http://other.test/page"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://proxy.test"}, 200),
        ({"Origin": "http://box"}, 200),
        ({"Origin": "http://proxy:81", "X-Forwarded-Host": "proxy:81"}, 200),
    ],
)
async def test_other_sites_start_no_fetch(videos, url, client, small, headers, status):
    link = f"{url}/videos/{videos.add(small)}"
    answer = await client.get(link, headers=headers | {"Host": "box"})
    assert answer.status == status
    assert bool(videos.reads) == (status == 200)
    assert "Access-Control-Allow-Origin" not in answer.headers
    assert answer.headers["Cross-Origin-Resource-Policy"] == "same-origin"


async def test_cors_is_for_configured_origins_alone(videos, client, small):
    async with serving_box(videos, cors_origins=["HTTPS://Friend.test:443/"]) as url:
        link = f"{url}/videos/{videos.add(small)}"
        preflight = await client.options(link, headers={"Origin": FRIEND})
        assert "If-Range" in preflight.headers["Access-Control-Allow-Headers"]
        answer = await client.get(link, headers={"Origin": FRIEND, "Range": "bytes=0-1"})
        assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (206, FRIEND)
        assert "Content-Range" in answer.headers["Access-Control-Expose-Headers"]
        assert answer.headers["Vary"] == "Origin"
        for origin in (f"{FRIEND}.other.test", "http://friend.test", "null"):
            assert (await client.get(link, headers={"Origin": origin})).status == 403


@pytest.mark.parametrize(
    "options",
    [
        {"cors_origins": ["friend.test"]},
        {"cors_origins": ["https://*.test"]},
        {"host_names": ["https://tv.test/"]},
        {"host_names": [""]},
    ],
)
def test_a_mistyped_option_shows_the_right_form(videos, options):
    with pytest.raises(BoxnetError, match=r"like .*tv\.example\.org"):
        box_app(videos, **options)


async def test_no_path_leads_to_another_file(videos, url, client, small):
    video = videos.add(small)
    for path in (
        "/static/../app.py",
        "/static/%2e%2e%2fapp.py",
        "/static/..\\app.py",
        f"/videos/{video}/../../app.py",
        f"/api/videos/{video}/attachments/..%2f..%2fapp.py",
        f"/videos/{video}0",
        f"/videos/{'0' * 64}",
    ):
        assert (await client.get(URL(url + path, encoded=True))).status == 404, path

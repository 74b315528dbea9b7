import asyncio
from urllib.parse import quote

import aiohttp
import pytest

from tests.support import waiting
from tests.support.file_videos import CHUNK_BYTES

PUBLISHED = "Tue, 14 Nov 2023 22:13:20 GMT"
EARLIER = "Tue, 14 Nov 2023 22:13:19 GMT"


@pytest.mark.parametrize(
    ("asked", "first", "last"),
    [("0-1", 0, 1), ("-100", 900, 999), ("0-0", 0, 0), ("0-9999", 0, 999), ("600-", 600, 999)],
)
async def test_a_range_reads_only_its_bytes(videos, url, client, small, asked, first, last):
    answer = await client.get(
        f"{url}/videos/{videos.add(small)}", headers={"Range": f"bytes={asked}"}
    )
    assert answer.status == 206
    assert answer.headers["Content-Range"] == f"bytes {first}-{last}/1000"
    assert await answer.read() == small.read_bytes()[first : last + 1]
    assert videos.reads == [(first, last + 1, 1.0, False)]


async def test_a_range_past_the_end_is_refused(videos, url, client, small):
    answer = await client.get(f"{url}/videos/{videos.add(small)}", headers={"Range": "bytes=1000-"})
    assert (answer.status, answer.headers["Content-Range"]) == (416, "bytes */1000")
    assert not videos.reads


async def test_head_head_get_on_one_connection(videos, url, small):
    line = f" /videos/{videos.add(small)} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    reader, writer = await asyncio.open_connection("127.0.0.1", url.rpartition(":")[2])
    for method in (b"HEAD", b"HEAD", b"GET"):
        assert not videos.reads and not videos.manifests_read
        writer.write(method + line)
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200")
        for header in (b"Content-Length: 1000", b"Type: video/mp4", b"Accept-Ranges: bytes"):
            assert header in head
    assert await reader.readexactly(1000) == small.read_bytes()
    writer.close()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"If-Range": '"ID"'}, 206),
        ({"If-Range": PUBLISHED}, 206),
        ({"If-Range": 'W/"ID"'}, 200),
        ({"If-Range": '"other"'}, 200),
        ({"If-Range": EARLIER}, 200),
        ({"If-None-Match": '"other", W/"ID"'}, 304),
        ({"If-None-Match": "*"}, 304),
        ({"If-None-Match": '"other"', "If-Modified-Since": PUBLISHED}, 206),
        ({"If-Modified-Since": PUBLISHED}, 304),
        ({"If-Modified-Since": EARLIER}, 206),
        ({"If-Modified-Since": "yesterday"}, 206),
        ({"If-Match": '"ID"', "If-Unmodified-Since": EARLIER}, 206),
        ({"If-Match": "*"}, 206),
        ({"If-Match": 'W/"ID"'}, 412),
        ({"If-Match": '"other"', "If-None-Match": "*"}, 412),
        ({"If-Unmodified-Since": EARLIER}, 412),
        ({"If-Unmodified-Since": PUBLISHED}, 206),
    ],
)
async def test_conditions(videos, url, client, small, headers, status):
    video = videos.add(small)
    headers = {name: value.replace("ID", video) for name, value in headers.items()}
    answer = await client.get(f"{url}/videos/{video}", headers=headers | {"Range": "bytes=0-9"})
    assert answer.status == status
    assert bool(videos.reads) == (status < 300)
    if status != 412:
        assert answer.headers["ETag"] == f'"{video}"'


async def test_speed_and_download_reach_the_box(videos, url, client, small):
    name = 'L’été 日本 #1% "x"\r\n{}.mkv'
    link = f"{url}/videos/{videos.add(small, file_name=name)}/{quote(name)}"
    answer = await client.get(f"{link}?speed=2&download=1")
    assert await answer.read() == small.read_bytes()
    assert videos.reads == [(0, 1000, 2.0, True)]
    assert answer.content_disposition.type == "attachment"
    assert answer.content_disposition.filename == name


@pytest.mark.parametrize("query", ["speed=0", "speed=nan", "speed=99", "speed=x", "download=x"])
async def test_a_bad_query_is_explained(videos, url, client, small, query):
    answer = await client.get(f"{url}/videos/{videos.add(small)}?{query}")
    assert answer.status == 400
    assert f"{query.partition('=')[0]} must be" in await answer.text()


async def test_a_failure_to_start_is_a_503_with_the_reason(videos, url, client, small):
    videos.fail_from = 0
    answer = await client.get(f"{url}/videos/{videos.add(small)}")
    assert answer.status == 503
    assert "The server is down" in await answer.text()
    assert videos.readers == 0


async def test_a_later_failure_aborts_the_connection(videos, url, client, large):
    videos.fail_from = 100 * CHUNK_BYTES
    answer = await client.get(f"{url}/videos/{videos.add(large)}")
    assert answer.status == 200
    with pytest.raises(aiohttp.ClientPayloadError):
        await answer.read()


async def test_aborted_requests_leave_nothing_behind(videos, url, large, caplog):
    video, idle_tasks = videos.add(large), len(asyncio.all_tasks())
    videos.wait_from = 32 << 20
    writers = []
    # Blocked on the socket, waiting for the first chunk, and waiting for the second.
    for start in [0, videos.wait_from, videos.wait_from - 1, videos.wait_from] * 50:
        _, writer = await asyncio.open_connection("127.0.0.1", url.rpartition(":")[2])
        writer.write(
            f"GET /videos/{video} HTTP/1.1\r\nHost: box\r\nRange: bytes={start}-\r\n\r\n".encode()
        )
        writers.append(writer)
    await waiting.until(lambda: videos.readers == 200)
    for writer in writers:
        writer.close()
    await waiting.until(lambda: videos.readers == 0 and len(asyncio.all_tasks()) == idle_tasks)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]

from dataclasses import fields

import pytest

from boxnet.box.api import BoxStatistics
from boxnet.media.details import Details

SUBTITLES = "WEBVTT\n\n00:00.000 --> 00:05.000\nÉté\n".encode()


async def test_the_list_follows_the_catalog(videos, url, client, small):
    tenth = videos.add(small, "Episode 10")
    first = await client.get(f"{url}/api/videos")
    assert await first.json() == [
        {"id": tenth, "title": "Episode 10", "size": 1000, "duration": 10}
        | {"display_title": "Episode 10"}
        | dict.fromkeys(("series", "season", "episode", "year"))
    ]
    unless_same = {"If-None-Match": first.headers["ETag"]}
    assert (await client.get(f"{url}/api/videos", headers=unless_same)).status == 304
    videos.add(small, "episode 2")
    second = await client.get(f"{url}/api/videos", headers=unless_same)
    assert [one["title"] for one in await second.json()] == ["episode 2", "Episode 10"]


@pytest.mark.parametrize(
    ("headers", "relative"),
    [({}, False), ({"X-Forwarded-Proto": "https"}, True), ({"User-Agent": "VLC/3.0"}, True)],
)
async def test_the_playlist_keeps_titles_as_text(videos, url, client, small, headers, relative):
    video = videos.add(small, "Été\r\n#EXTINF:1,x\u2028y", file_name="é #1%.mkv")
    answer = await client.get(f"{url}/playlist.m3u", headers=headers)
    assert (await answer.text()).splitlines() == [
        "#EXTM3U",
        "#EXTINF:10,Été #EXTINF:1,x y",
        f"{'' if relative else url + '/'}videos/{video}/%C3%A9%20%231%25.mkv",
    ]


async def test_the_playlist_is_grouped(videos, url, client, small):
    videos.add(small, "Amber")
    for number in (10, 2):
        videos.add(small, f"e{number}", details=Details(f"Z, {number}", "Z,\nz", 1, number))
    lines = (await (await client.get(f"{url}/playlist.m3u")).text()).splitlines()
    assert [line for line in lines[1:] if line.startswith("#")] == [
        *("#EXTINF:10,Z, 2", "#EXTGRP:Z, z", "#EXTINF:10,Z, 10", "#EXTGRP:Z, z"),
        *("#EXTINF:10,Amber", "#EXTGRP:Films"),
    ]


async def test_posters_and_subtitles(videos, url, client, small):
    video = videos.add(small, poster=b"picture", subtitles=[("fr", "Français", SUBTITLES)])
    poster = await client.get(f"{url}/api/videos/{video}/poster")
    assert (poster.content_type, await poster.read()) == ("image/jpeg", b"picture")
    again = await client.get(poster.url, headers={"If-None-Match": poster.headers["ETag"]})
    assert again.status == 304
    [track] = (await (await client.get(f"{url}/api/videos/{video}")).json())["subtitles"]
    assert (track["language"], track["label"]) == ("fr", "Français")
    playlist = await (await client.get(f"{url}/playlist.m3u")).text()
    assert f"#EXTVLCOPT:input-slave={url}/{track['path']}\n" in playlist
    answer = await client.get(f"{url}/{track['path']}")
    assert (answer.content_type, await answer.read()) == ("text/vtt", SUBTITLES)
    bare = videos.add(small, "No poster")
    assert (await client.get(f"{url}/api/videos/{bare}/poster")).status == 404


async def test_only_a_sound_playhead_report_steers(videos, url, client, small):
    link = f"{url}/api/videos/{videos.add(small)}/playhead"
    as_json = {"Content-Type": "application/json"}
    for body in (
        b"",
        b"[]",
        b'{"\xff": 1}',
        b'{"playhead_seconds": -1}',
        b'{"playhead_seconds": 1e999}',
        b'{"playhead_seconds": 1, "speed": 0}',
        b'{"x":' + b"[" * 4000,
    ):
        assert (await client.post(link, data=body, headers=as_json)).status == 400, body
    assert (await client.post(link, data=b" " * 5000, headers=as_json)).status == 413
    assert (await client.post(link, data='{"playhead_seconds": 1}')).status == 415
    report = {"playhead_seconds": 3, "speed": 2, "later": True}
    assert (await client.post(link, json=report)).status == 204
    assert videos.steers == [(3, 2)]


async def test_statistics_are_whole(url, client):
    statistics = await (await client.get(f"{url}/api/stats")).json()
    assert list(statistics) == [field.name for field in fields(BoxStatistics)]

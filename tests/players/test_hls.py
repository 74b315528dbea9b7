"""HLS from real daemons, read by hand, by ffmpeg and by mpv."""

import gzip
import json
import re
import urllib.error
import urllib.request
from urllib.parse import urljoin

import numpy as np
import pytest

from tests.players.test_real_players import output_of
from tests.support.adaptive import adaptive_source, publish_adaptive
from tests.support.swarm import Swarm, fetch, wait_until

SECONDS = 16
SUBTITLES = "1\n00:00:01,000 --> 00:00:03,000\nBonjour\n"
MPV = ("--no-config", "--load-scripts=no", "--ytdl=no")


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hls")
    source = adaptive_source(folder / "film.mp4", SECONDS, languages=("eng", "fra"))
    (folder / "film.fr.srt").write_text(SUBTITLES)
    with Swarm(folder) as swarm:
        swarm.film = publish_adaptive(swarm, source)
        swarm.plain = swarm.publish(adaptive_source(folder / "plain.mp4", 1))
        swarm.start(boxes=2, helps=False)
        yield swarm


def master_of(network, box=0):
    return f"{network.boxes[box].url}/hls/{network.film.entry.id.hex()}/master.m3u8"


def text_at(url, **headers):
    status, body = fetch(url, headers=headers)
    assert status == 200, body
    return body.decode()


def links_in(playlist):
    return re.findall(r'URI="([^"]+)"', playlist) + re.findall(r"^[^#\n].*", playlist, re.M)


def pitch_of(samples):
    """Of mono sound at 8 kHz."""
    wave = np.frombuffer(samples, np.int16)
    return round(np.argmax(abs(np.fft.rfft(wave))) * 8000 / len(wave))


def frames_of(source, *options):
    listed = output_of("ffmpeg", "-v", "error", "-i", source, *options, "-f", "framemd5", "-")
    return [line.split()[-1] for line in listed.splitlines() if not line.startswith("#")]


def test_ffmpeg_decodes_one_rung_and_one_sound_and_its_probes_cost_little(network, tmp_path):
    film, box, sound = network.film, network.boxes[0], tmp_path / "sound"
    low, top = film.entry.renditions.rungs
    (tmp_path / "low.mp4").write_bytes(film.files[low.id])
    # The master playlist has the top rung first.
    french = ("-map", "0:a:1", "-ac", "1", "-ar", "8000", "-f", "s16le", sound)
    frames = frames_of(master_of(network), *french, "-map", "0:v:1")
    assert frames == frames_of(tmp_path / "low.mp4")
    assert len(frames) == 25 * SECONDS
    assert pitch_of(sound.read_bytes()) == 880
    assert sound.stat().st_size == pytest.approx(2 * 8000 * SECONDS, rel=0.01)
    played = low.size + film.entry.renditions.sound[1].size
    assert box.stats()["bytes_from_server"] < played + 0.45 * top.size


def test_mpv_seeks_and_decodes_picture_and_sound(network, tmp_path):
    sound = ("--ao=pcm", "--ao-pcm-waveheader=no", f"--ao-pcm-file={tmp_path}/sound")
    sound += ("--audio-channels=mono", "--audio-samplerate=8000", "--audio-format=s16")
    picture = ("--vo=image", "--vo-image-format=png", f"--vo-image-outdir={tmp_path}", "--untimed")
    playing = "--term-playing-msg=at ${=time-pos}"
    url = master_of(network, 1)
    assert "at 11.0" in output_of(
        "mpv", *MPV, *sound, *picture, "--start=11", "--length=1", playing, url
    )
    assert len({each.read_bytes() for each in tmp_path.glob("*.png")}) >= 20
    assert pitch_of((tmp_path / "sound").read_bytes()) == pytest.approx(440, abs=2)


def test_the_byte_ranges_of_every_playlist_make_up_its_rendition(network):
    film, url = network.film, master_of(network)
    master = text_at(url)
    assert not any("//" in link or link.startswith("/") for link in links_in(master))
    served = []
    for link in links_in(master):
        playlist = text_at(urljoin(url, link))
        assert playlist.endswith("#EXT-X-ENDLIST\n")
        [file] = {urljoin(urljoin(url, link), each) for each in links_in(playlist)}
        if file.endswith(".vtt"):
            assert re.match(r"WEBVTT\nX-TIMESTAMP-MAP=.*\n\n(.*\n)+Bonjour", text_at(file))
            continue
        assert "#EXT-X-TARGETDURATION:2\n" in playlist
        data = b""
        for length, start in re.findall(r"(\d+)@(\d+)", playlist):
            wanted = f"bytes={start}-{int(start) + int(length) - 1}"
            status, body = fetch(file, headers={"Range": wanted})
            assert status == 206
            data += body
        served.append(data)
    assert sorted(served) == sorted(film.files.values())


def test_ffprobe_finds_what_the_master_playlist_states(network):
    command = ("-v", "error", "-show_programs", "-of", "json", master_of(network))
    programs = json.loads(output_of("ffprobe", *command))["programs"]
    stated = re.findall(r":BANDWIDTH=(\d+).*RESOLUTION=(\d+)x(\d+)", text_at(master_of(network)))
    found = [
        (program["tags"]["variant_bitrate"], str(stream["width"]), str(stream["height"]))
        for program in programs
        for stream in program["streams"]
        if stream["codec_type"] == "video"
    ]
    assert found == stated
    assert len(found) == 2


def test_a_playlist_is_compressed_for_a_player_that_asks(network):
    _, body = fetch(master_of(network), headers={"Accept-Encoding": "gzip"})
    assert gzip.decompress(body).startswith(b"#EXTM3U\n")


def test_a_player_is_one_viewer_of_its_title(network):
    box, title = network.boxes[1], network.film.entry.id.hex()
    wait_until(lambda: not network.tracker.stats()["viewers"], "earlier tests to end")
    for name in ("picture-0", "picture-1", "sound-0"):
        url = urljoin(master_of(network, 1), f"onePlayer/{name}.mp4")
        assert fetch(url, headers={"Range": "bytes=2000-2999"})[0] == 206
    assert [(each["video"], each["rung"]) for each in box.stats()["viewings"]] == [(title, 1)]
    rows = network.tracker.api("titles")["rows"]
    assert {row["id"]: row["viewers"] for row in rows} == {title: 1, network.plain.id: 0}
    assert (network.tracker.stats()["viewers"], network.tracker.stats()["videos"]) == (1, 2)


@pytest.mark.parametrize(
    ("path", "status", "remedy"),
    [
        ("{plain}/master.m3u8", 404, "publish --adaptive"),
        ("0" * 64 + "/master.m3u8", 404, "/api/videos"),
        ("{rung}/master.m3u8", 404, "/api/videos"),
        ("{film}/master.m3u8?player=%22%0A", 400, "letters and digits"),
        ("{film}/onePlayer/picture-2.m3u8", 404, "master.m3u8"),
        ("{film}/onePlayer/sound-2.mp4", 404, "master.m3u8"),
        ("{film}/onePlayer/subtitles-1.vtt", 404, "no such subtitles"),
        ("{film}/onePlayer/picture-1/99.ts", 404, "no such fragment"),
    ],
)
def test_what_does_not_exist_is_refused_with_a_reason(network, path, status, remedy):
    film = network.film.entry
    ids = {
        "plain": network.plain.id,
        "film": film.id.hex(),
        "rung": film.renditions.rungs[0].id.hex(),
    }
    answer, body = fetch(f"{network.boxes[0].url}/hls/{path.format(**ids)}")
    assert (answer, remedy in body.decode()) == (status, True)


def test_a_report_is_answered_with_the_rung(network):
    def report(**fields):
        url = urljoin(master_of(network), "thePagesPlayer/playhead")
        body, headers = json.dumps(fields).encode(), {"Content-Type": "application/json"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return json.load(opener.open(urllib.request.Request(url, body, headers)))

    assert report(playhead_seconds=1e9, chooser="box") == {"rung": 1}
    with pytest.raises(urllib.error.HTTPError, match="400") as refusal:
        report(playhead_seconds=0, chooser="nobody")
    refusal.value.close()

"""A real tracker, server and box in one namespace, and clients by others in the next."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.dlna.home import BOX, TELEVISION, Home, client_on, crawl, links
from tests.support.needs import need, need_program
from tests.support.swarm import Swarm, fetch

pytestmark = pytest.mark.long
CLIENTS = Path(__file__).with_name("clients")
SYSTEM_PYTHON = "/usr/bin/python3"
SECONDS, SOUGHT = 30, 21
# Both tell the time: the picture grows brighter, and the tone rises by 10 Hz a second.
PICTURE = (
    f"color=black:16x16:r=25,geq=lum='16+219*T/{SECONDS}':cb=128:cr=128,scale=192:108,setsar=1"
)
TONE = "aevalsrc='sin(2*PI*(300+5*t)*t)/2':s=48000"


def make_library(folder):
    """An AVI with AC-3, which few sets play, and an episode."""
    film = folder / "Copper Hill (1999)" / "Copper Hill (1999).avi"
    episode = folder / "Moss Lane" / "Season 2" / "Moss Lane S02E10.mp4"
    for path in (film, episode):
        path.parent.mkdir(parents=True)
    command = f"-v error -f lavfi -i {PICTURE} -f lavfi -i {TONE}".split()
    command += [*f"-t {SECONDS} -c:v mpeg4 -q:v 2 -c:a ac3".split(), film, "-t", "1", episode]
    subprocess.run([need_program("ffmpeg"), *command], check=True)
    film.with_suffix(".en.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nL’été\n", "utf-8")
    return film, episode


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    need(sys.platform == "linux", "namespaces need Linux")
    folder = tmp_path_factory.mktemp("home")
    with ExitStack() as undo:
        home = Home(undo)
        undo.enter_context(home.box.entered())  # so every process of the swarm starts in there
        swarm = undo.enter_context(Swarm(folder))
        film, _ = swarm.publish_all(make_library(folder / "videos"))
        swarm.run("publish", film.path, "--data", swarm.data, "--adaptive")
        [box] = swarm.start(boxes=1, dlna=True)
        yield home, swarm, box


def home_url(box):
    return box.url.replace("127.0.0.1", BOX)


def run_vlc(home, *arguments):
    need_program("vlc")
    return json.loads(home.television.run(sys.executable, CLIENTS / "vlc.py", *arguments))


async def converted_link(home, box):
    async with client_on(home.television) as television:
        tree = await crawl(television, url=home_url(box))
    return links(tree["/Converted/Films/Copper Hill"], "video/")[0]


def test_gupnp_finds_searches_and_subscribes_and_no_video_is_fetched(network):
    home, _, box = network
    need_program("gssdp-discover")
    before = box.stats()["bytes_from_server"]
    learned = json.loads(home.television.run(SYSTEM_PYTHON, CLIENTS / "gupnp.py", TELEVISION))
    assert list(learned["items"]) == ["Copper Hill", "Moss Lane - S02E10"]
    assert {"Browse", "Search"} <= set(learned["actions"])
    assert learned["event"][0] == learned["event"][1]
    files = learned["items"]["Copper Hill"]
    kinds = ["video/x-msvideo", "video/mp4", "text/srt", "image/jpeg"]
    assert list(dict(files)) == kinds
    assert all(f":{kind}:" in learned["protocols"] for kind in kinds)

    for kind, url in files:
        assert fetch(url, "HEAD")[0] == 200, kind
    assert fetch(dict(files)["text/srt"])[1].decode("utf-8-sig").split()[-1] == "L’été"
    [thumbnail] = [url for _, url in files if "thumbnail" in url]
    probe = ["-v", "error", "-show_entries", "stream=width,height", "-of", "csv=p=0"]
    assert home.television.run("ffprobe", *probe, thumbnail).strip() == "160,90"
    assert box.stats()["bytes_from_server"] == before


def test_vlc_finds_the_box_and_plays_and_seeks_the_converted_film(network):
    home, *_ = network
    found = {path.split("/", 2)[2]: url for path, url in run_vlc(home, "find").items()}
    assert list(found) == [
        "Films/Copper Hill",
        "Series/Moss Lane/Season 2/Moss Lane - S02E10",
        "Converted/Films/Copper Hill",
    ]
    played = run_vlc(home, "play", found["Converted/Films/Copper Hill"], SOUGHT)
    assert played["seconds"] == pytest.approx(SECONDS, abs=0.2)
    for part, start in ((played["first"], 0), (played["sought"], SOUGHT)):
        assert start - 2 < part["brightness"] / 255 * SECONDS < start + 6, played
        assert start - 2 < (part["hertz"] - 300) / 10 < start + 6, played


async def test_ffmpeg_decodes_all_of_the_converted_film_and_seeks_in_it(network):
    home, _, box = network
    link = await converted_link(home, box)
    assert len(fetch(link.text)[1]) == int(link.get("size"))

    def decode(*options):
        measures = "-vf signalstats,metadata=print:key=lavfi.signalstats.YAVG:file=- "
        measures += "-af astats=measure_perchannel=Zero_crossings_rate+Number_of_samples -f null -"
        command = [*home.television.prefix, "ffmpeg", "-nostdin", "-xerror", *options, "-i"]
        done = subprocess.run(
            [*command, link.text, *measures.split()], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        lumas = re.findall(r"YAVG=([\d.]+)", done.stdout)
        crossings = float(re.search(r"Zero crossings rate: ([\d.]+)", done.stderr)[1])
        samples = int(re.search(r"Number of samples: (\d+)", done.stderr)[1])
        seen = [(float(each) - 16) / 219 * SECONDS for each in lumas]
        return seen, (crossings * 24_000 - 300) / 10, samples / 48_000

    seen, _, sound_seconds = decode()
    assert (len(seen) / 25, sound_seconds) == pytest.approx((SECONDS, SECONDS), abs=0.1)
    for start in (9, 10, SOUGHT):  # inside fragments, and where one begins
        seen, heard, sound_seconds = decode("-ss", str(start), "-t", "3")
        assert (seen[len(seen) // 2], heard) == pytest.approx((start + 1.5,) * 2, abs=0.4)
        assert (len(seen) / 25, sound_seconds) == pytest.approx((3, 3), abs=0.1)


def test_avahi_finds_the_page(network, tmp_path):
    home, _, box = network
    programs = [need_program(each) for each in ("dbus-daemon", "avahi-daemon", "avahi-browse")]
    (settings := tmp_path / "avahi.conf").write_text("[publish]\ndisable-publishing=yes\n")
    # With its own /run and process ids, so that it meets no daemon of this machine and leaves none.
    script = f"""
        mount -t tmpfs none /run && mkdir /run/dbus
        {programs[0]} --system --fork
        {programs[1]} -f {settings} --daemonize --no-chroot --no-rlimits
        for attempt in $(seq 30); do {programs[2]} -rtp _http._tcp | grep ^= && break; done
    """
    apart = ("unshare", "--mount", "--pid", "--fork", "--kill-child")
    found = home.television.run(*apart, "sh", "-ec", script).strip().split(";")
    host = f"boxnet-{box.stats()['id'][:6]}.local"
    assert found[6:] == [host, BOX, box.url.rpartition(":")[2], '"path=/"']
    assert fetch(f"{home_url(box)}/api/videos", headers={"Host": host})[0] == 200


def test_without_the_flag_nothing_is_imported_and_no_datagram_is_heard_or_sent(network):
    home, swarm, box = network

    def has_udp(daemon):
        return f"pid={daemon.process.pid}," in home.box.run(need_program("ss"), "-Huanp")

    plain = swarm.add_box()
    plain.argv[1:1] = ["-X", "importtime"]
    swarm.start()
    assert "boxnet.web.app" in plain.log
    assert not re.search(r"dlna|zeroconf|ifaddr|async_upnp_client", plain.log.split("Box ")[0])
    assert has_udp(box) and not has_udp(plain)
    assert fetch(f"{plain.url}/dlna/description.xml")[0] == 404
    with pytest.raises(ConnectionRefusedError):
        fetch(f"{home_url(plain)}/")

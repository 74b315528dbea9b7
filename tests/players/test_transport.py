"""Fragments as MPEG transport streams, judged by ffmpeg."""

import asyncio
import re
import subprocess

import pytest

from boxnet.errors import FormatError
from boxnet.media.layout import Layout
from boxnet.media.mp4 import samples_in
from boxnet.web.hls import transport
from boxnet.web.hls.elementary import Coding
from tests.players.test_hls import frames_of
from tests.support.adaptive import adaptive_source, publish_adaptive
from tests.support.swarm import Swarm

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transport")
    with Swarm(folder) as swarm:
        return publish_adaptive(swarm, adaptive_source(folder / "film.mp4", 6))


def fragment_of(film, rendition, number):
    span = Layout(film.fragments[rendition.id], rendition.size).span(number)
    return film.files[rendition.id][span.start : span.stop]


def packets_of(film, rendition, fragment, chunk_bytes=1 << 16):
    async def chunks():
        for start in range(0, len(fragment), chunk_bytes):
            yield fragment[start : start + chunk_bytes]

    async def joined():
        described = (rendition, film.entry.renditions.rungs[0])
        codings = (Coding(film.fragments[each.id].header) for each in described)
        return b"".join([each async for each in transport.stream(chunks(), *codings)])

    return asyncio.run(joined())


def saved(path, film, renditions):
    """One fragment of each of these, in turn."""
    parts = (packets_of(film, r, fragment_of(film, r, n)) for n, r in enumerate(renditions))
    path.write_bytes(b"".join(parts))
    return path


def test_a_decoder_follows_a_change_of_rung_and_loses_no_frame(film, tmp_path):
    low, top = film.entry.renditions.rungs
    own_size, frames = ("-autoscale", "0"), {}
    for rung in (low, top):
        (tmp_path / "rung.mp4").write_bytes(film.files[rung.id])
        frames[rung] = frames_of(tmp_path / "rung.mp4", *own_size)
    changing = frames_of(saved(tmp_path / "all.ts", film, [top, low, top]), *own_size)
    assert changing == frames[top][:50] + frames[low][50:100] + frames[top][100:]
    assert frames[low][50:100] != frames[top][50:100]


def test_picture_and_sound_keep_their_times(film, tmp_path):
    def shifts(rendition):
        (tmp_path / "a.mp4").write_bytes(film.files[rendition.id])
        saved(tmp_path / "a.ts", film, [rendition] * len(film.fragments[rendition.id].sizes))
        probe = ["ffprobe", "-v", "warning", "-show_entries", "packet=pts_time"]
        told = [
            subprocess.run([*probe, tmp_path / name], capture_output=True, text=True, check=True)
            for name in ("a.mp4", "a.ts")
        ]
        assert told[1].stderr == ""
        before, after = (re.findall(r"pts_time=(.*)", each.stdout) for each in told)
        return [float(b) - float(a) for a, b in zip(before, after, strict=True)]

    found = [shift for each in film.entry.renditions.all for shift in shifts(each)]
    assert max(found) - min(found) < 0.001


def test_any_cut_into_chunks_gives_the_same_packets(film):
    for rendition in film.entry.renditions.all:
        fragment = fragment_of(film, rendition, 1)
        assert packets_of(film, rendition, fragment, 3) == packets_of(film, rendition, fragment)


def test_a_fragment_that_ends_early_is_refused(film):
    rung = film.entry.renditions.rungs[0]
    fragment = fragment_of(film, rung, 0)
    for length in (2, 100, len(fragment) - 1):
        with pytest.raises(FormatError, match="Publish it again"):
            packets_of(film, rung, fragment[:length])


def test_a_fragment_lists_its_samples(film):
    fragment = fragment_of(film, film.entry.renditions.rungs[0], 1)
    head_bytes = int.from_bytes(fragment[:4])
    listed = samples_in(fragment[:head_bytes])
    assert [each.is_keyframe for each in listed] == [True] + [False] * 49
    assert [each.decoded_ticks / each.ticks for each in listed] == list(range(50, 100))
    assert head_bytes + 8 + sum(each.size for each in listed) == len(fragment)

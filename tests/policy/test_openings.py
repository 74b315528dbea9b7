"""Which bytes are a video's opening, and which openings fit."""

from types import SimpleNamespace

import pytest

from boxnet import bits
from boxnet.media.catalog import Entry
from boxnet.media.geometry import geometry_for
from boxnet.policy import openings
from server.publishing.probe import probe
from tests.support.clips import clip_as


@pytest.mark.parametrize(
    ("container", "index_mark"), [("mp4", b"moov"), ("mp4-index-last", b"moov"), ("mkv", None)]
)
def test_an_opening_has_the_index_wherever_it_is_and_little_else(container, index_mark):
    path = clip_as(container, seconds=20)
    data, probed = path.read_bytes(), probe(path, lambda *_: None)
    geometry = geometry_for(len(data), probed.duration)
    manifest = SimpleNamespace(
        geometry=geometry, time_index=probed.time_index, media_type=probed.media_type
    )
    segments = openings.segments(manifest, 2)
    index_at = data.rindex(index_mark or b"\x1c\x53\xbb\x6b")  # or Matroska's cues
    assert segments >> index_at // geometry.segment_bytes & 1
    assert probed.time_index.time_at(bits.first_absent(segments, 0) * geometry.segment_bytes) >= 2
    assert segments.bit_count() <= geometry.segments // 4


def chosen(room_seconds, kept=()):
    facts = ("", "", "video/mp4", 100_000, 100.0, 0.0, False)
    titles = [Entry(bytes([number]), 1, *facts) for number in range(1, 13)]
    found = openings.choose(titles, None, lambda each: each.stop, kept, 1000 * room_seconds)
    return {each.entry.id[0]: each.seconds for each in found}


def test_many_short_openings_come_before_long_ones():
    assert chosen(1) == {}
    assert chosen(7) == {1: 2, 2: 2, 3: 2}
    assert chosen(22) == {1: 6} | dict.fromkeys(range(2, 10), 2)
    assert chosen(72) == dict.fromkeys(range(1, 13), 6)


def test_one_that_is_kept_gives_way_only_to_a_much_likelier_title():
    assert list(chosen(6, kept=[bytes([4])])) == [1, 2, 4]
    assert list(chosen(6, kept=[bytes([5])])) == [1, 2, 3]

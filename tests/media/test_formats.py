from dataclasses import replace
from random import Random

import msgpack
import msgspec
import pytest
from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.geometry import Geometry, geometry_for
from boxnet.media.hashes import HashPage, HashTree, verify_page
from boxnet.media.manifest import Attachment, Manifest, open_manifest, sign_manifest
from boxnet.media.signing import sign, verify
from boxnet.media.time_index import TimeIndex

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
PUBLIC = KEY.public_key()
STRANGER = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
MANIFEST = Manifest(
    id=bytes(32),
    revision=3,
    title="L’été\n<b>",
    file_name="a.mkv",
    media_type="video/x-matroska",
    duration=10.0,
    geometry=Geometry(100_000, 1024),
    time_index=TimeIndex([(0, 0), (500, 0), (900, 0.29), (900, 2), (100_000, 10)]),
    hash_root=bytes(16),
    attachments=(Attachment.describe(b"WEBVTT\n", "en.vtt", "subtitles", "en", "English"),),
)


def entry(number, title="title"):
    id = blake3(b"%d" % number).digest()
    return Entry(id, 1, title, "a.mp4", "video/mp4", 1000, 1.5, 1e9, False)


def resigned(**changes):
    fields = msgpack.unpackb(verify(PUBLIC, "manifest", sign_manifest(MANIFEST, KEY)))
    return sign(KEY, "manifest", msgpack.packb(fields | changes))


@pytest.mark.parametrize(("size", "duration"), [(15e6, 60), (20e9, 7200), (1e6, 5.3)])
def test_a_segment_lasts_about_half_a_second(size, duration):
    geometry = geometry_for(int(size), duration)
    assert geometry.block_bytes % 128 == 0
    assert geometry.segment_bytes / (size / duration) == pytest.approx(0.5, abs=0.02)
    assert sum(map(geometry.segment_length, range(geometry.segments))) == size


def test_geometry_keeps_to_its_limits():
    assert geometry_for(1, 1000).block_bytes == limits.MIN_BLOCK_BYTES
    assert geometry_for(10**10, 0.01).block_bytes == limits.MAX_BLOCK_BYTES
    assert geometry_for(10**12, 10**7).segments <= limits.MAX_SEGMENTS
    with pytest.raises(FormatError, match="Split it"):
        geometry_for(10**14, 1000)


@pytest.mark.parametrize(("segments", "stripes"), [(1, 1), (32, 3), (33, 64), (150, 7)])
def test_a_hash_page_verifies_in_its_own_place_only(segments, stripes):
    geometry = Geometry(128 * segments, 128, 1, stripes)

    def hashes(stripe, page):
        return b"".join(b"%8d%8d" % (stripe, each) for each in geometry.page_segments(page))

    tree, random = HashTree(geometry, hashes), Random(0)
    for page in range(geometry.pages):
        for stripe in range(stripes):
            found = tree.page(stripe, page)
            last = geometry.page_segments(page)[-1]
            assert found.block_hash(last) == b"%8d%8d" % (stripe, last)
            assert verify_page(tree.root, geometry, stripe, page, found)
            assert not verify_page(tree.root, geometry, stripe + 1, page, found)
            assert not verify_page(tree.root, geometry, stripe, page + 1, found)
            joined = bytearray(found.hashes + found.proof)
            joined[random.randrange(len(joined))] ^= 1
            cut = len(found.hashes)
            altered = HashPage(bytes(joined[:cut]), bytes(joined[cut:]))
            assert not verify_page(tree.root, geometry, stripe, page, altered)


def test_the_time_index_interpolates_and_clamps():
    index = MANIFEST.time_index
    times = [index.time_at(offset) for offset in (-5, 499, 700, 900, 100_000, 10**9)]
    assert times == pytest.approx([0, 0, 0.145, 2, 10, 10])
    offsets = [index.offset_at(seconds) for seconds in (-1, 0, 0.145, 1, 6, 10, float("inf"))]
    assert offsets == [0, 500, 700, 900, 50_450, 100_000, 100_000]
    with pytest.raises(FormatError, match="backwards"):
        TimeIndex([(0, 0), (10, 2), (20, 1)])


def test_a_manifest_survives_signing_and_ignores_unknown_fields():
    assert open_manifest(sign_manifest(MANIFEST, KEY), PUBLIC) == MANIFEST
    assert open_manifest(resigned(later=[1, 2]), PUBLIC) == MANIFEST
    assert MANIFEST.attachments[0].matches(b"WEBVTT\n")
    assert not MANIFEST.attachments[0].matches(b"WEBVTX\n")


def test_the_largest_manifest_fits_its_limit():
    points = [(n << 22, n * 70.0) for n in range(limits.MAX_TIME_INDEX_POINTS)]
    largest = replace(
        MANIFEST,
        title="😀" * limits.MAX_TITLE_CHARS,
        geometry=geometry_for(points[-1][0], points[-1][1]),
        time_index=TimeIndex(points),
        attachments=MANIFEST.attachments * limits.MAX_ATTACHMENTS,
    )
    assert open_manifest(sign_manifest(largest, KEY), PUBLIC) == largest


def test_no_altered_manifest_opens():
    signed = sign_manifest(MANIFEST, KEY)
    forgeries = [
        sign_manifest(MANIFEST, STRANGER),
        sign(KEY, "catalog", verify(PUBLIC, "manifest", signed)),
        *(signed[:at] for at in range(0, len(signed), 7)),
        *(signed[:at] + bytes([signed[at] ^ 1]) + signed[at + 1 :] for at in range(len(signed))),
    ]
    for forgery in forgeries:
        with pytest.raises(FormatError):
            open_manifest(forgery, PUBLIC)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "newer format"),
        ({"block_bytes": 1000}, "cannot be cut"),
        ({"size": 5}, "time index"),
        ({"duration": float("nan")}, "duration"),
        ({"media_type": "video/mp4\r\nX: y"}, "media_type"),
        ({"later": bytes(limits.MAX_MANIFEST_BYTES)}, "limit"),
    ],
)
def test_a_signed_manifest_is_still_validated(changes, message):
    with pytest.raises(FormatError, match=message):
        open_manifest(resigned(**changes), PUBLIC)


def test_a_damaged_payload_raises_nothing_but_format_errors():
    payload, random = verify(PUBLIC, "manifest", sign_manifest(MANIFEST, KEY)), Random(0)
    refused = 0
    for _ in range(1000):
        damaged = bytearray(payload)
        damaged[random.randrange(len(damaged))] = random.randrange(256)
        try:
            open_manifest(sign(KEY, "manifest", bytes(damaged)), PUBLIC)
        except FormatError:
            refused += 1
    assert refused > 500


def test_a_change_to_the_catalog_moves_one_page():
    entries = [entry(number) for number in range(500)]
    old = Catalog.build(entries, 1, KEY)
    for changed in ([*entries, entry(500)], entries[1:], [entry(0, "new"), *entries[1:]]):
        new = Catalog.build(changed, 2, KEY)
        (page,) = old.stale_pages(new.head, PUBLIC)
        updated = old.updated(new.head, {page: new.pages[page]}, PUBLIC)
        assert updated.entries == {each.id: each for each in changed}
        assert Catalog.from_bytes(updated.to_bytes(), PUBLIC) == new
    assert Catalog.from_bytes(Catalog.empty().to_bytes(), PUBLIC).revision == 0


def test_forged_and_rolled_back_catalogs_are_refused():
    old, new = Catalog.build([entry(1)], 1, KEY), Catalog.build([entry(1, "new")], 2, KEY)
    forged = Catalog.build([entry(1, "forged")], 3, STRANGER)
    assert [new.stale_pages(head, PUBLIC) for head in (old.head, new.head, b"")] == [None] * 3
    for held, head, pages in (
        (new, old.head, old.pages),
        (old, forged.head, forged.pages),
        (old, new.head, forged.pages),
        (old, new.head, []),
    ):
        with pytest.raises(FormatError):
            held.updated(head, dict(enumerate(pages)), PUBLIC)
    with pytest.raises(FormatError, match="title"):
        Catalog.build([msgspec.structs.replace(entry(1), title="x" * 301)], 1, KEY)


def test_a_later_kind_of_attachment_does_not_make_a_video_unplayable():
    fields = msgpack.unpackb(verify(PUBLIC, "manifest", sign_manifest(MANIFEST, KEY)))
    chapters = fields["attachments"][0] | {"name": "chapters.vtt", "kind": "chapters"}
    manifest = open_manifest(resigned(attachments=[*fields["attachments"], chapters]), PUBLIC)
    assert [each.kind for each in manifest.attachments] == ["subtitles", "chapters"]

"""Our parsers, each with sound inputs to start from and a check that must hold for any bytes.

A check fails on any exception but the parser's own refusal, and on an accepted value that breaks
what callers rely on. Signatures and check bytes are added after mutation, or nothing would get
past them.
"""

import base64
import re
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import NamedTuple

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError, ViolationError
from boxnet.media import catalog, manifest, signing
from boxnet.media.geometry import Geometry
from boxnet.media.time_index import TimeIndex
from boxnet.owner import choices, saved
from boxnet.text import decode_text
from boxnet.web.ranges import select_range
from boxnet.wire import framing
from boxnet.wire.invite import CHECK_BYTES, Invite, parse_invite
from boxnet.wire.mapping import nat_pmp, pcp, upnp_texts
from boxnet.wire.messages import BY_KIND, Look, Meet
from boxnet.wire.network import Address
from boxnet.wire.sites import Site
from server.publishing.describing import names, nfo
from server.publishing.subtitles.formats import to_webvtt
from tests.fuzz import cluster, keys, libraries, renditions, televisions, typed
from tests.support import router_samples as routers
from tests.support.wire_samples import random_message
from tracker.swarms import routes
from tracker.swarms.location import Location

_KEY = Ed25519PrivateKey.from_private_bytes(blake3(b"fuzzing").digest())
_PUBLIC = _KEY.public_key()
_HONEST = Site("11.0.0.1", 40_000, "192.168.1.20", 40_000)
_VIDEO_BYTES = 1000
_CUE_TIMES = re.compile(r"\d{2,}:[0-5]\d:[0-5]\d\.\d{3} --> \d{2,}:[0-5]\d:[0-5]\d\.\d{3}")


class Target(NamedTuple):
    seeds: Callable[[], list[bytes]]
    check: Callable[[bytes], None]


def frame_seeds():
    random = Random(1)
    frames = [framing.encode(random_message(each, random), 1) for each in BY_KIND.values()]
    return [*(frame[4:] for frame in frames), b"".join(frames[:4])]


def check_frames(data):
    with suppress(ViolationError):
        _check_body(data)
    with suppress(ViolationError):
        whole = framing.Splitter(limits.MAX_STRANGER_FRAME_BYTES).feed(data)
        splitter, cut = framing.Splitter(limits.MAX_STRANGER_FRAME_BYTES), sum(data[-1:])
        assert splitter.feed(data[:cut]) + splitter.feed(data[cut:]) == whole
        for body in whole:
            _check_body(body)


def _check_body(body):
    message, ticket = framing.decode(body)
    if ticket > 0:
        framing.encode(BY_KIND[2]("refused"), -ticket)  # any question can be answered
    if message is not None:
        assert framing.decode(framing.encode(message, ticket)[4:]) == (message, ticket)


def look_seeds():
    hosts = ("192.168.1.21", "10.0.0.1", "11.0.0.2", "169.254.169.254", "127.0.0.1", "fd00::1")
    return [framing.encode(Look(host, port, 7402))[4:] for host in hosts for port in (22, 50_000)]


def check_looks(data):
    """Whatever a box claims of itself, from elsewhere or from behind the same router."""
    try:
        look, _ = framing.decode(data)
    except ViolationError:
        return
    if not isinstance(look, Look):
        return
    honest = Location(Address(_HONEST.host, 7402), False, [_HONEST])
    for host in (_HONEST.host, "11.0.0.2"):
        site = Site(host, 50_000, look.inside_host, look.inside_port, look.random_ports)
        liar = Location(Address(host, look.port), False, [site])
        told = (
            routes.between(honest, liar, Random(0))[0] + routes.between(liar, honest, Random(0))[1]
        )
        for route in told:
            _check_body(framing.encode(Meet(bytes(16), [route]))[4:])
            assert route.port == site.port or route.port in routes.FRESH_PORTS
            at_home = host == _HONEST.host and re.fullmatch(r"192\.168\.1\.\d+", route.host)
            assert route.host == host or at_home


def manifest_seeds():
    subtitles = manifest.Attachment.describe(b"WEBVTT\n", "en.vtt", "subtitles", "en", "English")
    index = TimeIndex([(0, 0), (900, 0), (70_000, 1.5), (70_000, 2), (100_000, 3)])
    names = ("L’été", "a.mp4", "video/mp4")
    video = manifest.Manifest(
        bytes(32), 1, *names, 3.0, Geometry(100_000, 1024), index, bytes(16), (subtitles,)
    )
    listed = catalog.Catalog.build(
        [catalog.Entry(bytes(32), 1, *names, 100_000, 3.0, 1e9, True)], 1, _KEY
    )
    signed = manifest.sign_manifest(video, _KEY)
    payloads = [signing.verify(_PUBLIC, "manifest", signed), listed.pages[0]]
    return [*payloads, signing.verify(_PUBLIC, "catalog", listed.head), listed.to_bytes()]


def check_manifests(data):
    with suppress(FormatError):
        catalog._open_page(0, data)
    with suppress(FormatError):
        catalog.Catalog.from_bytes(data, _PUBLIC)
    with suppress(FormatError):
        catalog.records.unpack_record(data, catalog._Head, "catalog")
    try:
        video = manifest._parse(data)
    except FormatError:
        return
    geometry, index = video.geometry, video.time_index
    assert 0 < geometry.segment_length(geometry.segments - 1) <= geometry.segment_bytes
    times = [index.time_at(geometry.size * eighth // 8) for eighth in range(9)]
    assert times == sorted(times)
    assert all(0 <= index.offset_at(seconds) <= geometry.size for seconds in times)


def invite_seeds():
    addresses = [("tracker.example", 7400), ("2001:db8::1", 1), ("192.0.2.1", 65535)]
    text = Invite(tuple(Address(*each) for each in addresses), bytes(32), bytes(16)).to_text()
    letters = text.partition("-")[2].upper()
    payload = base64.b32decode(letters + "=" * (-len(letters) % 8))[:-CHECK_BYTES]
    return [text.encode(), f"“{text[:40]}\r\n {text[40:].upper()}”.".encode(), payload]


def check_invites(data):
    checked = base64.b32encode(data + blake3(data).digest(CHECK_BYTES)).decode().rstrip("=")
    for text in (data.decode(errors="surrogateescape"), f"boxnet1-{checked}"):
        try:
            invite = parse_invite(text)
        except FormatError:
            continue
        for address in invite.trackers:
            assert 0 <= address.port <= 65535
            assert address.host.isprintable()
            address.host.encode("idna")  # as the resolver will


def range_seeds():
    listed = ["0-1", "-100", "0-9999", "1000-", "0-0, 1-5,\t3-", f"0-{'9' * 30}", "5-6,9-10"]
    return [f"bytes={each}".encode() for each in listed]


def check_ranges(data):
    header = data.decode(errors="surrogateescape")
    chosen = select_range(header, _VIDEO_BYTES)
    if chosen is None:
        return
    asked = set()
    for first, last in re.findall(r"([0-9]*)-([0-9]*)", header):
        every = range(_VIDEO_BYTES)
        if first:
            asked.update(every[int(first) : int(last) + 1 if last else None])
        elif int(last):
            asked.update(every[-int(last) :])
    assert set(chosen) == asked


def subtitle_seeds():
    srt = (
        "1\r\n00:00:01,000 --> 00:00:02,500\r\n<i>L’été</i> &amp; {\\an8}<font color=red>x</font>"
        "\r\n\r\n2\r\n0:01:02.5 -> 0:01:04\r\na<br>b --> c\r\n"
    )
    webvtt = "WEBVTT\n\nNOTE é\n\nid\n00:01.000 --> 00:02.000 align:start\n<v A>Hello\n"
    encodings = ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    ass = (
        "[Script Info]\n[V4+ Styles]\nStyle: A,Arial,20,0,0,0,0,0,-1\n[Events]\n"
        "Dialogue: 0,0:00:01.00,0:00:02.50,A,,0,0,0,,{\\b1\\pos(1,2)}a<b\\N{\\rA\\p1}m 0 0\n"
    )
    return [webvtt.encode(), ass.encode(), *(srt.encode(encoding) for encoding in encodings)]


def check_subtitles(data):
    try:
        text = decode_text(
            data, "film.srt", language=(None, "fr", "ru", "ja")[len(data) % 4], mend=True
        )
        webvtt = to_webvtt(text, "film.srt")
    except BoxnetError:
        return
    assert webvtt.encode().startswith(b"WEBVTT")
    if not text.strip().upper().startswith("WEBVTT"):
        for cue in webvtt.rstrip("\n").split("\n\n")[1:]:
            times, _, shown = cue.partition("\n")
            assert _CUE_TIMES.fullmatch(times)
            assert "-->" not in shown
            assert "<" not in re.sub("</?[ibu]>", "", shown)


def nfo_seeds():
    film = "<movie><title>Été &amp; co</title><year>1999</year><plot><![CDATA[a]]></plot></movie>"
    episode = "<episodedetails><season>1</season><episode>2</episode></episodedetails>"
    declared = f'<?xml version="1.0" encoding="latin-1"?>{film}'
    return [film.encode(), film.encode("utf-16"), episode.encode() * 2, declared.encode("latin-1")]


def check_nfo(data):
    with suppress(BoxnetError):
        if facts := nfo.parse(data, "'a.nfo'"):
            assert len(facts.plot) <= limits.MAX_PLOT_CHARS
            assert not re.search(r"[\x00-\x1f\ud800-\udfff]", facts.title + facts.series)
            assert max(facts.season or 0, facts.episode or 0, facts.year or 0) < 100_000


def name_seeds():
    return [
        b"Show.S01E02-E03.Title",
        b"[Group] Show - 012v2",
        b"Film (1999) - cd1",
        b"A 2024-03-05",
    ]


def check_names(data):
    text = data.decode(errors="replace")[: limits.MAX_FILE_NAME_CHARS]
    readers = (names.film, names.series, names.seasoned_episode, names.released_episode)
    for name in filter(
        None, [*(read(text) for read in readers), names.numbered_episode(text, "A")]
    ):
        assert max(name.season or 0, name.episode or 0, name.year or 0) < 100_000


def router_datagram_seeds():
    answer = routers.search_answer("http://192.168.1.1:5000/root.xml?a=b")
    return [routers.PCP_ANSWER, routers.NAT_PMP_ADDRESS, routers.NAT_PMP_MAPPING, answer]


def check_router_datagrams(data):
    with suppress(BoxnetError):
        assert pcp.parse_answer(data, routers.WISH).host.version == 4
        assert routers.WISH.token in data
    with suppress(BoxnetError):
        nat_pmp.parse_address(data)
    with suppress(BoxnetError):
        assert nat_pmp.parse_mapping(data, routers.WISH.port)[0] <= 65535
    with suppress(FormatError):
        _check_on_router(upnp_texts.parse_location(data, routers.WISH.gateway))


def router_document_seeds():
    bases = (None, "http://192.168.1.1:5000/base/", "http://user@[fd00::1]:80")
    answers = ({"NewExternalIPAddress": "11.0.0.1"}, {"errorCode": 718})
    return [*map(routers.description, bases), *(routers.action_answer(**each) for each in answers)]


def check_router_documents(data):
    with suppress(FormatError):
        services = upnp_texts.parse_services(data, "http://192.168.1.1:1900/root.xml")
        assert len(services) <= limits.MAX_UPNP_CONNECTIONS
        for service in services:
            _check_on_router(service.url)
            assert re.fullmatch(r"[\w:.-]+", service.kind, re.ASCII)  # it goes into a header
    try:
        upnp_texts.parse_action_answer(data, 200)
    except BoxnetError as error:
        assert re.fullmatch(r"[\w ()]{1,60}", str(error), re.ASCII)  # it is shown to the owner


def _check_on_router(url):
    assert re.fullmatch(r"http://192\.168\.1\.1:\d{1,5}/[!-~]*", url), url


def settings_seeds():
    chosen = '"upload": "5Mbit", "storage": "1.5GiB", "preseed_hours": "23:30-5", "later": ""'
    return [f'{{"version": 1, "chosen": {{{chosen}}}, "paused_until": 1.8e9}}'.encode()]


def check_settings(data):
    with suppress(BoxnetError):
        for name, text in saved.parse(data, "settings.json").chosen.items():
            assert name not in choices.PARSERS or choices.checked(name, text) == text


TARGETS = {
    "frames": Target(frame_seeds, check_frames),
    "looks": Target(look_seeds, check_looks),
    "manifests": Target(manifest_seeds, check_manifests),
    "invites": Target(invite_seeds, check_invites),
    "keys": Target(keys.seeds, keys.check),
    "backups": Target(keys.backup_seeds, keys.check_backups),
    "cluster": Target(cluster.seeds, cluster.check),
    "settings": Target(settings_seeds, check_settings),
    "ranges": Target(range_seeds, check_ranges),
    "router-datagrams": Target(router_datagram_seeds, check_router_datagrams),
    "router-documents": Target(router_document_seeds, check_router_documents),
    "nfo": Target(nfo_seeds, check_nfo),
    "names": Target(name_seeds, check_names),
    "television-calls": Target(televisions.call_seeds, televisions.check_calls),
    "television-files": Target(televisions.file_seeds, televisions.check_files),
    "subtitles": Target(subtitle_seeds, check_subtitles),
    "renditions": Target(renditions.seeds, renditions.check),
    "containers": Target(libraries.container_seeds, libraries.check_containers),
    "folders": Target(libraries.folder_seeds, libraries.check_folders),
    "quantities": Target(typed.quantity_seeds, typed.check_quantities),
    "toml": Target(typed.toml_seeds, typed.check_toml),
    "sheets": Target(typed.sheet_seeds, typed.check_sheets),
}

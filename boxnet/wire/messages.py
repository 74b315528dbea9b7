"""Every message, declared once. docs/reference/protocol.md says who sends which, and when.

A message's `kind` and the order of its fields are the wire format: add fields only at the end,
with defaults, and never reuse a kind. Bounds are checked when a message is read.
"""

from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from boxnet import limits
from boxnet.wire.network import PEER_ID_BYTES

LOWEST_VERSION = 1
HIGHEST_VERSION = 1
UNLIMITED_UPLOAD = 1 << 40  # bytes per second; stands for "unlimited"
BACKGROUND_MS = 3_600_000  # a `due_ms` that means "after all playback"
REPORT_SECONDS = 5.0  # between a daemon's reports to the tracker

BoxId = Annotated[bytes, Meta(min_length=PEER_ID_BYTES, max_length=PEER_ID_BYTES)]
BoxIds = Annotated[list[BoxId], Meta(max_length=2 * limits.MAX_NEIGHBOURS)]
VideoId = Annotated[bytes, Meta(min_length=32, max_length=32)]
Count = Annotated[int, Meta(ge=0, le=(1 << 62))]
Channel = Annotated[int, Meta(ge=0, le=(1 << 32))]
Segment = Annotated[int, Meta(ge=0, le=limits.MAX_SEGMENTS)]
Stripe = Annotated[int, Meta(ge=0, lt=limits.MAX_STRIPES)]
Stripes = Annotated[int, Meta(ge=0)]  # bit j is stripe j; msgpack ends at 64 bits
BlockCount = Annotated[int, Meta(ge=0, le=limits.MAX_SEGMENT_BLOCKS)]
Milliseconds = Annotated[int, Meta(ge=0, le=(1 << 48))]
Host = Annotated[str, Meta(max_length=limits.MAX_HOST_CHARS)]
Port = Annotated[int, Meta(ge=0, le=65535)]
Addresses = Annotated[list[tuple[Host, Port]], Meta(max_length=limits.MAX_SERVICE_ADDRESSES)]
Zone = Annotated[str, Meta(max_length=limits.MAX_ZONE_CHARS)]
Reason = Annotated[str, Meta(max_length=limits.MAX_REASON_CHARS)]
Small = Annotated[bytes, Meta(max_length=4 * limits.KIB)]
Payload = Annotated[bytes, Meta(max_length=limits.MAX_BLOCK_BYTES)]


class Record(Struct, array_like=True, gc=False):
    """A part of a message."""


class Message(Record):
    kind: ClassVar[int]


# Any link


class Hello(Message):
    kind = 0
    lowest_version: Count
    highest_version: Count
    edition: Count | None = None  # of its description; None if it takes no newer one


class Goodbye(Message):
    kind = 1
    reason: Reason


class Failure(Message):
    """The answer to a question that is refused."""

    kind = 2
    reason: Reason
    final: bool = False  # asking again, here or elsewhere, would not help


class Ping(Message):
    kind = 3
    sent_ms: Milliseconds


class Pong(Message):
    kind = 4
    sent_ms: Milliseconds
    received_ms: Milliseconds


# Enrolment


class AskDescription(Message):
    kind = 10


class Description(Message):
    kind = 11
    signed: bytes


class Enrol(Message):
    kind = 12
    secret: Small
    request: Small  # a certificate signing request, in DER


class Renew(Message):
    kind = 13
    request: Small


class Certificate(Message):
    kind = 14
    certificate: Small  # DER


# The catalog and other signed data


class CatalogHead(Message):
    kind = 20
    signed: Annotated[bytes, Meta(max_length=limits.MAX_CATALOG_HEAD_BYTES)]
    renditions: bool = False  # the sender is a tracker that has swarms for them


class AskCatalogPage(Message):
    kind = 21
    number: Annotated[int, Meta(ge=0, le=255)]


class AskManifest(Message):
    kind = 22
    video: VideoId


class AskAttachment(Message):
    kind = 23
    video: VideoId
    name: Annotated[str, Meta(max_length=limits.MAX_FILE_NAME_CHARS)]


class Document(Message):
    """The catalog page, signed manifest or attachment that was asked for."""

    kind = 24
    data: bytes


# To and from the tracker. It knows no geometry, so positions are byte offsets.


class Contact(Record):
    box: BoxId
    host: Host  # empty: the host at which the receiver reaches the tracker
    port: Port  # 0: unreachable, so ask it to dial out
    zone: Zone
    upload: Count
    near: bool = False  # in the receiver's zone, named or not


class Join(Message):
    kind = 30
    host: Host  # empty: where the link comes from
    port: Port
    zone: Zone = ""
    upload: Count = 0
    allocation_bytes: Count = 0
    helps: bool = False
    renditions: bool = False  # it can keep and help them


class Servers(Message):
    kind = 31
    addresses: Addresses
    others: Addresses = []  # for each, its address in the other IP family; port 0 if it has none


class Revoked(Message):
    kind = 32
    boxes: list[BoxId]


class Reachable(Message):
    kind = 33
    reachable: bool


class Holding(Record):
    video: VideoId
    stripes: Stripes  # kept from start to end
    cached: Annotated[list[tuple[Count, Count]], Meta(max_length=limits.MAX_HELD_RANGES)]


class Holdings(Message):
    """Replaces what the tracker knew of these videos on this box."""

    kind = 34
    holdings: list[Holding]


class Viewing(Message):
    """The box has `start` to `position`, and expects to go on at `bytes_per_second`."""

    kind = 35
    channel: Channel
    video: VideoId
    start: Count
    position: Count
    bytes_per_second: Count


class Stopped(Message):
    kind = 36
    channel: Channel


class FindSources(Message):
    kind = 37
    video: VideoId
    position: Count
    stripes: Stripes  # the only ones of use; 0 when any will do
    known: BoxIds  # its sources now
    avoided: BoxIds  # tried, and of no use
    referred: BoxIds  # to be named if they are online
    short: bool  # the known sources do not suffice


class Sources(Message):
    kind = 38
    contacts: Annotated[list[Contact], Meta(max_length=2 * limits.MAX_NEIGHBOURS)]
    viewers: Count  # other than the asker


class AskDialOut(Message):
    kind = 39
    box: BoxId


class DialOut(Message):
    kind = 40
    contact: Contact


class Allocation(Message):
    """One part of the whole allocation, which takes effect with the last part."""

    kind = 41
    stripes: list[tuple[VideoId, Stripes]]
    last: bool
    now: bool  # do not wait for the off-peak window
    soon: list[VideoId] = []  # nor for these videos alone; read from the last part


class Help(Message):
    """Fetch and forward these stripes, from `start` to past the viewer at `front`; 0 to stop."""

    kind = 42
    video: VideoId
    stripes: Stripes
    start: Count
    front: Count
    reached: Count = 0  # how far the tracker expects it to have come


class Report(Message):
    """For the dashboard. Traffic, stalls and start-ups are those since the last report."""

    kind = 43
    bytes_uploaded: Count
    bytes_watched: Count = 0
    bytes_from_server: Count = 0
    flows: Annotated[list[tuple[BoxId, Count]], Meta(max_length=limits.MAX_NEIGHBOURS)] = []
    stall_ms: Milliseconds = 0
    startups_ms: Annotated[list[Milliseconds], Meta(max_length=limits.MAX_READERS)] = []
    upload: Count = 0  # what it can promise now
    storage_bytes: Count = 0
    cache_bytes: Count = 0
    allocation_bytes: Count = 0
    bytes_preseeded: Count = 0  # from a server: the part of `bytes_uploaded` for allocations
    links: Annotated[list[Count], Meta(max_length=limits.MAX_ROUTES)] = []  # open, by `sites.Way`
    line_upload: Count = 0  # what it can send while its household does not; 0 if it does not say
    mapped_port: Port = 0  # outside, while its router maps one
    mapped_by: Annotated[str, Meta(max_length=limits.MAX_PROTOCOL_NAME_CHARS)] = ""


class Trackers(Message):
    """The other trackers of a cluster. With `move`, the receiver should change to the first."""

    kind = 44
    addresses: Addresses
    move: bool


class Later(Message):
    """The tracker is busy or full. For so long, neither search there nor dial it again."""

    kind = 45
    wait_ms: Milliseconds


class Rejoin(Message):
    """How long the tracker needs to take all of its boxes back, should it restart."""

    kind = 46
    spread_ms: Milliseconds


# Blocks. The receiver picks a channel number for each fetch, and both sides quote it.


class Follow(Message):
    """Opens a channel, or moves it to a new position."""

    kind = 50
    channel: Channel
    video: VideoId
    segment: Segment  # the first that it lacks
    playhead_ms: Milliseconds
    upload: Count
    viewing: bool
    near: bool = False  # the tracker has said that the two are in one zone


class Progress(Message):
    kind = 51
    channel: Channel
    segment: Segment
    playhead_ms: Milliseconds
    upload: Count = 0  # as in Follow; 0 if it does not say


class Unfollow(Message):
    kind = 52
    channel: Channel


class Have(Message):
    """Runs of (first segment, count, stripes), where 0 stripes stands for whole segments."""

    kind = 53
    channel: Channel
    runs: Annotated[list[tuple[Segment, Segment, Stripes]], Meta(max_length=limits.OFFER_SEGMENTS)]
    load: Count  # grants that it has given for this video
    playhead_ms: Milliseconds | None  # the sender's, if it is viewing
    spare: Count | None = None  # its upload that no grant takes, in stripes of this video


class Want(Record):
    segment: Segment
    stripes: Stripes
    due_ms: Milliseconds  # until the receiver must turn to the server for it
    patience_ms: Milliseconds  # what is still unsent by then is dropped without a word
    hashes: Stripes  # send these stripes' hash pages first
    recoded: BlockCount


class Request(Message):
    kind = 54
    channel: Channel
    wants: Annotated[list[Want], Meta(max_length=limits.MAX_REQUEST_ITEMS)]


class Hashes(Message):
    kind = 55
    channel: Channel
    stripe: Stripe
    page: Segment
    hashes: Small
    proof: Small


class Blocks(Message):
    """Of one segment. There are several only on a link so fast that this delays nothing."""

    kind = 56
    channel: Channel
    segment: Segment
    waited_ms: Milliseconds  # in the sender's queue, other than for this link to drain
    blocks: Annotated[
        list[tuple[Stripe, Payload]], Meta(min_length=1, max_length=limits.MAX_STRIPES)
    ]

    @property
    def payload_bytes(self) -> int:
        return sum([len(payload) for _, payload in self.blocks])


class Recoded(Message):
    kind = 57
    channel: Channel
    segment: Segment
    row: Annotated[bytes, Meta(max_length=2 * limits.MAX_SEGMENT_BLOCKS)]
    payload: Payload

    @property
    def payload_bytes(self) -> int:
        return len(self.payload)


class Decline(Message):
    """Some of a want will not come."""

    kind = 58
    channel: Channel
    segment: Segment
    declined: Stripes
    lacking: Stripes  # of those declined, the ones that the sender no longer has
    provable: Stripes  # all for which the sender has the hash page


class AskGrants(Message):
    """Names all the stripes that the follower wants promised; others are released."""

    kind = 59
    channel: Channel
    stripes: Stripes
    segment: Segment


class Grants(Message):
    kind = 60
    channel: Channel
    stripes: Stripes
    referred: BoxIds  # to try for what was refused or taken back
    spare: Count | None = None  # as in `Have`


class Claim(Message):
    """Asks the server for stripes that it has given nobody: (segment, among, known, count)."""

    kind = 61
    channel: Channel
    claims: Annotated[
        list[tuple[Segment, Stripes, Stripes, BlockCount]],
        Meta(max_length=limits.MAX_REQUEST_ITEMS),
    ]
    shunned: BoxIds = []  # what these boxes were given is of no use to the asker


class Claimed(Message):
    kind = 62
    channel: Channel
    stripes: Annotated[list[tuple[Segment, Stripes]], Meta(max_length=limits.MAX_REQUEST_ITEMS)]
    referred: BoxIds  # who got the other stripes


class Dismiss(Message):
    """The sender closes the channel: it has nothing of the video, or no room for a follower."""

    kind = 63
    channel: Channel


class Crowded(Message):
    """The server's uplink is behind with urgent blocks, so a box should share what it can."""

    kind = 64
    channel: Channel


class MoreLinks(Message):
    """A little loss would slow the server's TCP on this path, so a box should spread requests."""

    kind = 65
    count: Annotated[int, Meta(ge=1, le=limits.MAX_STRIPES)]  # in all


# Meeting through routers


class Look(Message):
    """Asks where the sender is seen. A tracker also notes it, for this link's IP family."""

    kind = 70
    inside_host: Host  # the sender's own end of this link
    inside_port: Port
    port: Port  # where it may be dialled in this family
    random_ports: bool = False  # a second witness saw the same inside port at another port


class Seen(Message):
    kind = 71
    host: Host
    port: Port
    reachable: bool | None = None  # tested only on a link that has not joined


class Route(Record):
    """One end's part in one way of opening a link."""

    way: Count  # a `sites.Way`; an unknown one is passed over
    after_ms: Annotated[int, Meta(ge=0, le=limits.MAX_ROUTE_DELAY_MS)]
    serves: bool  # this end is the TLS server, and dials only to punch
    host: Host  # of the other end; empty: the tracker's
    port: Port
    from_port: Port = 0
    hops: Annotated[int, Meta(ge=0, le=255)] = 0


class Meet(Message):
    """Sent to both boxes at once. With no routes, it tells the asker that they cannot meet."""

    kind = 72
    box: BoxId
    routes: Annotated[list[Route], Meta(max_length=limits.MAX_ROUTES)]


class Missed(Message):
    """No route of a `Meet` worked."""

    kind = 73
    box: BoxId


class AlsoAt(Message):
    """A server's address in the IP family that its link to the tracker does not have."""

    kind = 74
    host: Host
    port: Port  # 0: it has none any more


# Pre-seeding from the swarm


class Lack(Record):
    video: VideoId
    stripes: Stripes  # 0: its opening
    start: Count  # the first bytes that are lacking, which a source must have
    stop: Count


class AskDelivery(Message):
    """Asks what to pre-seed next, and ends the box's last delivery."""

    kind = 80
    lacks: Annotated[list[Lack], Meta(max_length=limits.MAX_LACKS)]  # the most wanted first
    avoided: BoxIds
    may_gather: bool  # its playback cache has room for that
    finished: bool  # the last delivery came whole


class Delivery(Message):
    kind = 81
    lack: Count | None  # its place in the question; None: wait
    stripes: Stripes = 0  # 0: whole segments, into the playback cache
    made: Stripes = 0  # those of them that a source must make, and may have no hashes for
    stop: Count = 0  # where the sources' part ends
    contacts: Annotated[list[Contact], Meta(max_length=limits.MAX_NEIGHBOURS)] = []  # or the server
    wait_ms: Milliseconds = 0


class AskLikely(Message):
    kind = 82


class Likely(Message):
    """The titles whose openings are worth keeping, the likeliest first."""

    kind = 83
    titles: Annotated[list[VideoId], Meta(max_length=limits.MAX_LIKELY_TITLES)]


BY_KIND: dict[int, type[Message]] = {each.kind: each for each in Message.__subclasses__()}

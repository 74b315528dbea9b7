"""What happens to boxes, as records that a tracker applies and passes on to its cluster.

The tag and the order of fields are the format: add fields at the end, and never reuse a tag.
"""

from msgspec import Struct

from boxnet.wire import messages as m
from boxnet.wire.sites import Site


class Change(Struct, array_like=True, gc=False):
    pass


class Standing(Change, tag=10):
    """Told to a tracker that hears only of some videos, in place of reports and other viewings."""

    box: bytes
    upload: int
    line_upload: int
    viewing: bool
    volunteers: bool  # any tracker may send it to help


class Present(Change, tag=0):
    """All that is known of a box, in place of what was."""

    box: bytes
    join: m.Join
    reachable: bool | None = None
    holdings: list[m.Holding] = []
    viewings: list[tuple[m.Viewing, float]] = []  # each with its age in seconds
    help: m.Help | None = None
    repeated: bool = False  # only for trackers that have missed something
    sites: tuple[Site, ...] = ()
    standing: Standing | None = None


class Absent(Change, tag=1):
    box: bytes


class Located(Change, tag=2):
    box: bytes
    host: str
    port: int
    reachable: bool | None


class Held(Change, tag=3):
    box: bytes
    holdings: list[m.Holding]


class Viewed(Change, tag=4):
    box: bytes
    viewing: m.Viewing


class Stopped(Change, tag=5):
    box: bytes
    channel: int


class Reported(Change, tag=6):
    box: bytes
    report: m.Report


class Helping(Change, tag=7):
    box: bytes
    order: m.Help


class ServerSent(Change, tag=8):
    size: int
    preseeded: int = 0  # of that


class Placed(Change, tag=9):
    box: bytes
    sites: tuple[Site, ...]  # at most one for each IP family, IPv4 first


# Errands, which the tracker that has the link to the box carries out.


class OrderHelp(Change, tag=20):
    box: bytes
    order: m.Help


class OrderDialOut(Change, tag=21):
    box: bytes
    asker: bytes
    contact: m.Contact | None = None  # the asker's; release 1 looks it up


class OrderPreseeding(Change, tag=22):
    """For every box."""


class OrderMeet(Change, tag=23):
    box: bytes
    meet: m.Meet


class OrderSite(Change, tag=24):
    box: bytes
    site: Site
    tested: bool = True  # else it is only for a box that was not yet seen at that host


class Joined(Change, tag=25):
    """The box is linked to some other tracker, so its link here is stale."""

    box: bytes


OfBox = Absent | Located | Placed | Held | Viewed | Stopped | Reported | Helping | Standing
Errand = OrderHelp | OrderDialOut | OrderPreseeding | OrderMeet | OrderSite | Joined

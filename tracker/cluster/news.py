"""What the trackers of a cluster say to each other, beside the changes of their boxes.

As there, the tag and the order of fields are the format.
"""

from msgspec import Raw, Struct, field

from boxnet.wire import messages as m
from tracker.links import changes as c


class Beat(c.Change, tag=40):
    address: tuple[str, int]
    plans: bool
    boxes: int
    servers: list[tuple[str, int]]
    missed: list[bytes]  # trackers from which it needs a roll call
    others: tuple[tuple[str, int], ...] = ()  # for each server, as in `messages.Servers`
    ready: bool = False  # it has been told of its videos, and can be asked about them
    gathers: bool = False  # it is to be told of every box, for planning
    age_seconds: float = 0.0
    counts: dict[str, int] = field(default_factory=dict)  # of its own boxes
    totals: dict[str, int] = field(default_factory=dict)  # of its own traffic, since it started
    startups_ms: list[int] = field(default_factory=list)  # since its last beat


class RollBegins(c.Change, tag=41):
    """Each of the sender's boxes that the receiver should know is about to be repeated."""


class RollEnds(c.Change, tag=42):
    pass


class Tick(c.Change, tag=43):
    """Sent to each tracker with every beat, so that the loss of a last batch shows too."""


class Call(c.Change):
    ticket: int


class Card(Struct, array_like=True):
    home: bytes
    box: c.Present


class Search(Call, tag=50):
    asker: bytes
    question: m.FindSources
    apart: list[bytes]


class Assign(Call, tag=51):
    asker: bytes
    question: m.AskDelivery
    apart: list[bytes]
    last_turn: int
    is_needed: bool


class Locate(Call, tag=52):
    """To everybody. Only the box's own tracker answers."""

    box: bytes


class List(Call, tag=53):
    what: str


class Found(Call, tag=60):
    """Answers `Search` and `Locate`."""

    sources: m.Sources | None  # None: the asker is not known here
    cards: list[Card]


class Assigned(Call, tag=61):
    delivery: m.Delivery
    cards: list[Card]
    turn: int | None
    needed_seconds: float


class Listed(Call, tag=62):
    """A part of the answer to `List`."""

    rows: Raw
    last: bool


OfBoxes = c.Present | c.OfBox | c.ServerSent | RollBegins | RollEnds
Reply = Found | Assigned | Listed
News = OfBoxes | c.Errand | Beat | Tick | Search | Assign | Locate | List | Reply

"""When a box asks the server for blocks of a segment, and for which.

The server sends two things: rank that boxes will not deliver in time, and what no box has. A stall
is always worse than a server byte, so the first rule overrides the rest.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from boxnet import bits
from boxnet.policy import crowd, tuning


class Segment(NamedTuple):
    """An unfinished segment. Sets of stripes are bits."""

    due_seconds: float
    missing: int  # rank
    unasked: int  # the part of that rank which nobody has been asked for
    wanted: int  # stripes that would be of use
    assured: int  # of those, the ones that the server or the own disk is sending
    in_swarm: int  # stripes that this box holds, has asked for, or is offered
    uncovered: int  # the rank that all of those together still lack
    too_far: bool  # ahead, to be fetched fresh from the server


class Situation(NamedTuple):
    """The fetch that wants the segment."""

    margin_seconds: float  # see `deadlines.margin`
    starting: bool  # playback has not begun
    in_crowd: bool  # other boxes want the same video now
    others_ahead_seconds: Sequence[float]  # how far the playhead of each neighbour is ahead
    searching: bool  # sources or the link to the server may yet come
    server_busy: bool  # requests have lately queued there
    stuck: bool  # nothing useful has come for a while


class Room(NamedTuple):
    """Blocks that may still be asked for."""

    downlink: int  # before they would queue on this box's own line
    server: int  # before they would pass what the server delivers promptly
    busy_server: int  # before they would pass one segment, which is all that a busy server gets


class Rule(Enum):
    LAST_SAFE_MOMENT = 1
    ALREADY_ASKED = 2
    BOXES_HAVE_IT = 3
    OTHERS_GO_FIRST = 4
    LOOK_FURTHER = 5
    NO_ROOM = 6
    CLAIM_A_SHARE = 7
    NOBODY_HAS_IT = 8

    @property
    def finds_gap(self) -> bool:
        """Whether it is up to this box to find a segment that its sources lack."""
        return self.value >= Rule.LOOK_FURTHER.value


class Decision(NamedTuple):
    rule: Rule
    stripes: int = 0  # to ask for now
    claim: int = 0  # blocks, of which the server hands out those that the crowd lacks


def decide(segment: Segment, fetch: Situation, room: Room) -> Decision:
    # Rescues would swamp a busy server, so what is late is then shared like any other gap.
    may_rescue = fetch.stuck or not fetch.server_busy
    starts_playback = fetch.starting and segment.due_seconds <= tuning.START_WITHIN_SECONDS
    lacking = min(segment.uncovered, segment.unasked)

    if segment.due_seconds <= fetch.margin_seconds and may_rescue:
        unsure = max(0, segment.missing - segment.assured.bit_count())
        stripes = bits.lowest(segment.wanted & ~segment.assured, unsure)
        return Decision(Rule.LAST_SAFE_MOMENT if stripes else Rule.ALREADY_ASKED, stripes)
    if segment.unasked <= 0:
        return Decision(Rule.ALREADY_ASKED)
    if segment.uncovered <= 0:
        return Decision(Rule.BOXES_HAVE_IT)
    if crowd.others_go_first(fetch.others_ahead_seconds, segment.due_seconds):
        return Decision(Rule.OTHERS_GO_FIRST)
    if fetch.searching or segment.too_far:
        return Decision(Rule.LOOK_FURTHER)
    full = room.downlink <= 0 or (fetch.server_busy and room.busy_server <= 0)
    if full and not starts_playback:
        return Decision(Rule.NO_ROOM)
    if fetch.in_crowd and (fetch.server_busy or not starts_playback):
        return Decision(Rule.CLAIM_A_SHARE, claim=lacking)
    if room.server <= 0 and not starts_playback:
        return Decision(Rule.NO_ROOM)
    return Decision(Rule.NOBODY_HAS_IT, bits.lowest(segment.wanted & ~segment.in_swarm, lacking))

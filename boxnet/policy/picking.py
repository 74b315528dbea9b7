"""Which stripes of a segment to ask a source for, and how soon to tell followers of news."""

from collections.abc import Sequence

from boxnet import bits
from boxnet.policy import tuning

_HAVE_BYTES = 55


def stripes(askable: int, count: int, preferences: Sequence[int], turn: int) -> int:
    """Up to `count` of the askable stripes, taken from each preferred set in order, then the rest.

    Each set is entered at stripe `turn`. Boxes use different turns, so they get different stripes
    first and have something to trade.
    """
    if askable.bit_count() <= count:
        return askable
    chosen = 0
    for preferred in (*preferences, askable):
        choices = askable & preferred & ~chosen
        for part in (choices >> turn << turn, choices & ((1 << turn) - 1)):
            if part:
                chosen |= bits.lowest(part, count - chosen.bit_count())
                if chosen.bit_count() == count:
                    return chosen
    return chosen


def spread(stripes: int, owed: Sequence[int]) -> list[int]:
    """The stripes to ask over each of several links, so that all come to owe about as many."""
    if len(owed) == 1:
        return [stripes]
    parts, loads = [0] * len(owed), list(owed)
    for stripe in bits.members(stripes):
        least = loads.index(min(loads))
        parts[least] |= 1 << stripe
        loads[least] += 1
    return parts


def should_recode(askable: int, short: int, *, whole: bool, asked_before: bool) -> bool:
    """Whether to ask a source with part of a segment for recoded blocks in place of stripes.

    A recoded block is useful whichever late stripes still arrive, but cannot be forwarded until
    its segment verifies. So it is asked for only to close a segment whose blocks were late.
    """
    return asked_before and not whole and askable.bit_count() > short


def news_interval(followers: int, upload: float) -> float:
    """The least time between Haves to one follower that the uplink can afford."""
    affordable = followers * _HAVE_BYTES / tuning.NEWS_SHARE / max(upload, 1)
    return min(max(affordable, tuning.LEAST_NEWS_SECONDS), tuning.MOST_NEWS_SECONDS)


def announce_after(due_seconds: float) -> float:
    """How long news may wait before a follower is told, given when the follower needs it."""
    return min((due_seconds - 1) / tuning.NEWS_DIVISOR, tuning.MOST_NEWS_SECONDS)

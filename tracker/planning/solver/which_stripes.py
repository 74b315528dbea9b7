"""Which stripes each holder keeps, once it is known how many.

A box keeps what it has, and is otherwise handed the stripes least held in its zone, and among
those the least held anywhere. A new whole copy is the source stripes, which need no decoding.
"""

import numpy as np

from tracker.planning.solver.problem import Holdings, Ints, Masks, Problem, first_stripes, popcount

_ZONE_FIRST = 1 << 20  # one holder in the zone outweighs all holders elsewhere
_BITS = np.uint64(1) << np.arange(64, dtype=np.uint64)


def name_stripes(problem: Problem, holdings: Holdings, previous: Holdings) -> Holdings:
    masks = previous.masks_at(holdings.title, holdings.box)
    had, blocks = popcount(masks), problem.blocks[holdings.title]
    whole = holdings.count == blocks
    # A whole copy can produce any stripe, so it plays no part in keeping the others distinct.
    source = first_stripes(blocks)
    fresh = whole & (masks & ~source == 0)
    masks[fresh] = source[fresh]
    for entry in np.flatnonzero(whole & ~fresh & (had != blocks)):
        masks[entry] = _completed(int(masks[entry]), int(blocks[entry]))

    parts = np.flatnonzero(~whole)
    starts = np.searchsorted(holdings.title[parts], np.arange(len(problem.title_ids) + 1))
    for title in np.flatnonzero(np.diff(starts)):
        entries = parts[starts[title] : starts[title + 1]]
        masks[entries] = _deal(
            masks[entries],
            holdings.count[entries],
            problem.zone[holdings.box[entries]],
            int(problem.stripes[title]),
        )
    return Holdings(*holdings.columns, masks)


def _completed(mask: int, blocks: int) -> int:
    while mask.bit_count() > blocks:
        mask ^= 1 << mask.bit_length() - 1
    while mask.bit_count() < blocks:
        mask |= mask + 1
    return mask


def _deal(masks: Masks, counts: Ints, zones: Ints, stripes: int) -> Masks:
    """Name the stripes of one title's partial holders, who so far have `masks`."""
    has = masks[:, None] & _BITS[:stripes] != 0
    total = int(counts.sum())
    # While there are stripes enough, none is held twice. Beyond that, an uneven count is put up
    # with to save a transfer, up to twice the even one.
    most = 1 if total <= stripes else 2 * -(-total // stripes)
    everywhere = has.sum(axis=0)
    for holder in np.flatnonzero(has.sum(axis=1) > counts).tolist():
        held = np.flatnonzero(has[holder])
        dropped = held[np.argsort(everywhere[held], kind="stable")[counts[holder] :]]
        has[holder, dropped] = False
        everywhere[dropped] -= 1
    has &= np.cumsum(has, axis=0) <= most

    everywhere = has.sum(axis=0)
    zone_names, zones = np.unique(zones, return_inverse=True)
    in_zone = np.zeros((len(zone_names), stripes), np.int64)
    holders, held = np.nonzero(has)
    np.add.at(in_zone, (zones[holders], held), _ZONE_FIRST)
    lacks = counts - has.sum(axis=1)
    for holder in np.flatnonzero(lacks).tolist():
        nearby, row = in_zone[zones[holder]], has[holder]
        for _ in range(lacks[holder]):
            crowding = nearby + everywhere
            crowding[row] = _ZONE_FIRST**2
            stripe = crowding.argmin()
            row[stripe] = True
            nearby[stripe] += _ZONE_FIRST
            everywhere[stripe] += 1
    named: Masks = (has * _BITS[:stripes]).sum(axis=1, dtype=np.uint64)
    return named

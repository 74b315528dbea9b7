from collections import Counter

import pytest

from tests.support.members import video_id
from tracker.cluster.owners import Owners


@pytest.mark.parametrize("count", [2, 4, 20])
def test_videos_are_shared_evenly_and_a_newcomer_moves_only_its_own(count):
    ids, videos = [bytes([n]) * 8 for n in range(count)], list(map(video_id, range(5000)))
    owners = Owners(ids[0])
    owners.update(ids[:-1], ids[:-1])
    before = list(map(owners.asked, videos))
    moved = owners.update(ids, ids[:-1])
    assert set().union(*moved.values()) == {ids[-1]} and list(map(owners.asked, videos)) == before
    owners.update(ids, ids)
    after = list(map(owners.asked, videos))
    assert all(new in (old, ids[-1]) for old, new in zip(before, after, strict=True))
    assert max(Counter(after).values()) < 1.4 * len(videos) / count

"""What the dashboard reads from a tracker, drawn from a seed at any size."""

import asyncio
import time
from random import Random

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.wire.identity import Authority
from boxnet.wire.keys.editions import SERVICE_SECONDS, Draft
from boxnet.wire.keys.trust import Trust
from boxnet.wire.network import Role
from tests.support.file_videos import blank
from tracker.dashboard.app import tracker_app
from tracker.membership.enrolment import Enrolment
from tracker.membership.roster import Roster
from tracker.state.sqlite_state import SqliteState
from tracker.statistics.snapshots import BoxRow, Flow, Peak, Sample, TitleRow, TrackerStatistics


def enrolment_of(state=None, seconds=SERVICE_SECONDS):
    """Of a new network, whose one tracker's certificate lasts that long."""
    root, services = Ed25519PrivateKey.generate(), Authority.create("services")
    first, _, key = Draft.first(root, services, time.time())
    draft = Draft(root, services.key, first.sign(), time.time(), seconds)
    draft.add(Role.TRACKER)
    return Enrolment(Trust(draft.sign()), lambda: key, state)


def dashboard_of(tracker, token, seconds=SERVICE_SECONDS):
    """With an empty register."""
    state = SqliteState(":memory:", asyncio.to_thread)
    app = tracker_app(tracker, Roster(None, state), enrolment_of(state, seconds), token)
    app.on_cleanup.append(lambda _: state.close())
    return app


class ListedTracker:
    def __init__(self, boxes, titles=3):
        random = Random(1)
        self.preseeds = self.listings = 0
        self.box_rows = [_box(random, number) for number in range(boxes)]
        self.title_rows = [_title(random, number) for number in range(titles)]
        ids = [box.id for box in self.box_rows]
        self.flow_rows = [
            Flow(source, box.id, random.uniform(1e4, 2e5))
            for box in self.box_rows
            if box.viewing
            for source in ["server", *random.sample(ids, 4)]
            if source != box.id
        ]

    def statistics(self):
        return blank(
            TrackerStatistics,
            boxes_online=len(self.box_rows),
            viewers=sum(box.viewing for box in self.box_rows),
            servers=1,
            videos=len(self.title_rows),
            bytes_from_server=8 * 10**8,
            bytes_preseeded=5 * 10**8,
            bytes_watched=10**9,
            startups=9,
            peak=Peak(1.7e9, 1.5e6, 2e7),
            allocation_bytes=10**9,
            allocation_planned_bytes=4 * 10**9,
            predicted_server_share=0.1,
            # The server share is 60% for two minutes, then 20% for two, beside pre-seeding,
            # which has one burst.
            history=tuple(
                Sample(
                    1.7e9 + 5 * step,
                    (6e5 if step < 24 else 2e5) + seeded,
                    3e4 * step,
                    1e6,
                    4,
                    seeded,
                )
                for step, seeded in enumerate([1e5, 1e7, *[1e5] * 46])
            ),
        )

    async def boxes(self, name_of=None):
        self.listings += 1
        return self.box_rows

    async def titles(self):
        return self.title_rows

    async def flows(self):
        return self.flow_rows

    def preseed_now(self):
        self.preseeds += 1


def _box(random, number):
    return blank(
        BoxRow,
        id=random.randbytes(16).hex(),
        host=f"10.0.{number // 256}.{number % 256}",
        zone=random.choice(["north", "<b>south"]),
        reachable=number % 10 != 9,
        router="random-ports" if number % 20 == 19 else "keeps-ports",
        confined=number % 20 == 19,
        links={"direct": 2, "punched": number % 7 + 1},
        viewing=number % 2 == 0,
        helping=number % 5 == 0,
        upload_bytes_per_second=random.choice([None, 625_000]),
        uploading_bytes_per_second=random.uniform(0, 625_000),
        storage_bytes=10**10,
        cache_bytes=random.randrange(5 * 10**9),
        allocation_bytes=random.randrange(10**9),
        allocation_planned_bytes=10**9,
    )


def _title(random, number):
    return blank(
        TitleRow,
        id=random.randbytes(32).hex(),
        title=f"file {number}",
        display_title=f"<i>Été {number}",
        size=10**9,
        duration=5400.0,
        viewers=number,
        distinct_stripes=random.randrange(32),
        stripes_held=random.randrange(40),
        stripes_planned=40,
    )

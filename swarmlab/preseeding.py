"""Filling the boxes' disks before a run: by the product's plan, or by a baseline to compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from random import Random

from boxnet import bits
from boxnet.store import formats
from swarmlab.scenario import Scenario
from swarmlab.virtual.hollow import Content
from swarmlab.world import Home, World
from tracker.planning.model import OTHER_ZONES, Allocations, BoxProfile, Demand, Plan, Title
from tracker.planning.placement import Planner
from tracker.planning.popularity.estimate import Popularity
from tracker.planning.popularity.expectations import Expectations

_DELIVERY_SECONDS = 12 * 3600


@dataclass(frozen=True)
class Preseeded:
    stored_bytes: int = 0
    server_bytes: int = 0
    predicted_server_share: float | None = None
    rank_bytes: int = 0  # each title's different stripes, up to those that decode it
    seconds: float | None = None  # that delivery took

    @property
    def server_copies(self) -> float | None:
        """How many times the server sent what it had to send once."""
        return self.server_bytes / self.rank_bytes if self.rank_bytes else None


def zipf(titles: int, exponent: float) -> list[float]:
    return [rank**-exponent for rank in range(1, titles + 1)]


def planner_for(scenario: Scenario, seed: int) -> Planner:
    async def planner(
        titles: Sequence[Title], boxes: Sequence[BoxProfile], demand: Demand, previous: Allocations
    ) -> Plan:
        from tracker.planning.solver.planner import plan
        from tracker.planning.solver.prediction import predict

        if scenario.storage.placement == "planned":
            return plan(titles, boxes, demand, previous, seed)
        allocations = _whole_titles(scenario, titles, boxes, demand, seed)
        return Plan(allocations, predict(titles, boxes, demand, allocations), {})

    return planner


def _whole_titles(
    scenario: Scenario,
    titles: Sequence[Title],
    boxes: Sequence[BoxProfile],
    demand: Demand,
    seed: int,
) -> Allocations:
    """Dyaberi's three placements. Each is given its titles whole, with no charge for hashes."""
    from tracker.planning import dyaberi

    random, capacity = Random(seed), min(int(scenario.storage.allocation_titles), len(titles))
    weights = [demand.views[OTHER_ZONES][title.id] for title in titles]
    if scenario.storage.placement == "whole-title":
        # The paper's load: requests at once, times how much longer an uplink takes than playback.
        slowness = (
            scenario.videos.bitrate * len(boxes) / sum(b.upload_bytes_per_second for b in boxes)
        )
        popularity = [weight / sum(weights) for weight in weights]
        load = scenario.viewer_count * slowness
        chosen = dyaberi.solve(popularity, len(boxes), capacity, load, seed)
    else:
        if scenario.storage.placement == "uniform":
            weights = [1.0] * len(titles)
        chosen = [
            sorted(range(len(titles)), key=lambda n: random.expovariate(weights[n]))[:capacity]
            for _ in boxes
        ]
    return {
        box.id: {titles[n].id: bits.span(0, titles[n].segment_blocks) for n in numbers}
        for box, numbers in zip(boxes, chosen, strict=True)
    }


async def expect(world: World) -> None:
    """Tell the tracker what an operator would: the expected views, and the peak so far."""
    scenario, now = world.scenario, world.wall_time()
    weights = zipf(scenario.videos.titles, scenario.storage.expected_zipf)
    views = {
        video: 1e6 * each for video, each in zip(world.library.manifests, weights, strict=True)
    }
    await Expectations(world.state).replace_views(views, now)
    popularity = Popularity(world.state)
    await popularity.load()
    popularity.note_load(scenario.viewer_count, len(world.homes), now)
    await popularity.save()


async def preseed(world: World) -> Preseeded:
    assert world.tracker
    placement, sent_before = world.tracker.placement, world.server_host.bytes_sent
    boxes = [home.host.own_id for home in world.homes]
    await world.until(lambda: None not in map(placement.allocation, boxes), "the plan is made")
    assert placement.plan
    allocations, predicted = placement.plan.allocations, placement.plan.predicted_server_share

    def landed(home: Home) -> bool:
        """Of the latest plan, since a long delivery may see another."""
        assert home.box and placement.plan
        shelves = home.box.store.space.shelves
        return not (deliver and home.box.openings.lacking()) and all(
            video in shelves and not stripes & ~shelves[video].whole_stripes()
            for video, stripes in placement.plan.allocations[home.host.own_id].items()
        )

    deliver, began = world.scenario.storage.deliver, world.loop.now
    if not deliver:
        for home in world.homes:
            await world.kill_box(home)
            home.disk.powered = True
            for video, stripes in allocations[home.host.own_id].items():
                _lay(world, home, video, stripes)
        await world.start_boxes()
    await world.until(lambda: all(map(landed, world.homes)), "the plan lands", _DELIVERY_SECONDS)
    stored = sum(home.box.store.kept_bytes() for home in world.homes if home.box)
    # Without delivery, the cost is given as its upper bound: every byte from the server.
    sent = world.server_host.bytes_sent - sent_before if deliver else stored
    seconds = world.loop.now - began if deliver else None
    return Preseeded(
        stored, sent, predicted, _rank_bytes(world, placement.plan.allocations), seconds
    )


def _rank_bytes(world: World, allocations: Allocations) -> int:
    placed: dict[bytes, int] = {}
    for allocation in allocations.values():
        for video, stripes in allocation.items():
            placed[video] = placed.get(video, 0) | stripes
    total = 0
    for video, stripes in placed.items():
        geometry = world.library.manifests[video].geometry
        rank = min(stripes.bit_count(), geometry.segment_blocks)
        total += geometry.size * rank // geometry.segment_blocks
    return total


def _lay(world: World, home: Home, video: bytes, stripes: int) -> None:
    content, folder = world.library.contents[video], video.hex()
    home.disk.write(f"{folder}/{formats.MANIFEST}", [world.library.signed_manifest(video)])
    for page in range(content.geometry.pages):
        size = formats.run_bytes(content.geometry, page)
        for stripe in bits.members(stripes):
            name = f"{folder}/{formats.run_name(stripe, page)}"
            home.disk.lay(name, size, partial(_run, content, stripe, page))


def _run(content: Content, stripe: int, page: int) -> list[bytes]:
    blocks = [content.block(stripe, segment) for segment in content.geometry.page_segments(page)]
    return formats.pack_run(content.tree.page(stripe, page), blocks)

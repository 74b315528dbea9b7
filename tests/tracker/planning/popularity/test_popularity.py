import asyncio

import msgpack
import pytest

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError
from tests.support.planning import entry
from tracker.planning.popularity.estimate import Popularity
from tracker.planning.popularity.expectations import Expectations, Premiere
from tracker.state.sqlite_state import SqliteState

DAY = 86_400
NOW = 20_000.0 * DAY
ENTRIES = {each.id: each for each in map(entry, range(4))}
A, B, C, D = ENTRIES


@pytest.fixture
async def state(tmp_path):
    state = SqliteState(tmp_path / "state", asyncio.to_thread)
    yield state
    await state.close()


def watch(popularity, video, boxes, now=NOW, zone=""):
    for box in range(boxes):
        popularity.count_view(b"household %d" % box, zone, video, now)


async def views_above_prior(popularity, now=NOW):
    views = (await popularity.demand(ENTRIES, now)).views[""]
    return [views[video] - views[D] for video in (A, B, C)]


async def test_views_halve_in_a_week_and_survive_a_restart(state):
    popularity = Popularity(state)
    watch(popularity, A, 100, NOW - 14 * DAY)
    await popularity.save()
    watch(popularity, B, 100, NOW - 7 * DAY)
    watch(popularity, C, 100)
    assert await views_above_prior(popularity) == pytest.approx([25, 50, 100])
    await popularity.save()
    await popularity.save()
    restarted = Popularity(state)
    await restarted.load()
    assert await views_above_prior(restarted) == pytest.approx([25, 50, 100])
    assert await views_above_prior(restarted, now=0) == pytest.approx([25, 50, 100])


async def test_two_trackers_add_up(state):
    trackers = [Popularity(state), Popularity(state)]
    for tracker in trackers:
        watch(tracker, A, 10)
    await asyncio.gather(*(tracker.save() for tracker in trackers))
    assert await views_above_prior(trackers[0]) == pytest.approx([20, 0, 0])


async def test_a_failed_save_loses_nothing(state, tmp_path):
    popularity = Popularity(state)
    watch(popularity, A, 10)
    await state.write("views", {b"": b"damaged"})
    with pytest.raises(BoxnetError, match="damaged"):
        await popularity.save()
    await state.write("views", {b"": None})
    await popularity.save()
    assert await views_above_prior(Popularity(state)) == pytest.approx([10, 0, 0])


async def test_a_lying_box_counts_as_one_keen_household_and_is_not_named(state):
    popularity = Popularity(state)
    for step in range(6000):
        popularity.count_view(b"household", "north", A, NOW - 60 * DAY + step * DAY / 100)
    assert 10 < (await views_above_prior(popularity))[0] < 40
    await popularity.save()
    stored = await state.items("views")
    assert len(stored) == 2
    assert not any(b"household" in key + value for key, value in stored)


async def test_views_from_too_many_zones_count_for_the_network_only(state):
    popularity = Popularity(state)
    for box in range(200):
        popularity.count_view(bytes([box]), f"zone {box}", A, NOW)
    await popularity.save()
    assert len(await state.items("views")) == limits.MAX_COUNTED_ZONES + 1
    assert await views_above_prior(popularity) == pytest.approx([200, 0, 0])


async def test_old_views_are_erased(state):
    popularity = Popularity(state)
    watch(popularity, A, 1, zone="north")
    await popularity.save()
    assert await state.items("views")
    popularity.note_load(0, 1, NOW + 50 * DAY)
    await popularity.save()
    assert await state.items("views") == []


async def test_a_busy_zone_has_its_own_taste_and_still_hears_the_operator(state):
    popularity = Popularity(state)
    watch(popularity, A, 200, zone="north")
    watch(popularity, B, 400, zone="south")
    watch(popularity, C, 3, zone="hamlet")
    views = (await popularity.demand(ENTRIES, NOW)).views
    assert set(views) == {"", "north", "south"}
    assert [max(views[zone], key=views[zone].get) for zone in ("", "north")] == [B, A]
    await Expectations(state).replace_views({D: 5000}, NOW)
    north = (await popularity.demand(ENTRIES, NOW)).views["north"]
    assert max(north, key=north.get) == D


async def test_a_new_title_starts_above_the_mean_and_sinks_if_nobody_watches(state):
    popularity, new = Popularity(state), entry(9, published_at=NOW)
    entries = ENTRIES | {new.id: new}
    for now, low, high in ((NOW, 2, 3), (NOW + 60 * DAY, 0.05, 0.2)):
        for video in ENTRIES:
            watch(popularity, video, 10, now)
        views = (await popularity.demand(entries, now)).views[""]
        assert low < views[new.id] / views[A] < high


async def test_the_load_is_the_busiest_moment_and_fades(state):
    popularity = Popularity(state)
    for viewers, online in ((1, 1), (80, 100), (5, 5), (0, 0)):
        popularity.note_load(viewers, online, NOW)
    await popularity.save()
    loads = [(await Popularity(state).demand({}, NOW + days * DAY)).load for days in (0, 7, 70)]
    assert loads == pytest.approx([0.8, 0.4, 0.1])


async def test_the_revision_follows_the_operator_alone(state):
    popularity, operator = Popularity(state), Expectations(state)
    revisions = [await popularity.operator_revision()]
    for change in (operator.pin([A, B]), operator.unpin([B]), operator.replace_views({C: 5}, NOW)):
        await change
        revisions.append(await popularity.operator_revision())
    watch(popularity, A, 1)
    await popularity.save()
    assert len(set(revisions)) == 4 and await popularity.operator_revision() == revisions[-1]
    assert (await popularity.demand(ENTRIES, NOW)).pinned == {A}


async def test_a_newer_record_is_refused_untouched(state):
    newer = msgpack.packb({"version": 2})
    await state.write("expectations", {b"views": newer})
    with pytest.raises(FormatError, match="newer"):
        await Expectations(state).replace_views({A: 1}, NOW)
    assert await state.get("expectations", b"views") == newer


@pytest.mark.parametrize("days", [0, 3, 30])
async def test_the_views_of_a_week_are_learnt_whatever_the_networks_age(state, days):
    popularity = Popularity(state)
    popularity.note_load(0, 10, NOW)
    for half_day in range(2 * days):
        watch(popularity, A, 10, NOW + (half_day + 0.5) * DAY / 2)
    await popularity.save()
    restarted = Popularity(state)
    restarted.note_load(0, 10, NOW + days * DAY)
    await restarted.save()
    weekly = (await restarted.demand(ENTRIES, NOW + days * DAY, 10)).weekly_views_per_box
    assert weekly == pytest.approx({0: 7, 3: 12, 30: 13.3}[days], abs=0.2)  # truly 14


async def test_a_few_views_do_not_write_off_the_other_titles(state):
    popularity, entries = Popularity(state), {each.id: each for each in map(entry, range(40))}
    for box, video in enumerate(list(entries)[:20]):
        popularity.count_view(bytes([box]), "", video, NOW)
    views = list((await popularity.demand(entries, NOW)).views[""].values())
    assert views[-1] / views[0] == pytest.approx(0.5, abs=0.05)


async def test_a_shelf_of_new_titles_does_not_drown_what_is_known(state):
    popularity = Popularity(state)
    entries = ENTRIES | {each.id: each for each in (entry(n, "", NOW) for n in range(4, 200))}
    watch(popularity, A, 100)
    views = (await popularity.demand(entries, NOW)).views[""]
    assert views[A] / sum(views.values()) > 0.45


async def test_a_premiere_adds_its_audience_to_the_peak_for_a_few_days(state):
    popularity = Popularity(state)
    watch(popularity, A, 50)
    popularity.note_load(20, 100, NOW)
    await Expectations(state).announce(D, Premiere(NOW + DAY, 0.6), NOW)
    demand = await popularity.demand(ENTRIES, NOW)
    views = demand.views[""]
    assert demand.load == pytest.approx(0.8)
    assert demand.load * views[D] / sum(views.values()) == pytest.approx(0.6, abs=0.01)
    for now in (NOW - 3 * DAY, NOW + 2 * DAY):
        assert (await popularity.demand(ENTRIES, now)).likeliest(1) == [A]


async def test_only_news_and_near_premieres_are_wanted_before_the_night(state):
    popularity = Popularity(state)
    popularity.note_load(0, 5, NOW)
    first, news = entry(8, "", NOW + 600), entry(9, "", NOW + DAY / 2)
    entries, now = ENTRIES | {first.id: first, news.id: news}, NOW + DAY * 0.6
    await Expectations(state).announce(A, Premiere(now + DAY / 2, 0.1), NOW)
    await Expectations(state).announce(B, Premiere(now + 2 * DAY, 0.1), NOW)
    assert await popularity.wanted_soon(entries, now, at_peak=False) == [A, news.id]
    assert await popularity.wanted_soon(entries, now, at_peak=True) == [A]
    assert await popularity.wanted_soon(entries, now + DAY * 1.1, at_peak=False) == [B]
    shelf = {each.id: each for each in (entry(n, "", now) for n in range(10, 30))}
    assert await popularity.wanted_soon(entries | shelf, now, at_peak=False) == [A]

"""What a release stored opens whole: keys, invites, library, box stores and tracker state."""

from contextlib import ExitStack

import pytest

from tests.releases.network import TODAY, Network, attachments, switch, wait_for_allocation
from tests.support.services import RedisServer, S3Server


@pytest.fixture(params=["sqlite_and_folder", "redis_and_bucket"])
def places(request, tmp_path, monkeypatch):
    """The options that say where the tracker's state is, and where the library is."""
    if request.param == "sqlite_and_folder":
        yield (), ()
        return
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(tmp_path / "redis"))
        bucket = stack.enter_context(S3Server(tmp_path / "s3"))
        bucket.configure(monkeypatch)
        yield ("--redis", redis.url), ("--library", bucket.url())


def test_a_network_is_upgraded_in_place(release, places, tmp_path):
    state, library = places
    with Network(tmp_path, release, preseed="now") as network:
        tracker, server = network.tracker, network.server
        tracker.argv += state
        server.argv += library
        film = network.publish_film("--title", "Ça & là", *library)
        clip = network.publish_clip("bikes.mp4", *library)
        viewer, outcast = network.add_box(), network.add_box()
        holder = network.add_box(allocation_share=0.75)
        network.start_for_one_plan()
        network.check_plays(viewer, film)
        tracker.wait_until(lambda: _has_preseeded_all(tracker), "to pre-seed both videos")
        wait_for_allocation(holder)
        unspent = _fill_state(network, state, outcast, clip)
        viewer.wait_until(
            lambda: viewer.stats()["cache_bytes"] >= len(network.videos[film]), "to keep"
        )
        catalog, extras = viewer.api("catalog"), attachments(viewer, film)
        stores = [_store(box) for box in (viewer, holder)]
        for daemon in (viewer, holder, outcast, server, tracker):
            daemon.stop()
        invites = network.operate("invite", "--list", *state)
        popularity = network.operate("popularity", "show", *state)
        if state:  # or the tracker would make up for what it cannot read in Redis from this copy
            copies = list((network.data / "tracker").glob("*.sqlite3*"))
            assert copies
            for copy in copies:
                copy.unlink()

        network.program = TODAY
        switch(TODAY, tracker, server, *network.boxes)

        # Each box is alone, so all that it plays comes from its own store.
        for box, store, videos in zip(
            (viewer, holder), stores, ([film], [film, clip]), strict=True
        ):
            box.start()
            assert _store(box) == store
            assert _as_far_as(catalog, box.api("catalog")) == catalog
            for video in videos:
                network.check_plays(box, video)
            box.stop()

        tracker.start()
        assert _as_far_as(invites, network.operate("invite", "--list", *state)) == invites
        shown = network.operate("popularity", "show", *state)
        assert _expectations(shown).keys() == _expectations(popularity).keys()
        # A release may forecast differently, but as it would from its own import of those views.
        network.operate("popularity", "import", network.folder / "views.csv", *state)
        again = network.operate("popularity", "show", *state)
        assert _expectations(shown) == pytest.approx(_expectations(again), abs=0.01)
        assert _expectations(shown)[film, False] > 0.55

        # With no other box online, a new one gets everything from the library.
        newcomer = network.add_box(join=unspent)
        server.launch()
        network.start()
        assert _as_far_as(catalog, newcomer.api("catalog")) == catalog
        assert attachments(newcomer, film) == extras
        for video in (film, clip):
            network.check_plays(newcomer, video)

        network.publish_clip("bigbuckbunny.mp4", *library)
        viewer.launch()
        holder.launch()
        network.wait_until_ready()
        outcast.start()
        outcast.wait_until(lambda: "revoked" in outcast.stats()["tracker_problem"], "to be refused")


def _fill_state(network, state, outcast, pinned):
    """Returns an invite that has not been used."""
    views = network.folder / "views.csv"
    views.write_text("title,views\nÇa & là,900\nbikes,100\n", "utf-8")
    network.operate("popularity", "import", views, *state)
    network.operate("popularity", "pin", pinned, *state)
    network.operate("revoke", outcast.stats()["id"], *state)
    network.operate("revoke", network.operate("invite", *state)["id"], *state)
    return network.operate("invite", "--uses", 1, "--expires", "7d", *state)["invite"]


def _has_preseeded_all(tracker):
    rows = tracker.api("titles")["rows"]
    return [16 <= row["stripes_planned"] == row["stripes_held"] for row in rows] == [True, True]


def _store(box):
    stats = box.stats()
    return {key: stats[key] for key in ("id", "cache_bytes", "allocation_bytes")}


def _expectations(shown):
    return {(each["id"], each["pinned"]): each["share"] for each in shown["videos"]}


def _as_far_as(old, new):
    """`new` without the keys that were added since `old`."""
    if isinstance(old, dict):
        return {key: _as_far_as(old[key], new[key]) for key in old}
    if isinstance(old, list):
        return [_as_far_as(*pair) for pair in zip(old, new, strict=True)]
    return new

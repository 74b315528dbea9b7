from msgspec.structs import replace

from boxnet import limits
from tests.dlna.home import browse, crawl, envelope, links, objects, post, titles

AWKWARD = 'Été <b> & "co" '
EPISODES = ["Moss Lane - S01E01", "Moss Lane - S02E09", "Moss Lane - S02E10"]
VIDEOS = ["Copper Hill", "Copper Hill - Interview", AWKWARD, *EPISODES]


def search(client, criteria, node="0", **arguments):
    return post(client, envelope("Search", ContainerID=node, SearchCriteria=criteria, **arguments))


async def test_a_crawl_finds_films_and_series_and_fetches_nothing(home, videos, television):
    async with home.serving(videos):
        tree = await crawl(television)
        for each in tree.values():
            [alone] = objects(await browse(television, each.get("id"), BrowseFlag="BrowseMetadata"))
            assert alone.attrib == each.attrib
            for res in links(each, "video/"):
                async with television.head(res.text) as answer:
                    assert answer.headers["Content-Length"] == res.get("size") == "1000"
        [root] = objects(await browse(television, BrowseFlag="BrowseMetadata"))

    assert list(tree) == [
        "/Films",
        "/Films/Copper Hill",
        "/Films/Copper Hill - Extras",
        "/Films/Copper Hill - Extras/Copper Hill - Interview",
        f"/Films/{AWKWARD}",
        "/Series",
        "/Series/Moss Lane",
        "/Series/Moss Lane/Season 1",
        "/Series/Moss Lane/Season 1/Moss Lane - S01E01",
        "/Series/Moss Lane/Season 2",
        "/Series/Moss Lane/Season 2/Moss Lane - S02E09",
        "/Series/Moss Lane/Season 2/Moss Lane - S02E10",
    ]
    assert (root.get("parentID"), root.get("childCount")) == ("-1", "2")
    assert tree["/Series/Moss Lane"].findtext("{*}albumArtURI").endswith("/cover.jpg")
    assert links(tree["/Films/Copper Hill"], "video/")[0].get("duration") == "1:02:03.500"
    assert (videos.reads, videos.manifests_read) == ([], 0)


async def test_searching_and_sorting(home, videos, television):
    items = 'upnp:class derivedfrom "object.item.videoItem"'
    found = {
        f"{items} and @refID exists false": VIDEOS,
        '(upnp:class = "object.item.videoItem.movie")': ["Copper Hill", AWKWARD],
        'upnp:class derivedfrom "object.item.video"': [],
        'dc:title contains "ETE"': [AWKWARD],
        r'dc:title contains "\"co\""': [AWKWARD],
        'upnp:episodeNumber>="9"': EPISODES[1:],
        'dc:date < "2000-01-01" AND dc:title doesNotContain "view"': ["Copper Hill"],
        f'dc:title contains "S01" or dc:title contains "hill" and {items}': VIDEOS[:2]
        + VIDEOS[3:4],
        'upnp:artist contains "moss" or dc:title = "moss lane"': ["Moss Lane"],
    }
    async with home.serving(videos):
        for criteria, wanted in found.items():
            assert titles(await search(television, criteria)) == wanted, criteria
        assert titles(await search(television, items, "series")) == EPISODES
        order = "-upnp:episodeSeason,+upnp:album, +upnp:episodeNumber"
        ordered = await search(television, items, "series", SortCriteria=order)
        assert titles(ordered) == [*EPISODES[1:], EPISODES[0]]
        assert titles(await browse(television, SortCriteria="-dc:title")) == ["Series", "Films"]


async def test_pages_never_exceed_what_was_asked_and_follow_the_catalog(home, videos, television):
    [model, *_] = videos.catalog.values()
    many = [replace(model, id=n.to_bytes(32, "little"), title=f"{n}") for n in range(1500)]
    async with home.serving(videos):
        before = await browse(television, "films")
        videos.catalog = {each.id: each for each in many}
        for start, count, wanted in [
            (0, 1, range(1)),
            (98, 5, range(98, 103)),
            (1498, 5, range(1498, 1500)),
            (1500, 5, ()),
            (1490, -1, range(1490, 1500)),
            (0, 0, range(limits.MAX_BROWSED_OBJECTS)),
        ]:
            page = await browse(television, "films", StartingIndex=start, RequestedCount=count)
            assert (titles(page), page["TotalMatches"]) == (list(map(str, wanted)), "1500")
        latest = await post(television, envelope("GetSystemUpdateID"))
    assert int(latest["Id"]) == int(page["UpdateID"]) > int(before["UpdateID"])


async def test_bad_calls_get_the_fault_that_names_them(home, videos, television):
    def searching(criteria, node="0"):
        return envelope("Search", ContainerID=node, SearchCriteria=criteria)

    def with_entity(declared):
        body = envelope("Browse", ObjectID="X", BrowseFlag="BrowseMetadata").replace("X", "&e;")
        return body.replace("?>", f"?><!DOCTYPE d [<!ENTITY e {declared}>]>")

    faults = {
        "": 401,
        "<a>" * 2000 + "</a>" * 2000: 401,
        '<?xml version="1.0" encoding="none"?><a/>': 401,
        with_entity('"0"'): 401,
        envelope("DestroyObject", ObjectID="0"): 401,
        envelope("Browse", ObjectID="0", BrowseFlag="Both"): 402,
        envelope("Browse", BrowseFlag="BrowseMetadata", StartingIndex="9" * 5000): 402,
        envelope("Browse", BrowseFlag="BrowseMetadata", ObjectID="<none>"): 701,
        searching("*", "none"): 710,
        searching('dc:title contains "open'): 708,
        searching('dc:title resembles "a"'): 708,
        searching('dc:title = "a" and'): 708,
        searching("(" * 2000 + 'dc:title = "a"' + ")" * 2000): 708,
    }
    async with home.serving(videos):
        for body, code in faults.items():
            assert (await post(television, body))["errorCode"] == str(code), body[:200]
        unknown = envelope("GetCurrentConnectionInfo", ConnectionID=5)
        assert (await post(television, unknown, "ConnectionManager"))["errorCode"] == "706"

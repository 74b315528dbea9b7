"""Series, films and rows on the box's page, in real Chromium."""

import json

import pytest

from boxnet.media.details import Details
from tests.support.browser import open_page, press, until
from tests.support.file_videos import PUBLISHED_AT, serving_box

pytestmark = [pytest.mark.asyncio(loop_scope="module"), pytest.mark.long]

SERIES = "L’été <b> #1%/2"


@pytest.fixture
def add(videos, clips):
    def add(name, age=0, plot=None, **details):
        changes = {"details": Details(name, **details), "published_at": PUBLISHED_AT - age}
        title = f"file {len(videos.catalog)}"
        return videos.add(clips / "clip.mp4", title, 60, plot=plot, **changes)

    return add


@pytest.fixture
def add_episode(add):
    def add_episode(season, episode, name="", series=SERIES, **more):
        title = " - ".join(filter(None, [series, f"S{season:02}E{episode:02}", name]))
        return add(title, series=series, season=season, episode=episode, **more)

    return add_episode


def names(page, holder):
    return page.locator(f"#{holder} .name").all_inner_texts()


def is_playing(video):
    return f"location.hash === '#{video}' && video.src.includes('{video}') && video.currentTime > 0"


async def test_a_series_is_watched_in_order_with_a_remote(browser, videos, add_episode):
    add_episode(0, 1, "Christmas")
    flood, second = add_episode(2, 10, "The Flood"), add_episode(2, 2)
    first = add_episode(1, 1)
    async with serving_box(videos) as url, open_page(browser, url) as page:
        await until(page, "cards.childElementCount")
        assert await names(page, "cards") == [SERIES]
        await press(page, "Down Enter")
        await until(page, "document.activeElement.textContent === 'Play S1 E1'")
        assert await page.inner_text("#seasons") == "Season 1\nSeason 2\nSpecials"
        await press(page, "Down Right Enter")
        assert await names(page, "episodes") == ["Episode 2", "10. The Flood"]

        await press(page, "Left Up Enter")
        await until(page, is_playing(first))
        await page.evaluate("stage.requestFullscreen()")
        await page.evaluate("video.currentTime = 59.8")
        await until(page, is_playing(second))  # by itself, across the end of a season
        assert await page.evaluate("document.fullscreenElement?.id") == "stage"

        await page.evaluate("video.currentTime = 59.8")
        await until(page, "document.activeElement.id === 'play-next'")
        await press(page, "Back")  # declines
        assert await page.is_hidden("#up-next") and await page.is_visible("#watch")
        await press(page, "Back")
        await until(page, "document.activeElement.textContent === 'Play S2 E10'")
        assert await page.locator("#episodes .seen").count() == 1

        await press(page, "Back")
        await until(page, "document.activeElement.parentElement.id === 'cards'")
        assert await page.inner_text("#unfinished small") == "S2 E10 · up next"
        await page.click("#unfinished .card")
        await until(page, is_playing(flood))
        assert await page.is_hidden("#next")  # specials are not the story
        assert page.errors == []


async def test_an_empty_room_is_asked_before_a_fourth_episode(browser, videos, add_episode):
    episodes = [add_episode(1, number) for number in range(1, 5)]
    async with serving_box(videos) as url, open_page(browser, f"{url}/#{episodes[0]}") as page:
        for episode in episodes[:3]:
            await until(page, is_playing(episode))
            await page.evaluate("video.currentTime = 60")
            await until(page, "document.activeElement.id === 'play-next'")
            if episode != episodes[2]:
                await page.evaluate("document.activeElement.click()")  # which no key did
        assert await page.inner_text("#up-next-when") == "Still watching?"


async def test_a_film_has_its_year_plot_and_extras(browser, videos, add):
    film = add("Copper Hill", year=1999, plot="A <i>mine</i> reopens.")
    extra = add("Copper Hill - Interview", year=1999, extra_of="Copper Hill")
    add("Copper Hill", year=2021)
    add("Gone - Trailer", extra_of="Gone")
    async with serving_box(videos) as url, open_page(browser, f"{url}/#{film}") as page:
        await until(page, "plot.textContent === 'A <i>mine</i> reopens.'")
        await press(page, "Back")  # having come by a link, up to the film and not off the site
        await until(page, "about.innerText.includes('A <i>mine</i> reopens.')")
        assert await page.inner_text("#about-facts") == "1999 · 1:00 · 1 extra"
        assert await names(page, "extra-cards") == ["Interview"]
        await press(page, "Down Enter")
        await until(page, is_playing(extra))
        await press(page, "Back")
        await until(page, f"document.activeElement.hash === '#{extra}'")
        await press(page, "Back")
        assert await names(page, "cards") == ["Copper Hill", "Copper Hill", "Gone - Trailer"]
        assert page.errors == []


async def test_rows_search_and_what_release_1_remembered(browser, videos, add, add_episode):
    old = add("Old film", age=90)
    add("Young film", age=10)
    add_episode(1, 1, series="Moss Lane", age=99)
    started = add_episode(1, 2, "The Flood", series="Moss Lane", age=50)
    add_episode(1, 1, series="Tides", age=70)
    stored = {"positions": [[started, 20.5], ["0" * 64, 9], [old, 30]], "subtitles": None}
    async with serving_box(videos) as url, open_page(browser, url) as page:
        await page.evaluate("text => localStorage['boxnet.1'] = text", json.dumps(stored))
        await page.reload()
        await until(page, "cards.childElementCount")
        assert await names(page, "unfinished") == ["Moss Lane", "Old film"]
        assert await names(page, "new") == ["Young film", "Moss Lane", "Tides", "Old film"]
        await page.click("[value=series]")
        assert await names(page, "cards") == ["Moss Lane", "Tides"]
        for words, found in [("moss", "Moss Lane"), ("flood", "Moss Lane - S01E02 - The Flood")]:
            await page.fill("#search", words)
            assert await names(page, "cards") == [found]
        await press(page, "Back Down Right")
        assert await page.inner_text("#count") == "4"

        add_episode(1, 2, series="Tides")  # the focus outlives a change of the catalog
        await until(page, "document.querySelector('#new .name').textContent === 'Tides'")
        await press(page, "Left Enter")
        await until(page, is_playing(started))
        assert await page.evaluate("video.currentTime") >= 20.5
        assert page.errors == []

"""How quick the box's page is in Chromium with 10,000 titles, beside 100.

Run: python -m benchmarks.page    (about half a minute)

Half of the titles are films, and half are episodes in series of 50. The times are the CPU time of
the page's thread, up to the frame that shows the result. Exits with 1 if a target is missed.
"""

import asyncio
from statistics import median

from blake3 import blake3

from benchmarks.support.report import Report, argument_parser, progress
from boxnet.media.catalog import Entry
from boxnet.media.details import Details
from tests.support.browser import chromium, open_page, until
from tests.support.file_videos import FileVideos, serving_box

FEW, MANY = 100, 10_000
ROUNDS = 3
TIMES_AS_LONG = 5  # for a hundred times the titles
WORDS = ("Harbour", "Night", "Copper", "Été", "Winter", "Lane", "Train", "Zero", "Meadow", "Ash")

_KEY = (
    "document.activeElement.dispatchEvent(new KeyboardEvent('keydown', {key: '%s', bubbles: true}))"
)
_NEXT_FRAME = "new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))"
_TYPE = "search.value = '%s'; search.dispatchEvent(new Event('input'))"
_GO = "history.pushState(null, '', %s); dispatchEvent(new Event('hashchange'))"
ACTIONS = {
    "first letter of a search": _TYPE % "n",
    "next letter": _TYPE % "ni",
    "end of the search": _TYPE % "",
    "newest first": "document.querySelector('[value=newest]').click()",
    "arrow key": "cards.firstChild.focus();" + _KEY % "ArrowDown",
    "opening a series": _GO % "document.querySelector('[href^=\"#series\"]').hash",
    "going back": _GO % "'#'",
}


def entry_of(number):
    video = blake3(number.to_bytes(4)).digest()
    name = f"{WORDS[video[0] % 10]} {WORDS[video[1] % 10]} {number}"
    details = Details(name, year=1950 + number % 70)
    if number % 2:
        series, season, episode = f"Series {number // 100}", number % 5 + 1, number % 100
        name = f"{series} - S{season:02}E{episode:02} - {name}"
        details = Details(name, series, season, episode)
    facts = ("video/mp4", 10**9, 3600.0, 1e9 + number, False)
    return Entry(video, 1, name, f"{name}.mp4", *facts, details=details)


async def visit(browser, url):
    async with open_page(browser, "about:blank") as page:
        session = await page.context.new_cdp_session(page)
        await session.send("Performance.enable")

        async def spent_ms():
            await page.evaluate(_NEXT_FRAME)
            metrics = (await session.send("Performance.getMetrics"))["metrics"]
            return 1000 * next(one["value"] for one in metrics if one["name"] == "ThreadTime")

        await page.goto(url)
        await until(page, "cards.childElementCount")
        ms = {"first view": await spent_ms()}
        for name, action in ACTIONS.items():
            before = await spent_ms()
            await page.evaluate(action)
            ms[name] = await spent_ms() - before
        assert page.errors == []
        return ms


async def measure():
    few, many = FileVideos(), FileVideos()
    for videos, count in ((few, FEW), (many, MANY)):
        videos.catalog = {entry.id: entry for entry in map(entry_of, range(count))}
    async with chromium() as browser, serving_box(few) as one, serving_box(many) as other:
        return [(await visit(browser, one), await visit(browser, other)) for _ in range(ROUNDS)]


def main():
    options = argument_parser(__doc__).parse_args()
    report = Report()
    progress("Visiting both pages in turn")
    rounds = asyncio.run(measure())
    for name in rounds[0][0]:
        few, many = (median(pair[side][name] for pair in rounds) for side in (0, 1))
        report.row("milliseconds", action=name, few_titles=few, many_titles=many)
        # Nobody sees a difference within one frame.
        report.at_most(f"times as long: {name}", many / max(few, 1000 / 60), TIMES_AS_LONG)
    report.finish(options.json)


if __name__ == "__main__":
    main()

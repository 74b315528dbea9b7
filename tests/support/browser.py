"""The system's Chromium, driven by Playwright, with a record of what pages complain about."""

import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.needs import need

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--autoplay-policy=no-user-gesture-required",
    # No name is looked up, so nothing leaves loopback.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_WAIT_MILLISECONDS = 30_000


@asynccontextmanager
async def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    need(program, "chromium is not installed")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=_FLAGS)
        try:
            yield browser
        finally:
            await browser.close()


@asynccontextmanager
async def open_page(browser, url, **context_options):
    """A page with fresh storage. `page.errors` lists its console errors and uncaught exceptions."""
    context = await browser.new_context(**context_options)
    context.set_default_timeout(_WAIT_MILLISECONDS)
    page = await context.new_page()
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
    try:
        await page.goto(url)
        yield page
    finally:
        await context.close()


async def until(page, expression):
    """Wait for a JavaScript condition. Playwright's own way needs eval, which our pages forbid."""
    await page.evaluate(
        f"""async ([text, limit]) => {{
            const deadline = performance.now() + limit;
            while (!({expression})) {{
                if (performance.now() > deadline) throw new Error("Never true: " + text);
                await new Promise((resolve) => setTimeout(resolve, 20));
            }}
        }}""",
        [expression, _WAIT_MILLISECONDS],
    )


async def press(page, keys):
    """Press a remote control's keys, such as "Down Right Enter Back"."""
    for key in keys.split():
        await page.keyboard.press({"Enter": "Enter", "Back": "Escape"}.get(key, f"Arrow{key}"))

"""The system's Chromium, driven by Playwright, with a record of what pages complain about."""

import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.needs import need

CHROMIUM_FLAGS = [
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
        browser = await playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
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


async def pitch_heard(page):
    """The frequency of the pure tone that the page's video is playing, as the browser decodes it.

    It is recorded rather than analysed live, which Firefox refuses to do without a sound card.
    """
    return await page.evaluate("""async () => {
        const captured = video.captureStream?.() ?? video.mozCaptureStream();
        const recorder = new MediaRecorder(new MediaStream(captured.getAudioTracks()));
        const recorded = new Promise((resolve) => (recorder.ondataavailable = resolve));
        const end = video.currentTime + 1;
        recorder.start();
        while (video.currentTime < end) await new Promise((resolve) => setTimeout(resolve, 50));
        recorder.stop();
        const bytes = await (await recorded).data.arrayBuffer();
        const sound = await new OfflineAudioContext(1, 1, 48000).decodeAudioData(bytes);
        const samples = sound.getChannelData(0);
        const rises = [];
        samples.forEach((sample, i) => sample > 0.01 && samples[i - 1] <= 0.01 && rises.push(i));
        // The median, since a busy machine leaves gaps.
        const periods = rises.slice(1).map((at, i) => at - rises[i]).sort((a, b) => a - b);
        return periods.length ? sound.sampleRate / periods[periods.length >> 1] : 0;
    }""")


async def colour_seen(page):
    """The red, green and blue of the page's video, as the browser decodes it."""
    return await page.evaluate("""() => {
        const canvas = document.createElement("canvas").getContext("2d");
        canvas.drawImage(video, 0, 0, 1, 1);
        return [...canvas.getImageData(0, 0, 1, 1).data.slice(0, 3)];
    }""")

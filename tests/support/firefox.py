"""The system's Firefox, which Playwright cannot drive, over WebDriver BiDi.

Its page has the few methods of a Playwright page that `until` and `press` in `browser.py` use.
"""

import asyncio
import itertools
import json
import os
import re
import shutil
import signal
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp

from tests.support.needs import need

_PREFERENCES = {
    # No name is looked up, so nothing leaves loopback.
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "browser.newtabpage.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,
    "media.autoplay.default": 0,
}
_KEYS = {
    "Enter": "\ue006",
    "Escape": "\ue00c",
    "ArrowLeft": "\ue012",
    "ArrowUp": "\ue013",
    "ArrowRight": "\ue014",
    "ArrowDown": "\ue015",
}


@asynccontextmanager
async def firefox_page(url):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    need(program, "firefox is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        lines = (f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in _PREFERENCES.items())
        Path(profile, "user.js").write_text("".join(lines))
        log = Path(profile, "log")
        with log.open("w") as output:
            process = await asyncio.create_subprocess_exec(
                *(program, "--headless", "--no-remote", "--profile", profile),
                *("--remote-debugging-port=0", "about:blank"),
                env=os.environ | {"HOME": profile},
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            while not (found := re.search(r"BiDi listening on (\S+)\n", log.read_text())):
                assert process.returncode is None, log.read_text()
                await asyncio.sleep(0.05)
            async with (
                aiohttp.ClientSession() as client,
                client.ws_connect(f"{found[1]}/session") as socket,
            ):
                page = _Page(socket)
                await page.start()
                await page.goto(url)
                yield page
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()


class _Page:
    def __init__(self, socket):
        self._socket, self._numbers = socket, itertools.count()
        self.keyboard = self
        self.errors = []

    async def start(self):
        await self._call("session.new", capabilities={})
        await self._call("session.subscribe", events=["log.entryAdded"])
        self._context = (await self._call("browsingContext.create", type="tab"))["context"]

    async def goto(self, url):
        await self._call(
            "browsingContext.navigate", context=self._context, url=url, wait="complete"
        )

    async def evaluate(self, expression, argument=None):
        script = f"""(async (found) => JSON.stringify(
            await (typeof found === "function" ? found({json.dumps(argument)}) : found) ?? null
        ))({expression})"""
        target = {"context": self._context}
        done = await self._call(
            "script.evaluate", expression=script, target=target, awaitPromise=True
        )
        assert done["type"] == "success", done["exceptionDetails"]["text"]
        return json.loads(done["result"]["value"])

    async def press(self, key):
        strokes = [{"type": kind, "value": _KEYS[key]} for kind in ("keyDown", "keyUp")]
        actions = [{"type": "key", "id": "remote", "actions": strokes}]
        await self._call("input.performActions", context=self._context, actions=actions)

    async def _call(self, method, **parameters):
        number = next(self._numbers)
        await self._socket.send_json({"id": number, "method": method, "params": parameters})
        while (message := await self._socket.receive_json()).get("id") != number:
            if message["params"]["level"] == "error":
                self.errors.append(message["params"]["text"])
        assert message["type"] == "success", message
        return message["result"]

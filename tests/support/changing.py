"""Changing a daemon over HTTP, as a script or with only a remote's keys."""

import http.client
import json

_TOWARDS = """(target) => {
    const from = document.activeElement;
    if (from === target) return "Enter";
    const [here, there] = [from, target].map((each) => each.getBoundingClientRect());
    if (from === document.body || there.top >= here.bottom - 1) return "ArrowDown";
    if (there.bottom <= here.top + 1) return "ArrowUp";
    return there.left > here.left ? "ArrowRight" : "ArrowLeft";
}"""


def post(url, body, headers=None):
    """The status, and the answer's JSON or else its text."""
    host, _, path = url.removeprefix("http://").partition("/")
    connection = http.client.HTTPConnection(host, timeout=60)
    try:
        headers = {"Content-Type": "application/json"} | (headers or {})
        connection.request("POST", f"/{path}", json.dumps(body), headers)
        response = connection.getresponse()
        text = response.read().decode()
        return response.status, json.loads(text) if response.status == 200 else text
    finally:
        connection.close()


def changed(url, body, headers=None):
    status, answer = post(url, body, headers)
    assert status == 200, answer
    return answer


async def press_by_remote(page, within, name):
    """Walk to a button with the arrows, and press Enter."""
    target = page.locator(within).get_by_role("button", name=name).first
    for _ in range(60):
        await page.keyboard.press(key := await target.evaluate(_TOWARDS))
        if key == "Enter":
            return
    raise AssertionError(f"The arrows do not reach {name!r}.")

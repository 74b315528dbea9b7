import asyncio
import re
import socket
from contextlib import asynccontextmanager

from boxnet import limits
from boxnet.dlna.upnp import events
from tests.dlna.home import BOX, NEIGHBOUR, PORT, STRANGER, TELEVISION, URL, client_on

EVENTS = f"{URL}/dlna/ContentDirectory/events"


async def ask(client, method="SUBSCRIBE", url=EVENTS, **headers):
    async with client.request(method, url, headers=headers) as answer:
        return answer


def subscribe(client, callback, url=EVENTS, **headers):
    return ask(client, url=url, NT="upnp:event", CALLBACK=callback, **headers)


@asynccontextmanager
async def hearing(host, address, reply=b"HTTP/1.1 200 OK\r\n\r\n"):
    heard = asyncio.Queue()

    async def hear(reader, writer):
        heard.put_nowait((await reader.read(4096)).decode())
        writer.write(reply)
        writer.close()

    listener = host.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind((address, 4000))
    async with await asyncio.start_server(hear, sock=listener):
        yield heard


async def test_a_subscriber_hears_of_changes_and_cannot_redirect_them(
    home, videos, television, monkeypatch
):
    monkeypatch.setattr(events, "_CHECK_SECONDS", 0.01)
    redirect = f"HTTP/1.1 307 Moved\r\nLocation: http://{NEIGHBOUR}:4000/\r\n\r\n".encode()
    async with (
        home.serving(videos),
        hearing(home.television, TELEVISION, redirect) as heard,
        hearing(home.television, NEIGHBOUR) as overheard,
        client_on(home.television, NEIGHBOUR) as neighbour,
    ):
        both = f"<http://{NEIGHBOUR}:4000/><http://{TELEVISION}:4000/tv?a=1>"
        answer = await subscribe(television, both, TIMEOUT="Second-infinite")
        sid = answer.headers["SID"]
        assert answer.headers["TIMEOUT"] == "Second-1800"
        first = await heard.get()
        videos.catalog = {}
        second = await heard.get()

        assert (await ask(neighbour, "UNSUBSCRIBE", SID=sid)).status == 412
        assert (await ask(television, SID=sid, NT="upnp:event")).status == 400
        renewed = await ask(television, SID=sid, TIMEOUT="Second-300")
        assert (renewed.headers["SID"], renewed.headers["TIMEOUT"]) == (sid, "Second-300")
        assert (await ask(television, "UNSUBSCRIBE", SID=sid)).status == 200
        assert (await ask(television, SID=sid)).status == 412
    assert overheard.empty()
    for number, event in enumerate((first, second)):
        assert event.startswith("NOTIFY /tv?a=1 HTTP/1.1\r\n")
        assert f"SID: {sid}\r\nSEQ: {number}\r\n" in event
    before, after = (int(re.search(r"UpdateID>(\d+)", each)[1]) for each in (first, second))
    assert after > before


async def test_a_callback_anywhere_but_at_the_subscriber_is_refused(home, videos, television):
    others = [NEIGHBOUR, STRANGER, BOX, "127.0.0.1", "localhost", f"{TELEVISION}@{NEIGHBOUR}"]
    others += [f"{TELEVISION}0", f"{TELEVISION}:0", f"{TELEVISION}:99999", f"{TELEVISION}/a b"]
    async with home.serving(videos), client_on(home.box) as local:
        for other in others:
            assert (await subscribe(television, f"<http://{other}/>")).status == 412, other
        loopback = EVENTS.replace(BOX, "127.0.0.1")
        assert (await subscribe(local, f"<http://127.0.0.1:{PORT}/>", loopback)).status == 403


async def test_subscriptions_are_bounded_and_run_out(home, videos, television, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SUBSCRIPTIONS", limits.MAX_HOST_SUBSCRIPTIONS)
    monkeypatch.setattr(events, "_CHECK_SECONDS", 0.01)
    async with home.serving(videos), client_on(home.television, NEIGHBOUR) as neighbour:
        answers = [await subscribe(television, f"<http://{TELEVISION}:4000/>") for _ in range(6)]
        renewed = [await ask(television, SID=each.headers["SID"]) for each in answers]
        assert [each.status for each in renewed] == [412, 412, 200, 200, 200, 200]
        assert (await subscribe(neighbour, f"<http://{NEIGHBOUR}:4000/>")).status == 503

        monkeypatch.setattr(limits, "MAX_SUBSCRIPTION_SECONDS", 0)
        await ask(television, SID=answers[-1].headers["SID"])
        while (await subscribe(neighbour, f"<http://{NEIGHBOUR}:4000/>")).status != 200:
            await asyncio.sleep(0.01)

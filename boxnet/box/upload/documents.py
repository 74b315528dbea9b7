"""Answering other boxes' questions for manifests and attachments.

Answers do not wait in the send queue, so they have a budget of their own, which leaves most of the
uplink to blocks however much is asked.
"""

import asyncio

from boxnet import limits
from boxnet.box.content.open_videos import OpenVideos
from boxnet.errors import UnavailableError
from boxnet.sending.uplink import Uplink
from boxnet.wire.limiter import Limiter
from boxnet.wire.link import Link
from boxnet.wire.messages import AskAttachment, AskManifest, Document

_BUSY = "This box's uplink is busy."


class Documents:
    def __init__(self, uplink: Uplink, videos: OpenVideos) -> None:
        self._loop = asyncio.get_running_loop()
        self._uplink = uplink
        self._videos = videos
        self._budget = Limiter(0)
        self._turn = asyncio.Lock()  # so that one document at a time is in memory
        self._turns: dict[Link, tuple[asyncio.Lock, int]] = {}

    async def answer(self, link: Link, question: AskManifest | AskAttachment) -> Document:
        # Each link has one place in the common line, so one that asks much delays only itself.
        own_turn, waiting = self._turns.get(link, (asyncio.Lock(), 0))
        self._turns[link] = own_turn, waiting + 1
        try:
            async with asyncio.timeout(limits.MAX_DOCUMENT_WAIT_SECONDS), own_turn, self._turn:
                await asyncio.sleep(self._budget.wait_seconds(self._loop.time()))
                return Document(await self._load(link, question))
        except TimeoutError:
            raise UnavailableError(_BUSY) from None
        finally:
            if waiting := self._turns.pop(link)[1] - 1:
                self._turns[link] = own_turn, waiting

    async def _load(self, link: Link, question: AskManifest | AskAttachment) -> bytes:
        if link.paused:
            raise UnavailableError(_BUSY)
        video = await self._videos.held(question.video)
        if video is None or not self._uplink.promised:
            raise UnavailableError("This box cannot send that.")
        self._videos.refresh(video)
        data = video.signed_manifest
        if isinstance(question, AskAttachment):
            data = await self._videos.attachment(video, question.name, ask_others=False)
        self._budget.bytes_per_second = limits.DOCUMENT_UPLOAD_SHARE * self._uplink.promised
        self._budget.charge(len(data), self._loop.time())
        return data

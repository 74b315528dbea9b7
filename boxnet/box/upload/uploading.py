"""The sending side of a box: its channels to followers."""

import asyncio
from functools import partial
from random import Random

from boxnet import limits
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.content.video import Video
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.links.peers import Peers
from boxnet.box.upload import grants
from boxnet.box.upload.followers import Audience, Follower
from boxnet.errors import ViolationError
from boxnet.policy import sourcing
from boxnet.sending.queue import SendQueue
from boxnet.sending.uplink import Uplink
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.messages import (
    AskGrants,
    Dismiss,
    Follow,
    Message,
    Progress,
    Request,
    Unfollow,
)

_Key = tuple[Link, int]


class Uploading:
    def __init__(
        self,
        queue: SendQueue,
        videos: OpenVideos,
        fetches: Fetches,
        peers: Peers,
        uplink: Uplink,
        random: Random,
        tasks: Tasks,
    ) -> None:
        self.queue = queue
        self.followers: dict[_Key, Follower] = {}
        self._loop = asyncio.get_running_loop()
        self._peers = peers
        self._uplink = uplink
        self._random = random
        self._tasks = tasks
        self._videos = videos
        self._fetches = fetches
        self._audiences: dict[bytes, Audience] = {}
        self._unanswered: dict[_Key, Follow] = {}  # while the video is read from the disk

    def receive(self, link: Link, message: Message) -> None:
        now = link.heard_at
        match message:
            case Request(channel=channel) if follower := self.followers.get((link, channel)):
                follower.request(message, self.queue, now)
            case Progress(channel=channel) if follower := self.followers.get((link, channel)):
                audience = self._audiences[follower.video.id]
                follower.upload = message.upload or follower.upload
                audience.advance(follower, message.segment, message.playhead_ms, now)
            case AskGrants(channel=channel) if follower := self.followers.get((link, channel)):
                fetches = self._fetches.of(follower.video.id)
                followers, upload = self.followers.values(), self._uplink.promised
                grants.answer(follower, message, followers, fetches, upload, self._random)
                self._count_grants()
            case Follow():
                self._follow(link, message)
            case Unfollow(channel=channel):
                self._close((link, channel))

    def link_closed(self, link: Link) -> None:
        for key in [key for key in (*self.followers, *self._unanswered) if key[0] is link]:
            self._close(key)
        self.queue.forget(link)

    def withdraw(self, video: bytes) -> None:
        audience = self._audiences.get(video)
        for link, channel in list(audience.followers if audience else ()):
            self._close((link, channel))
            link.send(Dismiss(channel))

    def dismiss_all(self) -> None:
        for video in list(self._audiences):
            self.withdraw(video)

    def _follow(self, link: Link, follow: Follow) -> None:
        key = (link, follow.channel)
        self._close(key)
        keys = [*self.followers, *self._unanswered]
        if sum(each[0] is link for each in keys) >= limits.MAX_CHANNELS:
            raise ViolationError(f"over {limits.MAX_CHANNELS} channels on one link")
        if len(keys) >= limits.MAX_FOLLOWERS or not self._uplink.promised:
            link.send(Dismiss(follow.channel))
        else:
            self._unanswered[key] = follow
            self._tasks.spawn(self._open(link, follow))

    async def _open(self, link: Link, follow: Follow) -> None:
        key = (link, follow.channel)
        video = (
            await self._videos.held(follow.video) if self._unanswered.get(key) is follow else None
        )
        if self._unanswered.get(key) is not follow:
            return
        del self._unanswered[key]
        if video is None or self._is_full(video):
            link.send(Dismiss(follow.channel))
            return
        if video.id not in self._audiences:
            self._videos.hold(video)
            self._audiences[video.id] = Audience(
                video, partial(self._fetches.playhead, video.id), self._uplink
            )
            self._count_grants()
        now = self._loop.time()
        follower = self.followers[key] = Follower(link, follow, video, now)
        self._peers.hold(link)
        self._audiences[video.id].add(follower, now)
        link.ping()  # while the link is idle, so that a queue can be told from distance
        if follow.viewing:
            self._fetches.viewer_follows(video.id, follower, now)

    def _count_grants(self) -> None:
        granted_rate = grants.granted_rate(self.followers.values())
        for audience in self._audiences.values():
            audience.count_grants(granted_rate)

    def _is_full(self, video: Video) -> bool:
        most = sourcing.most_followers(self._uplink.promised, video.stripe_bytes_per_second)
        audience = self._audiences.get(video.id)
        return audience is not None and len(audience.followers) >= most

    def _close(self, key: _Key) -> None:
        self._unanswered.pop(key, None)
        if (follower := self.followers.pop(key, None)) is None:
            return
        follower.closed = True
        if follower.viewing:
            self._fetches.viewer_left(follower.video.id, follower)
        self._peers.release(follower.link)
        audience = self._audiences[follower.video.id]
        del audience.followers[key]
        if follower.granted:
            self._count_grants()
        if not audience.followers:
            audience.close()
            del self._audiences[follower.video.id]
            self._videos.release(follower.video)

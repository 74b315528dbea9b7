"""What one fetch may ask of boxes in other zones. `policy/zones.py` decides."""

from boxnet import bits
from boxnet.box.fetch.claims import FollowingViewers
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Source
from boxnet.policy import tuning, zones
from boxnet.sending.uplink import Uplink


class Imports:
    def __init__(
        self,
        demand: Demand,
        requests: Requests,
        following: FollowingViewers,
        box: bytes,
        uplink: Uplink,
    ) -> None:
        self.share = bits.EVERY  # the stripes that are this box's to import
        self._demand = demand
        self._requests = requests
        self._following = following
        self._is_followed = False  # from its own zone
        self._box = box
        self._uplink = uplink
        self._near: list[Source] = []

    def review(self, now: float) -> None:
        demand, video = self._demand, self._demand.video
        if demand.purpose is Purpose.DOWNLOAD:
            return
        self._near = [each for each in self._requests.boxes.values() if each.near]
        self._is_followed = any(each.near for each in self._following.get(video.id, ()))
        if not self._near and self.share == bits.EVERY:
            return
        own_offset = demand.playhead(now) - now
        viewers = [
            zones.Importer(each.link.peer.id, each.upload, each.playhead_offset - own_offset)
            for each in (self._near if demand.purpose is Purpose.WATCH else ())
            if each.playhead_offset is not None and not each.withholds
        ]
        own = zones.Importer(self._box, self._uplink.promised)
        rate, blocks = video.manifest.bytes_per_second, video.geometry.segment_blocks
        self.share = zones.imported(own, viewers, rate, blocks)

    def restricts(self, source: Source) -> bool:
        return bool(self._near) and not source.near

    def head_start_ms(self, source: Source, stripes: int) -> int:
        """An import is due sooner than the box itself needs it, since its zone waits for it."""
        imported = self._is_followed and not source.near and stripes & self.share
        return int(tuning.IMPORT_HEAD_START_SECONDS * 1000) if imported else 0

    def allowed(self, segment: int, offer: int) -> int:
        """Of what a box in another zone offers, while the segment is not yet pressing."""
        stripes = offer & self.share
        if offer == bits.EVERY and not self._demand.sink.stripes:
            stripes &= self._demand.video.source_stripes
        for source in self._near:
            if not source.withholds:
                stripes &= ~source.offers.get(segment, 0)
        return stripes

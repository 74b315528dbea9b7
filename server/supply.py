"""Making any stripe of any segment from the library, with a bounded cache of segments."""

import logging
from collections import OrderedDict

from boxnet import bits, limits
from boxnet.coding import encode_stripes, source_stripes
from boxnet.errors import BoxnetError
from boxnet.media.geometry import Geometry
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.media.manifest import open_manifest
from boxnet.media.signing import Verifier
from boxnet.runtime import Runtime
from boxnet.sending.outlet import Parcel
from boxnet.wire.messages import Want
from server.library import Library

log = logging.getLogger(__name__)


class SegmentCache:
    def __init__(self) -> None:
        self._segments: OrderedDict[tuple[bytes, int], list[bytes]] = OrderedDict()
        self._bytes = 0

    def get(self, video: bytes, segment: int) -> list[bytes] | None:
        if blocks := self._segments.get((video, segment)):
            self._segments.move_to_end((video, segment))
        return blocks

    def put(self, video: bytes, segment: int, blocks: list[bytes]) -> None:
        if (video, segment) not in self._segments:
            self._segments[video, segment] = blocks
            self._bytes += len(blocks) * len(blocks[0])
        while self._bytes > limits.SERVER_CACHE_BYTES:
            _, dropped = self._segments.popitem(last=False)
            self._bytes -= len(dropped) * len(dropped[0])


class VideoSupply:
    def __init__(
        self,
        runtime: Runtime,
        library: Library,
        cache: SegmentCache,
        video: bytes,
        geometry: Geometry,
    ) -> None:
        self.video = video
        self.geometry = geometry
        self._runtime = runtime
        self._library = library
        self._cache = cache
        self._warned = False

    def peek(self, want: Want) -> Parcel | None:
        geometry, codec = self.geometry, self._runtime.codec
        is_small = geometry.segment_bytes <= limits.MAX_PROMPT_SEGMENT_BYTES
        is_coded = want.stripes >> geometry.segment_blocks
        if want.hashes or (is_coded and not (is_small and codec.name == "native")):
            return None
        whole = self._cache.get(self.video, want.segment)
        if (
            not whole
            and is_small
            and (whole := self._library.peek_segment(self.video, want.segment))
        ):
            self._cache.put(self.video, want.segment, whole)
        if not whole:
            return None
        if not is_coded:
            return Parcel(source_stripes(whole, want.stripes), {})
        stripes = list(bits.members(want.stripes & bits.span(0, geometry.stripes)))
        return Parcel(dict(zip(stripes, encode_stripes(codec, whole, stripes), strict=True)), {})

    async def load(self, want: Want) -> Parcel:
        library, existing = self._library, bits.span(0, self.geometry.stripes)
        stripes = list(bits.members(want.stripes & existing))
        whole = self._cache.get(self.video, want.segment) or []

        def make() -> Parcel:
            nonlocal whole
            if stripes and not whole:
                whole = library.segment(self.video, want.segment)
            blocks = encode_stripes(self._runtime.codec, whole, stripes) if stripes else []
            pages = {
                stripe: library.hash_page(self.video, stripe, want.segment // PAGE_SEGMENTS)
                for stripe in bits.members(want.hashes & existing)
            }
            return Parcel(dict(zip(stripes, blocks, strict=True)), pages)

        try:
            parcel = await self._runtime.offload(make)
        except (BoxnetError, OSError) as error:
            if not self._warned:
                log.warning("Cannot send a segment: %s", error)
            self._warned = True
            return Parcel({}, {})
        if whole:
            self._cache.put(self.video, want.segment, whole)
        return parcel


class Supplies:
    """The supplies of the videos that were opened last. All share one cache."""

    def __init__(self, runtime: Runtime, library: Library, publisher: Verifier) -> None:
        self._runtime = runtime
        self._library = library
        self._publisher = publisher
        self._cache = SegmentCache()
        self._opened: dict[bytes, VideoSupply] = {}

    async def open(self, video: bytes) -> VideoSupply:
        if video not in self._opened:
            manifest = await self._runtime.offload(
                lambda: open_manifest(self._library.signed_manifest(video), self._publisher)
            )
            if len(self._opened) >= limits.SERVER_LOADED_VIDEOS:
                del self._opened[next(iter(self._opened))]
            self._opened[video] = VideoSupply(
                self._runtime, self._library, self._cache, video, manifest.geometry
            )
        return self._opened[video]

    def forget(self) -> None:
        """The catalog has changed, so each video is looked up again when it is next opened."""
        self._opened.clear()

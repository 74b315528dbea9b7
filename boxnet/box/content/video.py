"""All that a box has of one video, wherever it is: cached, kept, or still being collected."""

from collections.abc import Callable
from functools import partial

from boxnet import bits
from boxnet.box.content.block_sink import BlockSink
from boxnet.box.content.hash_pages import HashPages
from boxnet.coding import Decoder, encode_stripes, recode, source_stripes
from boxnet.media.hashes import PAGE_SEGMENTS, hash_place
from boxnet.media.manifest import Manifest
from boxnet.runtime import Runtime
from boxnet.sending.outlet import Parcel
from boxnet.store.store import Store
from boxnet.wire.messages import Want


class Video:
    def __init__(self, runtime: Runtime, store: Store, manifest: Manifest, signed: bytes) -> None:
        self.id = manifest.id
        self.manifest = manifest
        self.signed_manifest = signed
        self.geometry = manifest.geometry
        self.source_stripes = bits.span(0, self.geometry.segment_blocks)
        self.all_stripes = bits.span(0, self.geometry.stripes)
        self.stripe_bytes_per_second = manifest.bytes_per_second / self.geometry.segment_blocks
        self.shelf = store.shelf_for(manifest)
        self.pages = HashPages(store, self.shelf, manifest, self._pages_in_use)
        self.sinks: list[BlockSink] = []
        self.watchers: list[Callable[[int], None]] = []  # told of each segment that gains
        self.users = 0
        self._runtime = runtime
        self._store = store

    def seconds_at(self, segment: int) -> float:
        return self.manifest.time_index.time_at(segment * self.geometry.segment_bytes)

    def segment_after(self, seconds: float) -> int:
        """How many segments playback has begun by then."""
        return -(-self.manifest.time_index.offset_at(seconds) // self.geometry.segment_bytes)

    def offer(self, segment: int) -> int:
        """The stripes of a segment that this box can send."""
        if self.shelf.cached >> segment & 1:
            return bits.EVERY
        stripes = self.shelf.kept(segment // PAGE_SEGMENTS) if self.shelf.runs else 0
        for sink in self.sinks:
            if arrived := sink.unfinished.get(segment):
                stripes |= arrived.held
        return stripes

    def can_make(self, segment: int) -> int:
        """The same, and all stripes where it keeps enough to decode. Viewers just take those."""
        stripes = self.offer(segment)
        return bits.EVERY if self.shelf.keeps_whole(segment // PAGE_SEGMENTS) else stripes

    def gained(self, segment: int) -> None:
        for watcher in self.watchers:
            watcher(segment)

    def cache(self, segment: int, blocks: list[bytes]) -> None:
        pages, hashes = self.pages[segment // PAGE_SEGMENTS], b""
        if not self.source_stripes & ~pages.stripes:
            by_stripe, place = pages.by_stripe, hash_place(segment)
            hashes = b"".join([by_stripe[j].hashes[place] for j in range(len(blocks))])
        self._store.cache.put(self.shelf, segment, blocks, partial(self._prepare, segment), hashes)
        self.gained(segment)

    async def read(self, segment: int) -> list[bytes] | None:
        return await self._store.cache.read(self.shelf, self.manifest, segment)

    async def save_manifest(self) -> bool:
        return await self._store.write_manifest(self.shelf, self.manifest, self.signed_manifest)

    def peek(self, want: Want) -> Parcel | None:
        pages = self.pages[want.segment // PAGE_SEGMENTS]
        if want.recoded or want.hashes & ~pages.stripes:
            return None
        is_plain = want.stripes and not want.stripes & ~self.source_stripes
        if is_plain and (whole := self._store.cache.read_at_once(self.shelf, want.segment)):
            return Parcel(source_stripes(whole, want.stripes), pages.by_stripe)
        blocks = self._collected(want.segment, want.stripes)
        return Parcel(blocks, pages.by_stripe) if len(blocks) == want.stripes.bit_count() else None

    async def load(self, want: Want) -> Parcel:
        pages = await self.pages.load(want.segment // PAGE_SEGMENTS)
        parcel = Parcel(await self.blocks(want.segment, want.stripes), pages.by_stripe)
        if want.recoded:
            offer, count = self.offer(want.segment), self.geometry.segment_blocks
            if held := await self.blocks(want.segment, bits.lowest(offer, count)):
                codec, random = self._runtime.codec, self._runtime.random
                parcel.recoded = await self._runtime.offload(
                    partial(recode, codec, held, count, random, want.recoded)
                )
        return parcel

    async def blocks(self, segment: int, stripes: int) -> dict[int, bytes]:
        """Verified blocks of as many of these stripes as the box has or can make."""
        blocks = self._collected(segment, stripes)
        rest = stripes & self.all_stripes & ~bits.of(blocks)
        page = segment // PAGE_SEGMENTS
        if rest & self.shelf.kept(page):
            pages = await self.pages.load(page)
            blocks |= await self._store.read_kept(self.shelf, segment, rest, pages.by_stripe)
        wanted = rest & ~bits.of(blocks)
        if wanted and (whole := await self.read(segment) or await self._decode_kept(segment)):
            if not rest & ~self.source_stripes:
                return blocks | source_stripes(whole, wanted)
            listed = list(bits.members(wanted))
            encode = partial(encode_stripes, self._runtime.codec, whole, listed)
            blocks.update(zip(listed, await self._runtime.offload(encode), strict=True))
        return blocks

    async def _decode_kept(self, segment: int) -> list[bytes] | None:
        page, count = segment // PAGE_SEGMENTS, self.geometry.segment_blocks
        if not self.shelf.keeps_whole(page):
            return None
        pages, decoder = await self.pages.load(page), Decoder(count)
        stripes = bits.lowest(self.shelf.kept(page), count)
        kept = await self._store.read_kept(self.shelf, segment, stripes, pages.by_stripe)
        for stripe, block in kept.items():
            decoder.add_stripe(stripe, block)
        if decoder.rank < count:
            return None
        return await self._runtime.offload(partial(decoder.solve, self._runtime.codec))

    def _pages_in_use(self) -> set[int]:
        return {segment // PAGE_SEGMENTS for sink in self.sinks for segment in sink.unfinished}

    def _collected(self, segment: int, stripes: int) -> dict[int, bytes]:
        return {
            stripe: arrived.decoder.stripes[stripe]
            for sink in self.sinks
            if (arrived := sink.unfinished.get(segment))
            for stripe in bits.members(stripes & arrived.held)
        }

    async def _prepare(self, segment: int) -> bool:
        page = segment // PAGE_SEGMENTS
        first_of_page = not self.shelf.on_disk >> page * PAGE_SEGMENTS & bits.span(0, PAGE_SEGMENTS)
        return await self.save_manifest() and await self.pages.save(page, again=first_of_page)

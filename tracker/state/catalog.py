"""The latest catalog, kept so that a tracker can offer it while no server is linked."""

from dataclasses import dataclass

from boxnet.media.catalog import Catalog
from boxnet.media.signing import Verifier
from boxnet.runtime import Offload
from tracker.state.tables import State

_TABLE, _CATALOG, _HEAD = "catalog", b"current", b"head"


@dataclass(frozen=True)
class StoredCatalog:
    state: State
    publisher: Verifier
    offload: Offload

    async def head(self) -> bytes | None:
        return await self.state.get(_TABLE, _HEAD)

    async def read(self) -> Catalog:
        if data := await self.state.get(_TABLE, _CATALOG):
            return await self.offload(lambda: Catalog.from_bytes(data, self.publisher))
        return Catalog.empty()

    async def write(self, catalog: Catalog) -> None:
        if catalog.head:
            data = await self.offload(catalog.to_bytes)
            await self.state.write(_TABLE, {_CATALOG: data, _HEAD: catalog.head})

"""How much the demo's boxes store when --storage is not given.

With a real disk, every box would hold the whole of so small a catalog, and nothing would be left to
see. So allocations are thin, and a box that plays by itself can cache only one title.
"""

from collections.abc import Sequence

from boxnet.limits import MIB

CATALOG_COPIES = 2.0  # over all allocations: enough to lose the server and a few boxes
ROOMY_BYTES = 2 * 10**9
_OVERHEAD = 1.15  # padding, hashes and manifests
_SLACK_BYTES = 2 * MIB


def storage_options(sizes: Sequence[int], boxes: int, *, self_playing: bool) -> list[object]:
    allocation_bytes = _OVERHEAD * sum(sizes) * min(1.0, CATALOG_COPIES / boxes)
    cache_bytes = _OVERHEAD * max(sizes) + _SLACK_BYTES
    if not self_playing:
        cache_bytes = max(cache_bytes, ROOMY_BYTES)
    storage_bytes = int(allocation_bytes + cache_bytes)
    share = allocation_bytes / storage_bytes
    return ["--storage", f"{storage_bytes}B", "--allocation-share", f"{share:.6f}"]

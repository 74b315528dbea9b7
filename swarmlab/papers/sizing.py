"""What the papers' bounds say about a network of equal boxes with no server behind it.

Upload is in bitrates (Viennot's u), and storage in videos (d).
"""

import math
from dataclasses import dataclass

from boxnet.policy import helping, sourcing

SIMULATED_COPIES = 6  # the least with which Viennot's simulations serve all five patterns
SIMULATED_ALPHA = 10  # with which Zhao's simulations succeed
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Sizing:
    upload_ratio: float
    least_upload_ratio: float
    scales: bool
    least_server_share: float  # while all `viewers` watch, none from its own disk
    catalog_one_copy: int
    catalog_simulated: int
    catalog_proven: int | None
    proven_copies: int | None
    growth_limit: float  # the factor by which a crowd may grow in one start-up delay
    growth_granted: float  # the same under the granting rules, which keep a slot back
    delays_to_fill: int | None  # from one viewer to all `viewers`
    neighbours: int
    neighbours_simulated: int
    neighbours_proven: int | None
    helper_boxes: int | None  # None if no number of them would do
    idle_boxes: int


def size_network(
    boxes: int, viewers: int, upload: float, storage: float, stripes: int, margin: float
) -> Sizing:
    """`margin` is Zhao's epsilon: the share of upload that is not counted on."""
    scales = upload + _ROUNDING >= 1 + 1 / stripes
    copies = proven_copies(upload, storage) if scales else None
    granted = upload - 1 / stripes
    others = viewers - 1
    return Sizing(
        upload_ratio=upload,
        least_upload_ratio=1 + 1 / stripes,
        scales=scales,
        least_server_share=max(0.0, 1 - boxes * upload / viewers),
        catalog_one_copy=_catalog(boxes, storage, 1),
        catalog_simulated=_catalog(boxes, storage, SIMULATED_COPIES),
        catalog_proven=_catalog(boxes, storage, copies) if copies else None,
        proven_copies=copies,
        growth_limit=max(1.0, upload),
        growth_granted=max(1.0, granted),
        delays_to_fill=_ceil(math.log(viewers, granted)) if granted > 1 + _ROUNDING else None,
        neighbours=min(others, sourcing.neighbour_count(viewers)),
        neighbours_simulated=min(others, sourcing.neighbour_count(viewers, SIMULATED_ALPHA)),
        neighbours_proven=_proven_neighbours(viewers, upload),
        helper_boxes=helper_boxes(viewers, upload, margin),
        idle_boxes=boxes - viewers,
    )


def proven_copies(upload: float, storage: float) -> int:
    """Viennot's appendix A: k > 2 log_u(d) + 2 log_u(4 e^2) + 1."""
    return math.floor(2 * math.log(max(storage, 1) * 4 * math.e**2, upload) + 1) + 1


def helper_boxes(viewers: int, upload: float, margin: float) -> int | None:
    """Zhao's h: boxes that already hold a video, and give it all their upload."""
    if not upload:
        return None
    lack = helping.deficit(viewers, 1.0, viewers * upload, math.sqrt(1 - margin))
    return max(0, _ceil(lack / upload))


def _proven_neighbours(viewers: int, upload: float) -> int | None:
    """Zhao's theorem 1 with d, p and q at 1: alpha = 8 / eps^2, for the eps that upload leaves."""
    if upload <= 1:
        return None
    needed = sourcing.neighbour_count(viewers, 8 / (1 - 1 / upload) ** 2)
    return needed if needed < viewers else None


def _catalog(boxes: int, storage: float, copies: int) -> int:
    # Where there are fewer boxes than copies, each can as well hold everything.
    return math.floor(boxes * storage / min(copies, boxes) + _ROUNDING)


def _ceil(amount: float) -> int:
    return math.ceil(amount - _ROUNDING)

"""Choosing the sizes and bitrates of the rungs."""

from typing import NamedTuple


class Step(NamedTuple):
    width: int
    height: int
    bits_per_second: int  # at most, over any few seconds
    is_copy: bool = False


# With its sound and at its peak, the second fits a line of 2.5 Mbit/s and the third one of 1.
_TOP, *_LOWER = (Step(1920, 1080, 6_000_000), Step(960, 540, 1_500_000), Step(640, 360, 500_000))
_MAX_COPIED_BITS_PER_SECOND = 8_000_000
_LEAST_BITS_PER_SECOND = 150_000
# Each rung splits the swarm, so it must be well below the one above it.
_PLANNED_SHARE = 0.6
KEPT_SHARE = 0.8


def choose_ladder(
    width: float, height: float, copied_bits_per_second: float | None = None
) -> list[Step]:
    """The top rung first, for a picture that is shown at that size and may be fit to copy."""
    top = _fitted(_TOP, width, height)
    copied = copied_bits_per_second
    if copied and copied <= _MAX_COPIED_BITS_PER_SECOND and _scale(_TOP, width, height) == 1:
        top = Step(round(width), round(height), round(copied), is_copy=True)
    ladder = [top]
    for step in (_fitted(each, width, height) for each in _LOWER):
        if step.bits_per_second <= _PLANNED_SHARE * ladder[-1].bits_per_second:
            ladder.append(step)
    return ladder


def _scale(step: Step, width: float, height: float) -> float:
    """An upright picture gets as many pixels as a wide one."""
    return min(step.width / max(width, height), step.height / min(width, height), 1)


def _fitted(step: Step, width: float, height: float) -> Step:
    scale = _scale(step, width, height)
    width, height = (max(int(side * scale + 0.5) // 2, 1) * 2 for side in (width, height))
    # Fewer pixels need fewer bits, though more for each.
    needed = _TOP.bits_per_second * (width * height / (_TOP.width * _TOP.height)) ** 0.75
    rate = min(step.bits_per_second, max(round(needed), _LEAST_BITS_PER_SECOND))
    return Step(width, height, rate)

"""The test video's picture: hills that drift past a low sun, mirrored in a lake, under a clock.

All is painted once, as planes of Y, U and V. A frame is then only copies, which keeps it quick.
"""

from colorsys import hsv_to_rgb

import numpy as np
from numpy.typing import NDArray

from server.publishing.test_video.lettering import lettering

WIDTH, HEIGHT = 640, 360
_SHORE = 252  # the row where the lake begins
_STRIP = 3 * WIDTH  # hills repeat after this many pixels
_SWELL = 16  # the most that a ripple moves a row of the reflection
# For each range of hills, from far to near: mean height, haze, and pixels a second.
_RANGES = ((78, 0.62, 12), (52, 0.34, 24), (24, 0.08, 48))
_MAX_LABEL_CHARS = 36
_SHRINK = (1, 2, 2)  # of the Y, U and V planes
_TO_YUV = np.array([[65.5, 128.6, 25.0], [-37.8, -74.2, 112.0], [112.0, -93.8, -18.2]])  # BT.601

Plane = NDArray[np.uint8]
Floats = NDArray[np.floating]


class Scenery:
    def __init__(self, label: str, seconds: float, seed: int) -> None:
        random = np.random.default_rng(seed)
        hue = 0.72 + 0.381966 * seed  # The golden angle keeps neighbouring seeds' colours apart.
        night, dusk, glow = (
            np.array(hsv_to_rgb((hue + turn) % 1, saturation, value))
            for turn, saturation, value in ((0, 0.8, 0.2), (0.18, 0.62, 0.72), (0.36, 0.6, 1))
        )
        self._seconds = seconds
        self._sky = _planes(_sky(night, dusk, glow, random))
        self._ranges = [
            (*_hills(height, night * 0.6 * (1 - haze) + dusk * haze, random), speed)
            for height, haze, speed in _RANGES
        ]
        _write(self._sky[0], lettering(label[:_MAX_LABEL_CHARS], 24), 24, 22)

    def frame(self, now: float) -> Plane:
        """The picture at that time, packed as yuv420p."""
        planes = []
        for number, shrink in enumerate(_SHRINK):
            land, width = self._sky[number].copy(), WIDTH // shrink
            for colours, covers, speed in self._ranges:
                left = int(now * speed + 0.5) % _STRIP // shrink
                window = np.s_[:, left : left + width]
                colour = colours[number][window]
                np.copyto(land[-len(colour) :], colour, where=covers[number][window])
            planes.append(np.vstack([land, _reflection(land, now, shrink)]))
        tenths = int(now * 10 + 1e-6)
        clock = f"{tenths // 600:02}:{tenths // 10 % 60:02}.{tenths % 10}"
        _write(planes[0], lettering(clock, 60), 20, 54)
        planes[0][-4:, : int(WIDTH * now / self._seconds)] = 235
        return np.concatenate([plane.ravel() for plane in planes]).reshape(-1, WIDTH)


def _sky(night: Floats, dusk: Floats, glow: Floats, random: np.random.Generator) -> Floats:
    y, x = np.mgrid[:_SHORE, :WIDTH]
    sky = np.stack(
        [np.interp(y / _SHORE, (0, 0.55, 0.85), stops) for stops in np.c_[night, dusk, glow]], -1
    )
    stars = (random.random(y.shape) < 0.003) * random.random(y.shape) * (1 - y / 130).clip(0)
    from_sun = np.hypot(x - 0.73 * WIDTH, y - 140)
    light = np.maximum((40 - from_sun).clip(0, 1), 0.7 * np.exp(-from_sun / 70)) + stars
    lit: Floats = sky + (np.array([1, 0.97, 0.86]) - sky) * light.clip(0, 1)[..., None]
    return lit


def _hills(
    height: int, colour: Floats, random: np.random.Generator
) -> tuple[list[Plane], list[NDArray[np.bool_]]]:
    """A strip's planes, and which of their pixels the hills cover."""
    waves = np.arange(3, 160)[:, None]
    angle = np.arange(_STRIP + WIDTH) * (2 * np.pi / _STRIP)
    ridge = (np.sin(waves * angle + random.uniform(0, 7, waves.shape)) / waves**1.35).sum(axis=0)
    above_shore = np.arange(2 * height, 0, -1)[:, None]
    depth = height * (1 + 0.55 * ridge / abs(ridge).max()) - above_shore
    mist = 1 + 0.45 * depth.clip(0) / height + random.normal(0, 0.02, depth.shape)
    covers = [np.ascontiguousarray(depth[::shrink, ::shrink] > 0) for shrink in _SHRINK]
    return _planes(colour * mist[..., None]), covers


def _reflection(land: Plane, now: float, shrink: int) -> Plane:
    depth = np.arange(0, HEIGHT - _SHORE, shrink)
    ripple = np.sin(9 * np.sqrt(depth) - 3 * now) + 0.5 * np.sin(0.9 * depth + 2 * now)
    shifts = (_SWELL + ripple * (1 + depth / 14)).astype(int) // shrink
    # Squeezed, so that the water reaches up to the sun.
    rows = land[len(land) - 1 - (depth * 1.55).astype(int) // shrink]
    margin, width = _SWELL // shrink, land.shape[1]
    padded = np.empty((len(rows), width + 2 * margin), np.uint8)
    padded[:, :margin], padded[:, -margin:] = rows[:, :1], rows[:, -1:]
    padded[:, margin:-margin] = rows
    # Every horizontal shift of every row, as a view, so that one lookup moves them all.
    shape, strides = (len(rows), 2 * margin + 1, width), (*padded.strides, 1)
    water: Plane = np.ndarray(shape, np.uint8, padded, 0, strides)[np.arange(len(rows)), shifts]
    return water - (water >> 2) + np.uint8(4 if shrink == 1 else 32)


def _planes(rgb: Floats) -> list[Plane]:
    yuv = (rgb.clip(0, 1) @ _TO_YUV.T + (16.5, 128.5, 128.5)).astype(np.uint8)
    return [yuv[::shrink, ::shrink, number].copy() for number, shrink in enumerate(_SHRINK)]


def _write(brightness: Plane, cover: Floats, left: int, top: int) -> None:
    area = brightness[top : top + cover.shape[0], left : left + cover.shape[1]]
    area += ((235 - area.clip(None, 235)) * cover[:, : area.shape[1]]).astype(np.uint8)

"""Bringing a picture's colours to what every screen shows: 8 bits, limited range, no HDR.

PyAV's wheels cannot map tones, but they can apply a table of colours, so the table is made here.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from server.publishing.renditions.filters import Filter

# The code points of ITU-T H.273, which FFmpeg uses too.
_BT709, UNSTATED, _BT601_PAL, _BT601_NTSC, _BT2020 = 1, 2, 5, 6, 9
_PQ, _HLG = 16, 18
_FULL_RANGE = 2
_MATRIX_NAMES = {_BT709: "bt709", _BT601_PAL: "bt601", _BT601_NTSC: "bt601", _BT2020: "bt2020"}

_TABLE_POINTS = 33
_WHITE_NITS = 203.0  # of paper or a caption, by ITU-R BT.2408
_PEAK_NITS = 1000.0  # to which most films are graded
_KNEE = 0.4  # Light below this share of white is left as it is.
_GAMMA = 2.4
_BT2020_LUMA = np.array([0.2627, 0.6780, 0.0593])
_BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)


class Colours(NamedTuple):
    primaries: int
    transfer: int
    matrix: int

    @classmethod
    def of(cls, stream: VideoStream, frame: VideoFrame) -> "Colours":
        """Where the file does not say, what players assume."""
        context, matrix = stream.codec_context, int(frame.colorspace)
        primaries, transfer = int(context.color_primaries), int(context.color_trc)
        if primaries == UNSTATED and (transfer in (_PQ, _HLG) or matrix == _BT2020):
            primaries = _BT2020
        if frame.format.is_rgb or frame.format.has_palette:
            matrix = _BT709
        elif matrix not in _MATRIX_NAMES:
            is_small = frame.width < 1280 and frame.height <= 576
            matrix = _BT2020 if primaries == _BT2020 else _BT601_NTSC if is_small else _BT709
        return cls(primaries, transfer, matrix)

    @property
    def need_mapping(self) -> bool:
        return self.transfer in (_PQ, _HLG) or self.primaries == _BT2020

    @property
    def shown(self) -> "Colours":
        """Of the rungs. Converting between the ordinary matrices would only cost time."""
        if self.need_mapping:
            return Colours(_BT709, _BT709, _BT709)
        known = self.primaries in (_BT601_PAL, _BT601_NTSC)
        return Colours(self.primaries if known else _BT709, _BT709, self.matrix)

    def filters(self, frame: VideoFrame, width: int, height: int, folder: Path) -> list[Filter]:
        """From such a frame to yuv420p of that size. They may keep a file in the folder."""
        matrix = _MATRIX_NAMES[self.matrix]
        scale = {"w": str(width), "h": str(height), "in_color_matrix": matrix}
        if not frame.format.is_rgb:
            scale["in_range"] = "pc" if is_full_range(frame) else "tv"
        plain: Filter = ("format", {"pix_fmts": "yuv420p"})
        if not self.need_mapping:
            return [("scale", scale | {"out_color_matrix": matrix, "out_range": "tv"}), plain]
        table = folder / "colours.cube"
        np.savetxt(table, self._table(), "%.5f", header=f"LUT_3D_SIZE {_TABLE_POINTS}", comments="")
        return [
            ("scale", scale),
            ("format", {"pix_fmts": "gbrp10le"}),
            ("lut3d", {"file": str(table)}),
            ("scale", {"out_color_matrix": "bt709", "out_range": "tv"}),
            plain,
        ]

    def _table(self) -> np.ndarray:
        steps = np.linspace(0, 1, _TABLE_POINTS)
        blue, green, red = np.meshgrid(steps, steps, steps, indexing="ij")
        signal = np.stack([red, green, blue], axis=-1).reshape(-1, 3)
        to_nits = {_PQ: _pq_nits, _HLG: _hlg_nits}.get(self.transfer)
        light = to_nits(signal) / _WHITE_NITS if to_nits else signal**_GAMMA
        if self.primaries == _BT2020:
            light = np.maximum(light @ _BT2020_TO_BT709.T, 0)
        if to_nits:
            # All three are dimmed alike, which keeps the hue.
            brightest = np.maximum(light.max(axis=1, keepdims=True), 1e-9)
            light *= _rolled_off(brightest) / brightest
        table: np.ndarray = np.minimum(light, 1) ** (1 / _GAMMA)
        return table


def is_full_range(frame: VideoFrame) -> bool:
    return int(frame.color_range) == _FULL_RANGE or frame.format.name.startswith("yuvj")


def _pq_nits(signal: np.ndarray) -> np.ndarray:
    """SMPTE ST 2084."""
    root = signal ** (1 / 78.84375)
    ratio = np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)
    nits: np.ndarray = 10_000 * ratio ** (1 / 0.1593017578125)
    return nits


def _hlg_nits(signal: np.ndarray) -> np.ndarray:
    """ITU-R BT.2100, on its reference screen."""
    bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    scene = np.where(signal <= 0.5, signal**2 / 3, bright)
    nits: np.ndarray = _PEAK_NITS * scene * (scene @ _BT2020_LUMA)[:, None] ** 0.2
    return nits


def _rolled_off(light: np.ndarray) -> np.ndarray:
    """A curve that leaves the knee without a kink, and reaches 1 at the peak."""
    room, span = 1 - _KNEE, _PEAK_NITS / _WHITE_NITS - _KNEE
    over = np.clip(light - _KNEE, 0, span)
    rolled: np.ndarray = np.minimum(light, _KNEE) + over / (1 + over * (1 / room - 1 / span))
    return rolled

"""A small stroke font for the test video, so that it needs no font file."""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

# Each stroke is a run of points, written as the digits of x (0 to 4) and y (0 to 8, downwards).
_RING = "103041473818070110"
_GLYPHS = {
    "0": _RING, "1": "122028", "2": "01103041430848", "3": "011030414334 14344547381807",
    "4": "38300646", "5": "400004344547381807", "6": "30200207183847453404", "7": "004018",
    "8": "14030110304143341405071838474534", "9": "18284641301001031444",
    "A": "082048 1535", "B": "0434454738080030414334", "C": "4130100107183847",
    "D": "00204246280800", "E": "40000848 0434", "F": "400008 0434", "G": "41301001071838474424",
    "H": "0008 4048 0444", "I": "1030 2028 1838", "J": "4047381807", "K": "0008 4005 1448",
    "L": "000848", "M": "0800254048", "N": "08004840", "O": _RING, "P": "08003041433404",
    "Q": f"{_RING} 2648", "R": "08003041433404 2448", "S": "413010010314344547381807",
    "T": "0040 2028", "U": "000718384740", "V": "002840", "W": "0018233840", "X": "0048 4008",
    "Y": "002440 2428", "Z": "00400848", ":": "2222 2626", ".": "2828", "-": "1434",
}  # fmt: skip
_CELL_WIDTH, _CELL_HEIGHT, _MARGIN = 6.5, 10, 1
_STROKE_RADIUS = 0.5


def lettering(text: str, height: int) -> NDArray[np.float32]:
    """How much of each pixel the text covers, from 0 to 1. Unknown characters are spaces."""
    return np.hstack([_glyph(char, height) for char in text.upper() or " "])


@cache
def _glyph(char: str, height: int) -> NDArray[np.float32]:
    pixels = height / _CELL_HEIGHT
    y, x = (np.mgrid[:height, : round(_CELL_WIDTH * pixels)] + 0.5) / pixels - _MARGIN
    place = x + 1j * y
    distance = np.full(place.shape, np.inf)
    for stroke in _GLYPHS.get(char, "").split():
        points = [complex(int(a), int(b)) for a, b in zip(stroke[::2], stroke[1::2], strict=True)]
        for start, end in pairwise(points):
            along = np.clip(((place - start) / (end - start or 1)).real, 0, 1)
            distance = np.minimum(distance, abs(place - start - along * (end - start)))
    return np.clip((_STROKE_RADIUS - distance) * pixels + 0.5, 0, 1).astype(np.float32)

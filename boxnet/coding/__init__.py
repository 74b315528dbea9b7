"""Erasure coding over GF(2^16), as docs/reference/formats/coding.md defines it."""

from boxnet.coding.codec import BLOCK_ALIGN, Codec
from boxnet.coding.decoder import Decoder
from boxnet.coding.field import Row
from boxnet.coding.loading import load_codec
from boxnet.coding.stripes import encode_stripes, recode, source_stripes, stripe_row

__all__ = [
    "BLOCK_ALIGN",
    "Codec",
    "Decoder",
    "Row",
    "encode_stripes",
    "load_codec",
    "recode",
    "source_stripes",
    "stripe_row",
]

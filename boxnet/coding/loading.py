"""Choosing a back end. Neither is imported until it is chosen."""

import logging

from boxnet.coding.codec import Codec
from boxnet.errors import BoxnetError

log = logging.getLogger(__name__)

_REMEDY = (
    "Install a C compiler and Python's headers (on Debian: apt install gcc python3-dev), "
    "then reinstall boxnet with pip's --force-reinstall --no-cache-dir"
)


def load_codec(name: str = "auto") -> Codec:
    """The back end called `name`, ready for use. With galois this blocks for some seconds."""
    if name == "galois":
        return _load_galois()
    if name not in ("auto", "native"):
        raise BoxnetError(f"There is no codec called {name!r}. Choose auto, native or galois.")
    try:
        from boxnet.coding.native import NativeCodec
    except ImportError as error:
        cause = (
            "the compiled kernel was not built when boxnet was installed"
            if isinstance(error, ModuleNotFoundError)
            else f"the compiled kernel does not load ({error})"
        )
        if name == "native":
            raise BoxnetError(
                f"The native codec is not available: {cause}. {_REMEDY}, or use --codec galois."
            ) from error
        log.warning(
            "Using the galois codec, which is slower and needs more memory, because %s. %s.",
            cause,
            _REMEDY,
        )
        return _load_galois()
    return NativeCodec()


def _load_galois() -> Codec:
    try:
        from boxnet.coding.galois_codec import GaloisCodec
    except ImportError as error:
        raise BoxnetError(
            f"The galois codec does not load ({error}). A box's packages leave it out, and need no "
            "--codec. Elsewhere, install it with: pip install galois"
        ) from error
    return GaloisCodec()

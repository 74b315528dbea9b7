"""The compiled back end. Importing this module fails where the extension was not built."""

from collections.abc import Sequence

from boxnet.coding._kernel import combine, kernels


class NativeCodec:
    """Runs one of `kernels()`, by default the fastest that this processor has."""

    def __init__(self, kernel: str | None = None) -> None:
        self.name = "native"
        self.kernel = kernel or kernels()[0]

    def combine(self, rows: Sequence[bytes], blocks: Sequence[bytes]) -> list[bytes]:
        return combine(self.kernel, rows, blocks)

"""The ways in which things go wrong, told apart by whose fault it is."""


class BoxnetError(Exception):
    """A failure that a person can act on. The text names the cause and, if known, the remedy."""


class FormatError(BoxnetError):
    """Stored or received data is damaged, forged or from a newer release."""


class UnavailableError(BoxnetError):
    """Another party cannot be reached, refuses, or does not have what was asked for."""


class RefusedError(UnavailableError):
    """The other party refuses for good, so asking again would not help."""


class BusyError(BoxnetError):
    """A limit in `boxnet.limits` was reached. The same call may work later."""


class ViolationError(Exception):
    """The peer broke the protocol. Raised by a message handler, it closes the link."""

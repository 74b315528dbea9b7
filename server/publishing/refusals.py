"""Why a file is not published, where the reason lies in its content and will not pass."""

from boxnet.errors import BoxnetError


class UnfitError(BoxnetError):
    """The same bytes would be refused again."""


class NotVideoError(UnfitError):
    """Worth telling only if the file's name, or the user, claims that it is one."""

"""Why a file is not published, and saying so whatever went wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from boxnet.errors import BoxnetError

log = logging.getLogger(__name__)


class UnfitError(BoxnetError):
    """The same bytes would be refused again."""


class NotVideoError(UnfitError):
    """Worth telling only if the file's name, or the user, claims that it is one."""


@contextmanager
def failures(action: str) -> Iterator[None]:
    try:
        yield
    except BoxnetError as error:
        raise type(error)(f"{action}. {error}") from error
    except OSError as error:
        named = error.filename and repr(str(error.filename)) not in action
        where = f": {str(error.filename)!r}" if named else ""
        raise BoxnetError(f"{action}. {error.strerror or error}{where}.") from error
    except Exception as error:  # PyAV fails in many ways, and one file must not end a batch.
        log.debug("%s.", action, exc_info=True)
        raise BoxnetError(f"{action}. It failed unexpectedly, with {error!r:.200}.") from error

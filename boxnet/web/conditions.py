"""Conditional requests, in the order of RFC 9110, section 13.2.2. Tags are given unquoted."""

from datetime import datetime
from email.utils import formatdate

from aiohttp import hdrs, web


def validators(tag: str, modified_at: int | None = None) -> dict[str, str]:
    headers = {"ETag": f'"{tag}"'}
    if modified_at is not None:
        headers["Last-Modified"] = formatdate(modified_at, usegmt=True)
    return headers


def check_conditions(request: web.Request, tag: str, modified_at: int | None = None) -> None:
    """Raise 412 or 304 if the request's conditions call for one."""
    if request.if_match is not None:
        if not any(one.value in (tag, "*") and not one.is_weak for one in request.if_match):
            raise web.HTTPPreconditionFailed(text="If-Match does not name this content.\n")
    elif _changed_since(request.if_unmodified_since, modified_at):
        raise web.HTTPPreconditionFailed(text="This was published after If-Unmodified-Since.\n")

    if request.if_none_match is not None:
        unchanged = any(one.value in (tag, "*") for one in request.if_none_match)
    else:
        unchanged = _changed_since(request.if_modified_since, modified_at) is False
    if unchanged:
        raise web.HTTPNotModified(headers=validators(tag, modified_at))


def range_applies(request: web.Request, tag: str, modified_at: int) -> bool:
    condition = request.headers.get(hdrs.IF_RANGE)
    return condition is None or condition in validators(tag, modified_at).values()


def _changed_since(date: datetime | None, modified_at: int | None) -> bool | None:
    """None when there is no valid date to compare."""
    return None if date is None or modified_at is None else modified_at > date.timestamp()

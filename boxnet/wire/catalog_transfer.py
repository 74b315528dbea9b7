"""Handing the signed catalog from server to tracker to box, a changed page at a time."""

from boxnet.errors import UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.signing import Verifier
from boxnet.wire.link import Link
from boxnet.wire.messages import AskCatalogPage, Document


async def fetch_pages(
    link: Link, catalog: Catalog, signed_head: bytes, publisher: Verifier
) -> dict[int, bytes] | None:
    """The pages that bring `catalog` up to the head, or None if the head is not newer."""
    stale = catalog.stale_pages(signed_head, publisher)
    if stale is None:
        return None
    return {number: (await link.ask(AskCatalogPage(number), Document)).data for number in stale}


def page(catalog: Catalog, question: AskCatalogPage) -> Document:
    if question.number >= len(catalog.pages):
        raise UnavailableError(f"the catalog has no page {question.number}")
    return Document(catalog.pages[question.number])

"""Boxes that were lately of use, to try when there is no tracker to ask."""

from boxnet.wire.messages import Contact

_KEPT = 32


class RecentContacts:
    def __init__(self) -> None:
        self._contacts: dict[bytes, Contact] = {}

    def remember(self, contact: Contact) -> None:
        self._contacts.pop(contact.box, None)
        self._contacts[contact.box] = contact
        if len(self._contacts) > _KEPT:
            del self._contacts[next(iter(self._contacts))]

    def newest_first(self) -> list[Contact]:
        return list(reversed(self._contacts.values()))

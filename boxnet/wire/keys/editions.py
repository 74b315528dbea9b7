"""Making editions of the description, which takes the root's keys. Nothing here touches a file."""

from dataclasses import replace

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from boxnet.errors import BoxnetError
from boxnet.wire import identity
from boxnet.wire.description import Description, Service, sign_description
from boxnet.wire.identity import Authority
from boxnet.wire.keys.expiry import format_date
from boxnet.wire.network import Role

SERVICE_SECONDS = 730 * 86400  # the root is offline, so renewal is a chore to be asked for seldom
_EARLIEST_TIME = 1_735_689_600  # 2025, before any network was made
_BOXES = "boxnet boxes"


class Draft:
    """The next edition. `new_keys` are the private keys that it makes, for whoever needs them."""

    def __init__(
        self,
        root: Ed25519PrivateKey,
        service_key: Ed25519PrivateKey,
        last: Description,
        now: float,
        seconds: float = SERVICE_SECONDS,
    ) -> None:
        if now < max(_EARLIEST_TIME, last.created_at - identity.CLOCK_SLACK_SECONDS):
            raise BoxnetError(
                f"This machine's clock says {format_date(now)}, so certificates made here would "
                "expire early. Set the clock."
            )
        self.new_keys: list[Ed25519PrivateKey] = []
        self.description = replace(last, signed=b"", edition=last.edition + 1)
        self._root = root
        self._authority = Authority(service_key, last.service_authority)
        self._expires_at = now + seconds

    @classmethod
    def first(
        cls, root: Ed25519PrivateKey, services: Authority, now: float
    ) -> tuple["Draft", Ed25519PrivateKey, Ed25519PrivateKey]:
        """With the publisher's key and the box authority's."""
        publisher, boxes = Ed25519PrivateKey.generate(), Authority.create(_BOXES)
        keys = publisher.public_key(), services.certificate, boxes.certificate
        return (
            cls(root, services.key, Description(b"", int(now), *keys, 0, {}), now),
            publisher,
            boxes.key,
        )

    def add(self, role: Role) -> Ed25519PrivateKey:
        key = self._new(Ed25519PrivateKey.generate())
        self._certify(key.public_key(), role)
        return key

    def renew(self, service: Service) -> None:
        self._certify(identity.certified_key(service.certificate), service.role)

    def revoke(self, service: Service) -> None:
        others = {id: each for id, each in self.description.services.items() if id != service.id}
        self.description = replace(self._without(service.id), services=others)

    def replace_publisher(self) -> Ed25519PrivateKey:
        key, old = self._new(Ed25519PrivateKey.generate()), self.description.publisher
        self.description = replace(
            self._without(identity.peer_id(old)),
            publisher=key.public_key(),
            past_publishers=(old, *self.description.past_publishers),
        )
        return key

    def replace_box_authority(self) -> Ed25519PrivateKey:
        new, old = Authority.create(_BOXES), self.description.box_authority
        self.description = replace(
            self._without(identity.peer_id(identity.certified_key(old))),
            box_authority=new.certificate,
            past_box_authorities=self.description.box_authorities,
        )
        return self._new(new.key)

    def sign(self) -> Description:
        return sign_description(self._root, self.description)

    def _new(self, key: Ed25519PrivateKey) -> Ed25519PrivateKey:
        self.new_keys.append(key)
        return key

    def _without(self, id: bytes) -> Description:
        return replace(self.description, revoked=self.description.revoked | {id})

    def _certify(self, key: Ed25519PublicKey, role: Role) -> None:
        service = Service.of(self._authority.issue(key, role, self._expires_at))
        services = {**self.description.services, service.id: service}
        self.description = replace(self.description, services=services)

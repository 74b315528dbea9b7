"""The targets of trust: descriptions, certificates and requests for them, and backups."""

import io
import zipfile
from contextlib import suppress
from functools import cache

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import FormatError
from boxnet.media import signing
from boxnet.wire import identity
from boxnet.wire.description import Description, Service, open_description, sign_description
from boxnet.wire.folders import DESCRIPTION
from boxnet.wire.network import Role
from tracker.backup import archive
from tracker.state.backends import STATE_FILE

_ROOT = Ed25519PrivateKey.from_private_bytes(bytes(32))
_PUBLIC = _ROOT.public_key()
_ZEROS_MARK = b"\xfe\xfd"  # so that a database fits an input


@cache
def _network():
    services, boxes = map(identity.Authority.create, ("boxnet services", "boxnet boxes"))
    tracker = Service.of(services.issue(_PUBLIC, Role.TRACKER, 1.9e9))
    draft = Description(
        b"",
        1_800_000_000,
        _PUBLIC,
        services.certificate,
        boxes.certificate,
        2,
        {tracker.id: tracker},
        frozenset([bytes(16)]),
        (_PUBLIC,),
        (services.certificate,),
    )
    return sign_description(_ROOT, draft), tracker.certificate, boxes.issue(_PUBLIC, Role.BOX)


def seeds():
    description, *certificates = _network()
    payload = signing.verify(_PUBLIC, "description", description.signed[32:])
    return [payload, identity.make_request(_ROOT), *map(identity.encode_certificate, certificates)]


def check(data):
    """A stranger can sign a description with a root of its own, so all of it is untrusted."""
    own, *certificates = _network()
    with suppress(FormatError):
        signed = _PUBLIC.public_bytes_raw() + signing.sign(_ROOT, "description", data)
        other = open_description(signed)
        assert all(each.role is not Role.BOX for each in other.services.values())
        for certificate in certificates:
            with suppress(FormatError):
                other.refusal(bytes(16), other.proved_role(certificate), certificate)
        if own.is_followed_by(other):
            assert other.edition > own.edition and other.revoked >= own.revoked
    with suppress(FormatError):
        identity.requested_key(data)
    with suppress(FormatError):
        certificate = identity.decode_certificate(data)
        with suppress(FormatError):
            Service.of(certificate)
        own.proved_role(certificate)
        assert certificate.tbs_certificate_bytes in [c.tbs_certificate_bytes for c in certificates]


def backup_seeds():
    files = dict.fromkeys(archive.NEEDED_FILES, b"x") | {DESCRIPTION: _network()[0].signed}
    packed = archive.pack(archive.Backup(1.8e9, files, {"boxes": {b"a": b"b"}}))
    with zipfile.ZipFile(io.BytesIO(packed)) as opened:
        return [packed, _without_zeros(opened.read(STATE_FILE))]


def check_backups(data):
    """The state is mutated outside its archive too, whose checksum would hide it."""
    with suppress(FormatError):
        assert set(archive.NEEDED_FILES) <= archive.unpack(data).files.keys() <= set(archive.FILES)
    with suppress(FormatError, *archive._DAMAGE, *archive._DAMAGE_IN_DISGUISE):
        tables = archive._read_tables(data.replace(_ZEROS_MARK, bytes(64), 200))
        assert all(type(value) is bytes for table in tables.values() for value in table.values())


def _without_zeros(state):
    return state.replace(bytes(64), _ZEROS_MARK)

"""Changes of keys among the troubles, what a thief tries with the old ones, and what must hold."""

import asyncio
import math
from contextlib import suppress
from random import Random

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError
from boxnet.wire import identity
from boxnet.wire import messages as m
from boxnet.wire.description import Description, Service
from boxnet.wire.keys.editions import Draft
from boxnet.wire.keys.trust import GRACE_SECONDS
from boxnet.wire.link import Handler, Link, dial
from boxnet.wire.network import Address, Role
from swarmlab.faults.invariants import demand
from swarmlab.faults.members import Caller, KeyedStage
from swarmlab.faults.troubles import Troubles
from swarmlab.virtual.network import Host

CHANGES = (
    "renew",
    "let_one_expire",
    "add_and_revoke_a_server",
    "replace_tracker",
    "replace_server",
    "replace_publisher",
    "replace_box_authority",
)
_FORGED = "Forged"
_LEAP = 1 << 50  # a revision that an honest publisher never reaches


class KeyChanges:
    def __init__(self, stage: KeyedStage, troubles: Troubles, random: Random) -> None:
        self._stage = stage
        self._troubles = troubles
        self._random = random
        self._thief = Host(stage.internet, "thief", Role.BOX, math.inf, math.inf)
        self._thiefs_links: list[Link] = []
        # The oracle, kept apart from what the members conclude: the edition that ended each key.
        self._ended: dict[bytes, int] = {}
        self._had: dict[Host, int] = {}  # the highest edition
        self._tolerated_since: dict[tuple[Link, int], float] = {}
        self._forged_heads: set[bytes] = set()
        self._informed: list[Host] = []  # those that knew better when manifests were forged

    async def strike(self, within_seconds: float) -> None:
        """One to three changes, with some boxes off throughout."""
        await asyncio.sleep(self._random.uniform(0, within_seconds))
        stage, random = self._stage, self._random
        done = asyncio.Event()
        off = [home for home in stage.homes if random.random() < 0.25]

        async def change_keys() -> None:
            for change in random.choices(CHANGES, k=random.randint(1, 3)):
                self._troubles.note(change.replace("_", " "))
                if change != "renew":  # which nobody may notice
                    self._troubles.excused.update(stage.homes)
                await getattr(self, f"_{change}")()
                await self._pause()
                await self._try_to_roll_back()
            done.set()

        await asyncio.gather(*(self._troubles.keep_off(h, done.wait) for h in off), change_keys())

    # The operator

    async def _renew(self) -> None:
        draft = self._draft()
        for service in draft.description.services.values():
            draft.renew(service)
        self._apply(self._sign(draft), self._either())

    async def _let_one_expire(self) -> None:
        draft = self._stage.draft(self._stage.editions[-1], self._random.uniform(1, 5))
        draft.renew(self._service(self._either()))
        self._apply(self._sign(draft), self._either())
        await asyncio.sleep(self._random.uniform(3, 15))
        await self._renew()

    async def _add_and_revoke_a_server(self) -> None:
        stage, draft = self._stage, self._draft()
        host = Host(
            stage.internet, f"server-{len(stage.editions)}", Role.SERVER, math.inf, math.inf
        )
        key = draft.add(Role.SERVER)
        self._sign(draft)
        stage.folders[host] = stage.service_folder(key)  # only the newcomer has the edition
        server = stage.make_server(host)
        await server.start()
        await self._pause()
        draft = self._draft()
        draft.revoke(service := self._service(host))
        self._apply(self._sign(draft, service.id), self._either())
        await self._pause()
        host.vanish()
        await server.stop()
        del stage.folders[host], stage.members[host]

    async def _replace_tracker(self) -> None:
        await self._replace_service(self._stage.tracker_host)

    async def _replace_server(self) -> None:
        await self._replace_service(self._stage.server_host)

    async def _replace_service(self, host: Host) -> None:
        stage, stolen = self._stage, self._service(host)
        await self._call_everybody(stolen.certificate)
        draft = self._draft()
        draft.revoke(stolen)
        key = draft.add(host.role)
        await self._spread(self._sign(draft, stolen.id), host)
        stage.folders[host].key = key
        stage.members[host].keep_certificate(stage.service_folder(key).certificate)
        await self._pause()
        await self._call_everybody(stolen.certificate)

    async def _replace_box_authority(self) -> None:
        stage, own_key = self._stage, Ed25519PrivateKey.generate()
        stolen = identity.Authority(stage.authority_key, stage.editions[-1].box_authority)
        made = stolen.issue(own_key.public_key(), Role.BOX, stage.wall_time() + 86400)
        await self._call_everybody(made)
        draft = self._draft()
        key = draft.replace_box_authority()
        edition = self._sign(draft, identity.peer_id(stolen.key.public_key()))
        await self._spread(edition, stage.tracker_host)
        stage.authority_key = key
        await self._pause()
        await self._call_everybody(made)
        for shown in (made, None):
            with suppress(BoxnetError):
                link = await self._call(stage.tracker_host, shown)
                await link.ask(m.Renew(identity.make_request(own_key)), m.Certificate)
                demand(False, "a thief's box got a certificate from the new authority")

    async def _replace_publisher(self) -> None:
        stage, library = self._stage, self._stage.library
        stolen, revision = library.key, library.catalog().revision
        if self._random.random() < 0.5:
            self._troubles.note("the thief's catalog has a revision that cannot be topped")
            library.sign_anew(stolen, _LEAP)
            await self._pause()
        draft = self._draft()
        key = draft.replace_publisher()
        await self._spread(edition := self._sign(draft), stage.server_host)
        library.sign_anew(key, revision + 1)
        await self._pause()
        # Neither a tracker nor a server is trusted to vouch for what the old key signs.
        head = library.catalog().changed({}, 2 * _LEAP, stolen).head
        for host in (stage.tracker_host, stage.server_host):
            for link in stage.members[host].links:
                if link.is_open and self._edition_of(link) >= edition.edition:
                    self._forged_heads.add(head)
                    link.send(m.CatalogHead(head))
        self._informed = [h for h, f in stage.folders.items() if f.description == edition]
        with library.forging(stolen, _FORGED):
            await self._pause()
        self.check()

    def _draft(self) -> Draft:
        return self._stage.draft(self._stage.editions[-1])

    def _sign(self, draft: Draft, ended: bytes = b"") -> Description:
        self._stage.editions.append(edition := draft.sign())
        self._ended[ended] = edition.edition
        return edition

    def _apply(self, edition: Description, host: Host) -> None:
        """A daemon that is down has no links, so its last run may as well do the saving."""
        self._stage.members[host].trust.take(edition)

    async def _spread(self, edition: Description, needy: Host) -> None:
        """The edition may be about before the daemon that it brings a key for has that."""
        if self._random.random() < 0.3:
            self._apply(edition, self._either())
            await self._pause()
        self._apply(edition, needy)

    def _service(self, host: Host) -> Service:
        return self._stage.editions[-1].services[self._stage.members[host].trust.id]

    def _either(self) -> Host:
        return self._random.choice((self._stage.tracker_host, self._stage.server_host))

    async def _pause(self) -> None:
        await asyncio.sleep(self._random.choice((0.01, 0.3, 2, 6)) * self._random.uniform(0.5, 2))

    # The thief

    async def _call(self, host: Host, certificate: x509.Certificate | None) -> Link:
        address = Address(host.address, next(iter(host.listening), 1))
        link = await dial(Caller(self._thief, certificate, None), address, host.role, Handler())
        self._thiefs_links.append(link)
        return link

    async def _call_everybody(self, certificate: x509.Certificate) -> None:
        """The links that open are held, so that it is for the members to end them."""

        async def call(host: Host) -> None:
            with suppress(BoxnetError):
                await self._call(host, certificate)

        await asyncio.gather(*map(call, self._within_reach()))

    async def _try_to_roll_back(self) -> None:
        """With each earlier edition, and with later ones from an old copy of the root's folder."""
        stage = self._stage
        forked = stage.editions[0]
        for _ in stage.editions:
            forked = stage.draft(forked).sign()

        async def offer(host: Host) -> None:
            has_revoked = stage.folders[host].description.revoked
            with suppress(BoxnetError):
                link = await self._call(host, stage.folders[stage.server_host].certificate)
                had = stage.editions[: stage.folders[host].description.edition]
                for each in (*reversed(had), *([forked] if has_revoked else [])):
                    link.send(m.Description(each.signed))
                link.close("done")

        await asyncio.gather(*map(offer, self._within_reach()))

    def _within_reach(self) -> list[Host]:
        return [host for host in self._stage.folders if host.listening and not host.router]

    # What must hold

    def check(self) -> None:
        stage = self._stage
        for host, member in stage.members.items():
            held = member.trust.description
            demand(
                held.edition >= self._had.get(host, 0) and held in stage.editions,
                f"{host.name} was rolled back",
            )
            self._had[host] = held.edition
            for link, shown in list(member.links.items()):
                if link.reason:
                    del member.links[link]
                elif link.is_open:
                    self._check_link(host, link, shown, held.edition)
        for home in stage.homes:
            if box := home.box:
                name, head = home.host.name, box.directory.catalog.head
                demand(head not in self._forged_heads, f"{name} took a thief's catalog")
                opened = filter(None, map(box.videos.get, stage.library.manifests))
                demand(
                    home.host not in self._informed
                    or all(video.manifest.title != _FORGED for video in opened),
                    f"{name} took a thief's manifest",
                )

    def _check_link(self, host: Host, link: Link, shown: x509.Certificate, edition: int) -> None:
        if link.peer.role is not Role.BOX:
            is_revoked = edition >= self._ended.get(link.peer.id, math.inf)
            demand(not is_revoked, f"{host.name} has a link to a revoked {link.peer.role.name}")
            return
        for other, folder in self._stage.folders.items():
            if other.own_id == link.peer.id and host.role is not Role.TRACKER:
                shown = folder.certificate  # an enrolled box may have shown a new one since
        authority = bytes.fromhex(shown.issuer.rfc4514_string().split()[-1])
        if edition >= self._ended.get(authority, math.inf):
            now = self._stage.loop.now
            demand(
                host.role is not Role.TRACKER
                and now - self._tolerated_since.setdefault((link, edition), now) <= GRACE_SECONDS,
                f"{host.name} has a link to a box of a replaced authority",
            )

    def _edition_of(self, link: Link) -> int:
        trusts = [each.trust for each in self._stage.members.values()]
        return sum(each.description.edition for each in trusts if each.id == link.peer.id)

    def have_settled(self) -> bool:
        newest = self._stage.editions[-1]
        return all(
            member.trust.description == newest and not member.trust.own_refusal
            for member in self._stage.members.values()
        )

    async def finish(self) -> None:
        """Sees the grace of old links out, and lets the stage fall quiet."""
        if any(link.is_open for link in self._thiefs_links):
            await asyncio.sleep(GRACE_SECONDS + 2)
        self.check()
        for link in self._thiefs_links:
            link.close("the thief gives up")
        for home in self._stage.homes:
            self._stage.end_renewal(home)

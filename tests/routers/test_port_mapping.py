"""Each protocol against miniupnpd, and UPnP against routers with other habits."""

import asyncio
from ipaddress import IPv4Address
from types import SimpleNamespace

import pytest

from boxnet import limits
from boxnet.cli import port_mapping
from boxnet.cli.port_mapping import _Keeper, check_mappable
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.owner.choices import Setting
from boxnet.tasks import Tasks
from boxnet.wire.mapping import nat_pmp, pcp, upnp
from boxnet.wire.mapping.gateway import find_gateway
from boxnet.wire.mapping.leases import NoOutsideError, SilenceError, Wish
from boxnet.wire.mapping.port import ForwardedPort
from boxnet.wire.network import Address
from boxnet.wire.sites import Site
from tests.support import router_samples as samples
from tests.support.swarm import wait_until
from tests.support.testbed import Bed, Line
from tests.support.testbed.scripted_router import ScriptedRouter

PORT = 7402
INSTANT = Line(delay_seconds=0)
every_protocol = pytest.mark.parametrize("protocol", ["PCP", "NAT-PMP", "UPnP"])


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(upnp, "_SEARCH_SECONDS", 0.2)


@pytest.fixture(scope="module")
def bed():
    with Bed() as made:
        yield made


@pytest.fixture
def home(bed):
    return bed.add_home(INSTANT)


class Asker:
    """A machine in a home, with a listener."""

    def __init__(self, home, outside_port=None):
        self.host = host = home.add_host()
        self.listener = host.socket()
        self.listener.bind(("", PORT))
        self.listener.listen()
        self.listener.settimeout(30)
        with host.entered():
            self.wish = Wish(host.address, PORT, find_gateway(""), host.address.encode()[::-1])
        self.port = ForwardedPort(self.wish, outside_port)

    def map(self):
        with self.host.entered():
            return asyncio.run(self.port.map())

    def remove(self):
        with self.host.entered():
            asyncio.run(self.port.remove())

    def is_dialled(self, outsider, lease):
        outsider.socket().connect((str(lease.host), lease.port))
        connection, (sender, _) = self.listener.accept()
        connection.close()
        return sender == outsider.address


@every_protocol
def test_a_port_is_mapped_renewed_won_back_after_a_restart_and_removed(bed, home, protocol):
    home.miniupnpd.speak(protocol)
    asker, outsider = Asker(home), bed.add_server(INSTANT)
    lease = asker.map()
    assert (asker.port.protocol, str(lease.host)) == (protocol, home.address)
    assert asker.is_dialled(outsider, lease)
    assert asker.map() == lease and len(home.miniupnpd.mappings()) == 1

    home.miniupnpd.stop()
    home.change_address()
    home.miniupnpd.speak(protocol)
    again = asker.map()
    assert again == lease._replace(host=IPv4Address(home.address))
    assert asker.is_dialled(outsider, again)
    asker.remove()
    assert home.miniupnpd.mappings() == []


@every_protocol
def test_two_boxes_that_want_one_port_get_one_each(bed, home, protocol):
    home.miniupnpd.speak(protocol)
    first, second, outsider = Asker(home, PORT), Asker(home, PORT), bed.add_server(INSTANT)
    leases = first.map(), second.map()
    assert leases[0].port == PORT != leases[1].port
    assert (first.map(), second.map()) == leases
    assert first.is_dialled(outsider, leases[0]) and second.is_dialled(outsider, leases[1])
    second.remove()
    [kept] = home.miniupnpd.mappings()
    assert kept.endswith(f"{first.host.address}:{PORT}")


@every_protocol
def test_a_box_that_crashed_gets_back_what_it_left(home, protocol):
    home.miniupnpd.speak(protocol)
    asker = Asker(home)
    lease = asker.map()
    asker.port = ForwardedPort(asker.wish)
    assert (asker.map(), asker.port.protocol) == (lease, protocol)
    assert len(home.miniupnpd.mappings()) == 1


def test_renewals_alone_win_back_a_port_from_a_router_that_restarts_unannounced(home, monkeypatch):
    monkeypatch.setattr(port_mapping, "RENEWAL_SECONDS", 0.1)
    monkeypatch.setattr(port_mapping, "LEAST_PAUSE_SECONDS", 0.05)
    router, told = home.miniupnpd, []
    box = SimpleNamespace(
        settings=SimpleNamespace(listen=Address("", PORT), advertise=None),
        runtime=SimpleNamespace(network=SimpleNamespace(own_id=bytes(16))),
        lookout=SimpleNamespace(other=None),
        port=PORT,
        reachable=True,
        address_news=asyncio.Event(),
        advertise=told.append,
    )

    async def live():
        tasks = Tasks()
        port_mapping.start_mapping(box, tasks, Setting("on"))
        await asyncio.to_thread(wait_until, lambda: told)
        router.stop()
        router.speak("UPnP")  # on another port
        await asyncio.to_thread(wait_until, router.mappings)
        await asyncio.to_thread(wait_until, lambda: router.log.count("AddPortMapping:") > 1)
        await tasks.stop()

    router.speak("UPnP")
    with home.add_host().entered():
        asyncio.run(live())
    assert (told[-1], router.mappings()) == (Address("", PORT), [])


def test_silence_a_refusal_and_a_second_router_are_told_apart(bed, home):
    asker = Asker(home)
    with pytest.raises(SilenceError):
        asker.map()
    home.miniupnpd.start(pcp=False, ports="1024")
    with pytest.raises(UnavailableError, match="the router refuses by UPnP"):
        asker.map()
    inner = bed.add_home(INSTANT, behind=bed.add_carrier())
    inner.miniupnpd.start()
    with pytest.raises(NoOutsideError):
        Asker(inner).map()


@every_protocol
def test_no_port_is_kept_on_an_address_that_is_not_public(home, protocol, monkeypatch):
    """miniupnpd will not serve on a private address, so its public one is declared useless."""
    monkeypatch.setattr(Wish, "accepts", lambda wish, outside: str(outside) != home.address)
    home.miniupnpd.speak(protocol)
    with pytest.raises(NoOutsideError):
        Asker(home).map()
    assert home.miniupnpd.mappings() == []


def test_the_gateway_is_that_of_the_address_in_use(home):
    host = home.add_host()
    host.ip("address add 10.8.0.2 dev lo", "route add default dev lo metric 5")
    with host.entered():
        assert find_gateway(host.address) == home.gateway
        assert find_gateway("10.8.0.2") is None


@pytest.mark.parametrize("base", ["http://192.168.1.1:5000", "http://192.168.1.99:5000/"])
def test_a_router_with_a_url_base_and_no_description_of_another_service(bed, home, base):
    """The description is served on one port, and miniupnpd takes orders on another."""
    home.miniupnpd.start(pcp=False, settings="http_port=5000")
    home.miniupnpd.hide_from_searches()
    with ScriptedRouter(home, samples.description(base)):
        asker = Asker(home)
        assert asker.is_dialled(bed.add_server(INSTANT), asker.map())


def test_a_router_that_lends_only_for_good_and_would_give_away_anothers_port(home):
    with ScriptedRouter(home, samples.description()) as router:
        router.mappings[PORT] = ("192.168.1.77", PORT)
        asker = Asker(home, PORT)
        lease = asker.map()
        assert router.mappings == {
            PORT: ("192.168.1.77", PORT),
            lease.port: (asker.host.address, PORT),
        }
        router.mappings[lease.port] = ("192.168.1.78", PORT)  # it restarted, and another was first
        asker.remove()
        assert len(router.mappings) == 2


@pytest.mark.parametrize("fault", ["too large", "entities", "redirect", "names another host"])
def test_a_faulty_description_is_refused_and_nothing_else_is_fetched(home, fault):
    description = samples.description()
    if fault == "too large":
        description += b" " * limits.MAX_UPNP_DOCUMENT_BYTES
    elif fault == "entities":
        description = description.replace(b"<root", b'<!DOCTYPE r [<!ENTITY a "b">]><root')
    with ScriptedRouter(home, description) as router:
        router.redirects = fault == "redirect"
        if fault == "names another host":
            home.router.ip("address add 192.168.1.2/24 dev lan0")
            router.named_host = "192.168.1.2"
        with pytest.raises((FormatError, SilenceError)):
            Asker(home).map()
        assert router.requests == ["/description.xml"] * (fault != "names another host")


def test_answers_to_others_are_passed_over_and_an_old_router_is_recognised():
    assert pcp.parse_answer(samples.PCP_ANSWER, samples.WISH).port == 41000
    for other in (samples.WISH._replace(token=bytes(12)), samples.WISH._replace(port=1)):
        with pytest.raises(FormatError):
            pcp.parse_answer(samples.PCP_ANSWER, other)
    with pytest.raises(FormatError):
        nat_pmp.parse_mapping(samples.NAT_PMP_MAPPING, 1)
    with pytest.raises(SilenceError):
        pcp.parse_answer(samples.NAT_PMP_OTHER_VERSION, samples.WISH)


async def test_a_box_that_is_seen_at_another_loopback_address_asks_nobody():
    """As through a proxy or a tunnel that ends on this machine."""

    def site_for(host, inside_host):
        lookout = SimpleNamespace(behind_router=True, sites=[Site(host, 1, inside_host, 1)])
        return _Keeper(SimpleNamespace(lookout=lookout), insists=False)._site_behind_router()

    assert site_for("11.0.0.1", "192.168.1.20")
    for hosts in (("127.0.0.2", "192.168.1.20"), ("11.0.0.1", "127.0.0.1"), ("?", "192.168.1.20")):
        assert site_for(*hosts) is None


def test_options_that_defeat_upnp_are_refused():
    check_mappable(Address("", PORT), None)
    with pytest.raises(BoxnetError, match="--advertise"):
        check_mappable(Address("", PORT), Address("", 17402))
    for host in ("127.0.0.1", "fd00::1"):
        with pytest.raises(BoxnetError, match="--listen"):
            check_mappable(Address(host, PORT), None)

"""A home behind a real NAT router, each in a network namespace.

The router is a host of a `netns.Lan`, which stands for the Internet. It has no default route and
forwards no multicast, so UPnP discovery never leaves the home.
"""

import subprocess
import uuid
from contextlib import ExitStack

from tests.support.needs import need_program
from tests.support.netns import Host
from tests.support.swarm import wait_until

GATEWAY, INSIDE = "192.168.77.1", "192.168.77.20"
HTTP_PORT, BOX_PORT = 8080, 7402
# miniupnpd serves only if it may claim a public address. Nothing is ever sent to this one.
CLAIMED_ADDRESS = "11.0.0.1"

_RULES = """
table inet home {
    chain upnp_forward {}
    chain upnp_prerouting {}
    chain upnp_postrouting {}
    chain forward {
        type filter hook forward priority 0; policy drop;
        iifname "lan0" accept
        ct state established,related accept
        ct status dnat accept
    }
    chain prerouting {
        type nat hook prerouting priority -100;
        jump upnp_prerouting
    }
    chain postrouting {
        type nat hook postrouting priority 100;
        oifname "eth0" masquerade
    }
}
"""


class Home:
    def __init__(self, lan, folder):
        self._lan, self._folder = lan, folder
        self._upnp = None

    def __enter__(self):
        self._ip, self._nft = need_program("ip"), need_program("nft")
        self.router = router = self._lan.add_host()
        self.machine = machine = Host(f"{router.namespace}-home", INSIDE)
        self.address = router.address
        with ExitStack() as undo:
            subprocess.run([self._ip, "netns", "add", machine.namespace], check=True)
            undo.callback(subprocess.run, [self._ip, "netns", "delete", machine.namespace])
            cable = f"link add lan0 up type veth peer name eth0 netns {machine.namespace}"
            self._configure(router, cable, f"address add {GATEWAY}/24 dev lan0")
            self._configure(
                machine,
                "link set lo up",
                "link set eth0 up",
                f"address add {INSIDE}/24 dev eth0",
                f"route add default via {GATEWAY}",
            )
            router.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
            router.run(self._nft, _RULES)
            self.forward(HTTP_PORT, HTTP_PORT)  # so that the test can use the box's page
            undo.callback(self.stop_upnp)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self._undo.close()

    @property
    def url(self):
        return f"http://{self.address}:{HTTP_PORT}"

    def add_box(self, swarm, **options):
        box = swarm.add_box(on=self.machine, listen=f":{BOX_PORT}", http=f":{HTTP_PORT}", **options)
        box.url = self.url
        return box

    def forward(self, outside_port, inside_port):
        rule = f'iifname "eth0" tcp dport {outside_port} dnat ip to {INSIDE}:{inside_port}'
        self.router.run(self._nft, f"add rule inet home prerouting {rule}")

    def change_address(self):
        """As a provider does overnight."""
        subnet, _, number = self.address.rpartition(".")
        old, self.address = self.address, f"{subnet}.{int(number) + 100}"
        self._configure(
            self.router,
            f"address delete {old}/24 dev eth0",
            f"address add {self.address}/24 dev eth0",
        )

    def start_upnp(self, ports="1024-65535"):
        """`ports` are the outside ones that the router will map."""
        settings = self._folder / "miniupnpd.conf"
        settings.write_text(
            f"ext_ifname=eth0\next_ip={CLAIMED_ADDRESS}\nlistening_ip=lan0\nsecure_mode=yes\n"
            f"uuid={uuid.uuid4()}\nupnp_table_name=home\nupnp_nat_table_name=home\n"
            "upnp_forward_chain=upnp_forward\nupnp_nat_chain=upnp_prerouting\n"
            "upnp_nat_postrouting_chain=upnp_postrouting\n"
            f"allow {ports} {INSIDE}/32 1024-65535\ndeny 0-65535 0.0.0.0/0 0-65535\n"
        )
        log, pid = self._folder / "miniupnpd.log", self._folder / "miniupnpd.pid"
        argv = [*self.router.prefix, need_program("miniupnpd"), "-d", "-f", settings, "-P", pid]
        with log.open("wb") as file:
            self._upnp = subprocess.Popen(argv, stdout=file, stderr=file)
        wait_until(lambda: self._upnp.poll() is not None or "HTTP listening" in log.read_text())
        assert self._upnp.poll() is None, log.read_text()

    def stop_upnp(self):
        """As a power cut does: the mappings are lost."""
        if self._upnp:
            self._upnp.kill()
            self._upnp.wait()
            (self._folder / "miniupnpd.pid").unlink(missing_ok=True)
            for chain in ("upnp_forward", "upnp_prerouting"):
                self.router.run(self._nft, f"flush chain inet home {chain}")

    def mappings(self):
        rules = self.router.run(self._nft, "list chain inet home upnp_prerouting")
        return [rule.strip() for rule in rules.splitlines() if "dnat" in rule]

    def _configure(self, host, *commands):
        for command in commands:
            host.run(self._ip, *command.split())

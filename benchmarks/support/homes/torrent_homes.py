"""libtorrent in a stage's homes, over uTP, with every help that it can use.

Its server is ideal, as on loopback: a piece that is nearly late arrives at once, without crossing a
line. So it has no stall or start-up to measure, and its bytes are counted as if in full packets.

Both peers of each pair dial at once, as a perfect tracker would have them do, which opens routers
that keep ports. All also join a public peer that holds nothing, for the hole-punch extension.
"""

from benchmarks.support import torrent_swarm, torrents
from tests.support.testbed.household import PAYLOAD_SHARE

_FIRST_PORT = 6881  # libtorrent settles a doubled connection by the ports, so each has its own
_SETTINGS = torrent_swarm.SETTINGS | {
    "outgoing_interfaces": "",
    "enable_incoming_utp": True,
    "enable_outgoing_utp": True,
    "enable_incoming_tcp": False,
    "enable_outgoing_tcp": False,
    "min_reconnect_time": 1,
    "max_failcount": 30,
}


def play(stage, folder, path, target_delay_ms, spacing_seconds):
    torrent = torrents.describe(path, torrent_swarm.PIECE_BYTES)
    sessions = []

    def start(host, address):
        settings = {
            "listen_interfaces": f"0.0.0.0:{_FIRST_PORT + len(sessions)}",
            "utp_target_delay": target_delay_ms,
        }
        with host.entered():
            sessions.append(torrents.open_session(_SETTINGS | settings))
        return torrent_swarm.Viewer(sessions[-1], address, torrent, folder / str(len(sessions)))

    introducer = start(stage.server, stage.server.address)
    introducer.handle.prioritize_pieces([0] * torrent.num_pieces())
    viewers = [start(home.hosts[0], home.address) for home in stage.homes]

    def introduce(newcomer, others):
        newcomer.handle.connect_peer(introducer.address)
        for other in others:
            newcomer.handle.connect_peer(other.address)
            other.handle.connect_peer(newcomer.address)

    workload, data = stage.workload, path.read_bytes()
    with stage.measuring() as figures:
        torrent_swarm.play(
            viewers,
            data,
            workload.arrivals_seconds,
            workload.bitrate / 8,
            introduce,
            spacing_seconds,
        )
    met = sum(len(_peers(viewer) - {introducer.address[0]}) for viewer in viewers)
    return figures | {
        "server_bytes": sum(viewer.server_bytes for viewer in viewers) / PAYLOAD_SHARE,
        "pairs_met_percent": 100 * met / (len(viewers) * (len(viewers) - 1)),
    }


def _peers(viewer):
    peers = viewer.handle.get_peer_info()
    return {peer.ip[0] for peer in peers if not peer.flags & (peer.connecting | peer.handshake)}

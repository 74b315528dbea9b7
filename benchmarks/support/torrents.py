"""libtorrent sessions that talk only to each other, unencrypted, over TCP on loopback."""

import sys
import time

try:
    import libtorrent
except ImportError:
    sys.exit("This benchmark runs beside libtorrent. To add it: pip install libtorrent")

HOST = "127.0.0.1"
_SETTINGS = {
    "listen_interfaces": f"{HOST}:0",
    "outgoing_interfaces": HOST,
    "enable_dht": False,
    "dht_bootstrap_nodes": "",
    "enable_lsd": False,
    "enable_upnp": False,
    "enable_natpmp": False,
    "enable_incoming_utp": False,
    "enable_outgoing_utp": False,
    "in_enc_policy": int(libtorrent.enc_policy.disabled),
    "out_enc_policy": int(libtorrent.enc_policy.disabled),
    "allow_multiple_connections_per_ip": True,
    "unchoke_slots_limit": -1,
    "close_redundant_connections": False,
    "smooth_connects": False,
    "connection_speed": 500,
    "alert_mask": 0,
}
FOR_SPEED = {
    "max_out_request_queue": 1500,
    "max_allowed_in_request_queue": 2000,
    "send_buffer_watermark": 3 << 20,
    "send_buffer_low_watermark": 1 << 20,
    "send_buffer_watermark_factor": 150,
    "max_queued_disk_bytes": 7 << 20,
}


def describe(path, piece_bytes):
    """A version 1 torrent, as SHA-1 is the cheaper of libtorrent's hashes."""
    files = libtorrent.file_storage()
    files.add_file(path.name, path.stat().st_size)
    torrent = libtorrent.create_torrent(files, piece_bytes, libtorrent.create_torrent.v1_only)
    libtorrent.set_piece_hashes(torrent, str(path.parent))
    return libtorrent.torrent_info(torrent.generate())


def open_session(settings, upload=None):
    """`upload` is in bytes per second."""
    session = libtorrent.session(_SETTINGS | settings)
    if upload:
        # By default, local peers are in a class of their own that no limit applies to.
        everyone = libtorrent.ip_filter()
        everyone.add_rule("0.0.0.0", "255.255.255.255", 1 << session.global_peer_class_id)
        session.set_peer_class_filter(everyone)
        session.apply_settings({"upload_rate_limit": int(upload)})
    return session


def add_torrent(session, torrent, folder):
    """Returns once the folder has been checked."""
    wishes = libtorrent.add_torrent_params()
    wishes.ti, wishes.save_path = libtorrent.torrent_info(torrent), str(folder)
    wishes.flags &= ~(libtorrent.torrent_flags.auto_managed | libtorrent.torrent_flags.paused)
    handle = session.add_torrent(wishes)
    ready = (libtorrent.torrent_status.downloading, libtorrent.torrent_status.seeding)
    while handle.status(0).state not in ready:
        time.sleep(0.002)
    return handle

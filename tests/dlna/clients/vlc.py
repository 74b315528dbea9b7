"""VLC as a television, driven through libvlc. It prints what it found or decoded, as JSON.

vlc.py find               every video that UPnP discovery leads to
vlc.py play URL SECONDS   play a little, seek to there, and play a little more
"""

import ctypes
import json
import sys
import time
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int64, c_uint, c_void_p
from itertools import pairwise

vlc = ctypes.CDLL("libvlc.so.5")
DIRECTORY, PARSE_NETWORK, RATE, SIDE = 2, 1, 8000, 32


def call(name, *arguments, gives=c_void_p):
    function = getattr(vlc, f"libvlc_{name}")
    function.restype = gives
    result = function(*arguments)
    return c_void_p(result) if gives is c_void_p else result


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "VLC waited in vain"
        time.sleep(0.02)


def walk(listed, path):
    for index in range(call("media_list_count", listed, gives=c_int)):
        media = call("media_list_item_at_index", listed, index)
        place = f"{path}/{call('media_get_meta', media, 0, gives=c_char_p).decode()}"
        if call("media_get_type", media, gives=c_int) == DIRECTORY:
            call("media_parse_with_options", media, PARSE_NETWORK, 0)
            until(lambda media=media: call("media_get_parsed_status", media, gives=c_int))
            yield from walk(call("media_subitems", media), place)
        else:
            yield place, call("media_get_mrl", media, gives=c_char_p).decode()


def find(instance):
    discoverer = call("media_discoverer_new", instance, b"upnp")
    call("media_discoverer_start", discoverer)
    servers = call("media_discoverer_media_list", discoverer)
    until(lambda: call("media_list_count", servers, gives=c_int))
    return dict(walk(servers, ""))


def play(instance, url, seconds):
    """The pictures are given by their brightness, and the sound by its pitch."""
    pixels, pictures, samples = (ctypes.c_ubyte * (4 * SIDE * SIDE))(), [], []

    @CFUNCTYPE(c_void_p, c_void_p, ctypes.POINTER(c_void_p))
    def lock(_, planes):
        planes[0] = ctypes.addressof(pixels)

    @CFUNCTYPE(None, c_void_p, c_void_p)
    def show(*_):
        pictures.append(sum(pixels[1::4]) // SIDE**2)

    @CFUNCTYPE(None, c_void_p, ctypes.POINTER(ctypes.c_int16), c_uint, c_int64)
    def sound(_, data, count, __):
        samples.extend(data[:count])

    def played():
        pictures.clear()
        samples.clear()
        until(lambda: len(pictures) > 30 and len(samples) > 2 * RATE)
        last = samples[-RATE // 2 :]
        rises = sum(before < 0 <= after for before, after in pairwise(last))
        return {"brightness": pictures[-1], "hertz": 2 * rises}

    media = call("media_new_location", instance, url.encode())
    player = call("media_player_new_from_media", media)
    call("video_set_callbacks", player, lock, None, show, None)
    call("video_set_format", player, b"RV32", SIDE, SIDE, 4 * SIDE)
    call("audio_set_callbacks", player, sound, None, None, None, None, None)
    call("audio_set_format", player, b"S16N", RATE, 1)
    call("media_player_play", player)
    first = played()
    call("media_player_set_time", player, c_int64(int(seconds) * 1000))
    found = {"first": first, "sought": played()}
    found["seconds"] = call("media_player_get_length", player, gives=c_int64) / 1000
    call("media_player_stop", player)
    return found


if __name__ == "__main__":
    options = [b"--no-lua", b"--no-metadata-network-access", b"--avcodec-hw=none"]
    instance = call("new", len(options), (c_char_p * len(options))(*options))
    print(json.dumps({"find": find, "play": play}[sys.argv[1]](instance, *sys.argv[2:])))

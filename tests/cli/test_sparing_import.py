"""A box imports aiohttp without what it never uses, and leaves the process as it found it."""

import subprocess
import sys

from tests.support.swarm import clean_environment

SCRIPT = """
import os, sys
from boxnet.cli.running import import_aiohttp_sparingly
before = dict(os.environ)
import_aiohttp_sparingly()
assert os.environ == before and None not in sys.modules.values()
assert "frozenlist._frozenlist" not in sys.modules
from aiohttp import connector, web_fileresponse
assert not connector._SSL_CONTEXT_VERIFIED.get_ca_certs()
for name in ("a.html", "a.css", "a.js", "a.mjs", "a.svg", "a.txt"):
    assert web_fileresponse.CONTENT_TYPES.guess_type(name)[0], name
"""


def test_no_authorities_are_loaded_and_the_environment_is_kept():
    environment = clean_environment() | {"FROZENLIST_NO_EXTENSIONS": ""}
    subprocess.run([sys.executable, "-c", SCRIPT], env=environment, check=True)
